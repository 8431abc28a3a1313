"""The public HTTP cache suite (npm: http-cache-tests) against Reelmesh, nginx and Varnish."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench import servers

BENCH = Path(__file__).parent
MODULES = BENCH / "node_modules"
PACKAGES = {"http-cache-tests": "0.4.5", "node-fetch": "2.7.0"}
SCORED_KINDS = ("required", "optimal")  # The third kind, "check", has no right answer.
SUITE_SECONDS = 600

CACHES: Mapping[str, Callable[[str], AbstractContextManager[servers.Server]]] = {
    "reelmesh": servers.reelmesh,
    "nginx": servers.nginx,
    # As the suite's authors run it: no lifetime or grace of its own, and stale copies kept to revalidate.
    "varnish": partial(servers.varnish, default_ttl=0, default_grace=0, default_keep=3600),
}


@dataclass(frozen=True)
class Outcome:
    id: str
    name: str
    kind: str
    browser_only: bool
    passed: bool
    message: str


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.conformance", description=__doc__)
    parser.add_argument("--only", action="append", choices=CACHES, help="test this cache; may be repeated")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every outcome to this file")
    options = parser.parse_args()
    try:
        install_suite()
        results = {cache: run_suite(cache) for cache in options.only or CACHES}
    except (servers.CannotRun, subprocess.SubprocessError) as error:
        sys.exit(str(error))
    print_scores(results)
    if "reelmesh" in results:
        print_failures(results["reelmesh"])
    if options.json:
        options.json.write_text(json.dumps(results, default=vars, indent=1))


def install_suite() -> None:
    if any(_installed_version(name) != version for name, version in PACKAGES.items()):
        command = [servers.program("npm"), "install", "--prefix", str(BENCH), "--loglevel=error"]
        command += ["--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        command += [f"{name}@{version}" for name, version in PACKAGES.items()]
        subprocess.run(command, stdout=sys.stderr, check=True)


def run_suite(cache: str) -> list[Outcome]:
    print(f"Testing {cache}", file=sys.stderr)
    with suite_origin() as origin_url, CACHES[cache](origin_url) as proxy:
        command = [servers.program("node"), "--no-warnings", str(BENCH / "conformance_client.mjs"), proxy.url]
        report = subprocess.check_output(command, timeout=SUITE_SECONDS)
    return [Outcome(**fields) for fields in json.loads(report)]


@contextmanager
def suite_origin() -> Iterator[str]:
    port = servers.free_port()
    command = [servers.program("node"), "--require", str(BENCH / "conformance_loopback.cjs")]
    command += [str(MODULES / "http-cache-tests/server/server.mjs")]
    with servers.scratch_folder() as folder:
        settings = {"protocol": "http", "port": str(port), "pidfile": str(folder / "pid")}
        env = os.environ | {f"npm_config_{name}": value for name, value in settings.items()}
        with servers.server(command, port, folder, env) as origin:
            yield origin.url


def print_scores(results: Mapping[str, Sequence[Outcome]]) -> None:
    print(" " * 10 + "".join(f"{kind:>20}" for kind in SCORED_KINDS))
    for cache, outcomes in results.items():
        print(f"{cache:10}" + "".join(f"{_score(outcomes, kind):>20}" for kind in SCORED_KINDS))
    any_run = next(iter(results.values()))
    counts = (
        f"{sum(test.browser_only for test in any_run if test.kind == kind)} {kind}" for kind in SCORED_KINDS
    )
    print(f"The totals include tests that only a browser can take: {' and '.join(counts)}.")


def print_failures(outcomes: Sequence[Outcome]) -> None:
    for kind in SCORED_KINDS:
        failures = [test for test in outcomes if test.kind == kind and not (test.passed or test.browser_only)]
        print(f"\nReelmesh fails {len(failures)} {kind} tests")
        for test in failures:
            print(f"  {test.id}: {test.name}\n      {test.message}")


def _score(outcomes: Sequence[Outcome], kind: str) -> str:
    passes = [test.passed for test in outcomes if test.kind == kind]
    return f"{sum(passes)}/{len(passes)} ({sum(passes) / len(passes):.0%})"


def _installed_version(package: str) -> str | None:
    manifest = MODULES / package / "package.json"
    return json.loads(manifest.read_text())["version"] if manifest.exists() else None


if __name__ == "__main__":
    main()

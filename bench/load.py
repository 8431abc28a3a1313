"""Load on loopback: an origin of any number of files, wrk, and one core for each side."""

import http.client
import json
import os
import random
import re
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from bench.servers import CannotRun, Server, nginx_with, program, scratch_folder

SERVER_CORE, CLIENT_CORE = (sorted(os.sched_getaffinity(0)) * 2)[:2]
CONNECTIONS = 32

_SCRIPT = Path(__file__).with_name("paths.lua")
_LARGEST_REAL_FILE = 100_000_000


@contextmanager
def on_cores(*cores: int) -> Iterator[None]:
    """Processes that start inside the block stay on these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def origin_of(*sizes: int) -> Iterator[Server]:
    """Any path under /SIZE/ is a file of that size; a playlist if it ends in .m3u8."""
    with scratch_folder() as folder:
        for size in sizes:
            with (folder / f"{size}.ts").open("wb") as file:
                file.write(random.Random(size).randbytes(min(size, _LARGEST_REAL_FILE)))
                file.truncate(size)
            os.utime(file.name, (1e9, 1e9))  # so that any two such origins give the same validators
            (folder / f"{size}.m3u8").write_text(_playlist(min(size, 10_000)))
        location = rf"root {folder}; expires 1d; rewrite ^/(\d+)/.*(\.\w+)$ /$1$2 break;"
        types = "types { video/mp2t ts; application/vnd.apple.mpegurl m3u8; }"
        with on_cores(CLIENT_CORE), nginx_with(location, types) as origin:
            os.sched_setaffinity(0, {SERVER_CORE, CLIENT_CORE})
            yield origin


@dataclass(frozen=True)
class Run:
    requests: int
    rate: float
    per_cpu_second: float
    median_ms: float
    worst_ms: float


def wrk(
    server: Server, path: str, seconds: int, connections: int = CONNECTIONS, numbers: range | None = None
) -> Run:
    """With `numbers`, the %d in the path goes through them in a scattered order, again and again."""
    command = [
        program("wrk"),
        "-t1",
        f"-c{connections}",
        f"-d{seconds}s",
        "--timeout=10s",
        "-s",
        str(_SCRIPT),
    ]
    command += [server.url + path.replace("%d", "0")]
    command += ["--", path, str(numbers.start), str(len(numbers))] if numbers else []
    cpu = server.cpu_seconds()
    with on_cores(CLIENT_CORE):
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu = server.cpu_seconds() - cpu
    summary = json.loads(output.splitlines()[-1])
    if summary["errors"]:
        raise CannotRun(f"requests failed:\n{output}")
    requests = summary["requests"]
    return Run(requests, requests / summary["seconds"], requests / cpu, summary["median"], summary["worst"])


def connect(url: str) -> closing[http.client.HTTPConnection]:
    return closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60))


def get(connection: http.client.HTTPConnection, path: str) -> float:
    """Reads the whole answer, and returns the seconds to its body's first byte."""
    began = time.perf_counter()
    connection.request("GET", path)
    answer = connection.getresponse()
    answer.read(1)
    waited = time.perf_counter() - began
    while answer.read(2**20):
        pass
    if answer.status != 200 or answer.length:
        raise CannotRun(f"{path}: status {answer.status}, with {answer.length} bytes missing")
    return waited


def warm(server: Server, paths: Iterable[str]) -> None:
    with connect(server.url) as connection:
        for path in paths:
            get(connection, path)


def status(node: Server) -> dict:
    return json.loads(_read(node.admin, "/status"))


def metric(node: Server, name: str) -> float:
    """The sum of the series that begin so, such as `requests_total{result="hit"`."""
    return metrics(node, name)[0]


def metrics(node: Server, *names: str) -> list[float]:
    """Several such sums, from one scrape."""
    text = _read(node.admin, "/metrics")
    patterns = (rf"^reelmesh_{re.escape(name)}.* (\S+)$" for name in names)
    return [sum(map(float, re.findall(pattern, text, re.MULTILINE))) for pattern in patterns]


def table(*headings: str) -> None:
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _read(url: str, path: str) -> str:
    with connect(url) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()


def _playlist(size: int) -> str:
    entries = "".join(f"#EXTINF:4.000,\nsegment-{number:05}.ts\n" for number in range(size // 32))
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n{entries}#EXT-X-ENDLIST\n"

"""One synthetic workload through four real caches in several set-ups, beside what the simulator predicts.

python -m bench.savings [--tastes same|differ] [--plot FILE] [SETUP ...]
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from urllib.parse import urlsplit

from bench import servers
from bench.cluster import cluster
from bench.library import SEGMENT_SECONDS, SEGMENTS, Library, library_of
from bench.load import metric, row, status, table
from bench.replay import Audience, Seen
from bench.servers import Server
from planner.model.plan import Plan, read_plan
from planner.model.topology import IMPLICIT_ORIGIN_COST, IMPLICIT_PEER_COST, Node, Topology
from planner.simulation.compare import Scenario
from planner.simulation.plots import Panel, save_plot
from planner.simulation.results import Result
from planner.simulation.setups import Conditions, Setup
from planner.simulation.trace import Trace
from planner.simulation.workload import Workload
from proxy.store.index import on_disk

NODES = "abcd"
RUNGS = {750_000: "426x240", 400_000: "320x180", 200_000: "256x144"}
TASTES = {"same": 0.0, "differ": 0.5}
VIEWERS, ARRIVALS, WARM_UP, CPU = 24_000, 25, 5 / 6, 0.15
SETUPS = {
    "independent": "nginx, independent",
    "sharded": "nginx, sharded",
    "peers": "Reelmesh, LRU",
    "local-greedy": "Reelmesh, Local-Greedy",
    "plan": "Reelmesh, a plan",
    "local-greedy+exact-first": "Reelmesh, Local-Greedy, transrating",
}

_PACED_BEFORE_MEASURING = 2400
_NGINX_TRIMS_EVERY = 10
_USUAL_HEAD = 600


@dataclass
class Measured:
    """Per byte that viewers got."""

    origin: float
    between: float
    first_byte: float
    held: float
    predicted_origin: float

    @property
    def cost(self) -> float:
        return IMPLICIT_ORIGIN_COST * self.origin + IMPLICIT_PEER_COST * self.between


class Trial:
    def __init__(self, library: Library, local_taste: float) -> None:
        workload = Workload(
            local_taste=local_taste,
            viewers=VIEWERS,
            arrivals=ARRIVALS,
            rungs=tuple(sorted(RUNGS)),
            segments=SEGMENTS,
            segment_duration=SEGMENT_SECONDS,
        )
        sizes = {
            rung: {number: library.size_of(rung, number) for number in range(SEGMENTS)} for rung in RUNGS
        }
        requests = [r._replace(size=sizes[r.rung][r.segment]) for r in workload.trace(NODES).requests]
        self._trace = Trace(requests, dict.fromkeys(workload.video_sizes(), sizes), SEGMENT_SECONDS)
        self._library, self._storage = library, self._trace.library_size() // 10
        # The simulator counts bare bytes, and a disk whole pages, which matters for segments this small.
        bare = [size for rung in sizes.values() for size in rung.values()]
        self._usable = self._storage * sum(bare) // sum(on_disk(size + _USUAL_HEAD) for size in bare)

    def measure(self, name: str) -> Measured:
        requests, plan = self._trace.requests, None
        first = int(len(requests) * WARM_UP)
        is_nginx = name in ("independent", "sharded")
        with (self._nginx if is_nginx else self._reelmesh)(name) as (caches, audience):

            def between_peers() -> float:
                return 0 if is_nginx else sum(metric(c, 'peer_bytes_total{direction="in"') for c in caches)

            audience.hurry(requests[: first - _PACED_BEFORE_MEASURING])
            if name == "plan":
                plan = self._follow_a_plan(caches)
            audience.pace(requests[first - _PACED_BEFORE_MEASURING : first], Seen())
            from_origin, between = self._library.bytes_sent(), between_peers()
            seen, held = Seen(), []
            for part in range(first, len(requests), 500):
                audience.pace(requests[part : part + 500], seen)
                held.append(mean(map(_disk_used, caches)) / self._trace.library_size())
            from_origin, between = self._library.bytes_sent() - from_origin, between_peers() - between
        predicted = self._simulate(name, plan)
        return Measured(
            from_origin / predicted.bytes,
            (between + seen.relayed) / predicted.bytes,
            median(seen.first_bytes),
            mean(held),
            predicted.origin_bytes / predicted.bytes,
        )

    def _simulate(self, name: str, plan: Plan | None = None) -> Result:
        topology = Topology(Node(node, storage=self._usable) for node in NODES)
        return Scenario(topology, self._trace, Conditions(cpu=CPU, warm_up=WARM_UP), plan).run(
            Setup.named(name)
        )

    @contextmanager
    def _nginx(self, name: str) -> Iterator[tuple[list[Server], Audience]]:
        # nginx trims its cache only now and then, so its limit is lowered by its mean excess.
        seconds = (1 - WARM_UP) * self._trace.requests[-1].time
        excess = self._simulate(name).origin_bytes / len(NODES) / seconds * _NGINX_TRIMS_EVERY / 2
        size = round(self._storage - excess)
        with ExitStack() as stack:
            caches = [stack.enter_context(servers.nginx(self._library.url, size=size)) for _ in NODES]
            urls = {node: cache.url for node, cache in zip(NODES, caches, strict=True)}
            if name == "independent":
                yield caches, Audience(urls)
                return
            shards = {node: urlsplit(url).netloc for node, url in urls.items()}
            members = "".join(f"server {address};" for address in shards.values())
            upstream = f"upstream shards {{ hash $request_uri consistent; {members} keepalive 128; }}"
            location = 'proxy_pass http://shards; proxy_http_version 1.1; proxy_set_header Connection "";'
            location += "add_header Shard $upstream_addr;"
            fronts = {node: stack.enter_context(servers.nginx_with(location, upstream)).url for node in NODES}
            yield caches, Audience(fronts, shards)

    @contextmanager
    def _reelmesh(self, name: str) -> Iterator[tuple[list[Server], Audience]]:
        setup = Setup.named(name)
        config = f'keeping = "{setup.keeping}"\nplan_rate = "10Gbps"\nplan_share = 0.95\n'
        if setup.follows_plan:
            # The little room that the plan leaves turns over in a second here, before a prefetch is used.
            config += "[prefetch]\nenabled = false\n"
        if setup.transrating:
            config += f'[transcode]\ncpu = {CPU}\norder = "{setup.transrating}"'
        with cluster(self._library.url, NODES, "--cache-size", str(self._storage), config=config) as nodes:
            yield list(nodes.values()), Audience({node: server.url for node, server in nodes.items()})

    def _follow_a_plan(self, nodes: list[Server]) -> Plan:
        folder, admins = nodes[0].folder, [word for node in nodes for word in ("--admin", node.admin)]
        room = round(0.92 * self._usable)  # The rest is for playlists and for what passes through.
        (folder / "t.toml").write_text("".join(f'[[node]]\nname = "{n}"\nstorage = {room}\n' for n in NODES))
        for step in (
            ("collect", *admins, "--out", "demand.csv"),
            ("place", "--topology", "t.toml", "--demand", "demand.csv", "--out", "plan.json"),
            ("apply", "--plan", "plan.json", *admins),
        ):
            command = [sys.executable, "-m", "proxy", "plan", *step]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        while any(status(node)["cluster"]["plan"]["stage"] == "filling" for node in nodes):
            time.sleep(0.5)
        return read_plan(folder / "plan.json")


def _disk_used(cache: Server) -> int:
    used = 0
    for path in cache.folder.glob("cache/*/*/*"):
        with suppress(FileNotFoundError):
            used += path.stat().st_blocks * 512
    return used


def plot(results: dict[str, Measured], path: Path) -> None:
    panels = [
        Panel(title, unit, list(results), {"": [read(m) for m in results.values()]})
        for title, unit, read in (
            ("From the origin", "% of what viewers got", lambda m: 100 * m.origin),
            ("Backhaul cost", "per byte: peer 1, origin 10", lambda m: m.cost),
        )
    ]
    save_plot(panels, path)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("setups", nargs="*", default=list(SETUPS))
    parser.add_argument("--tastes", choices=TASTES, default="same")
    parser.add_argument("--plot", type=Path)
    options, results = parser.parse_args(), {}
    table("Set-up", "From the origin", "Simulated", "Between nodes", "Cost", "First byte", "Held at each")
    with library_of(RUNGS) as library:
        trial = Trial(library, TASTES[options.tastes])
        for name in options.setups:
            label = SETUPS.get(name, name)
            m = results[label] = trial.measure(name)
            shares = (f"{share:.1%}" for share in (m.origin, m.predicted_origin, m.between))
            row(label, *shares, f"{m.cost:.2f}", f"{1000 * m.first_byte:.1f} ms", f"{m.held:.1%}")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()

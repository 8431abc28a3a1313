"""What one run measured, after its warm-up."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field

from planner.model.topology import Topology
from planner.policy.jccp import Way
from planner.simulation.network import Network


@dataclass(frozen=True)
class Result:
    setup: str
    requests: int
    bytes: int
    hit_ratio: float
    """The share of requests that caused no fetch from the origin."""
    local_hit_ratio: float
    byte_hit_ratio: float
    origin_bytes: int
    peer_bytes: int
    backhaul_cost: float
    """Bytes moved, each times the cost of its path."""
    mean_delay: float
    """Seconds from a request until its node has the whole segment."""
    p95_delay: float
    peak_utilization: float
    cpu_cores: float
    """The mean use by transrating, all nodes together."""
    transrated: int
    merged: int
    wrong_hints: int


@dataclass
class Tally:
    start: float
    bytes: int = 0
    merged: int = 0
    wrong_hints: int = 0
    cpu: float = 0.0
    local_hits: int = 0
    fills: Counter[Way] = field(default_factory=Counter)
    delays: "array[float]" = field(default_factory=lambda: array("d"))

    def result(self, setup: str, topology: Topology, network: Network, end: float) -> Result:
        delays, carried = sorted(self.delays), network.carried
        from_origin = sum(size for (source, _), size in carried.items() if topology.nodes[source].origin)
        return Result(
            setup=setup,
            requests=len(delays),
            bytes=self.bytes,
            hit_ratio=1 - self.fills[Way.ORIGIN] / len(delays),
            local_hit_ratio=self.local_hits / len(delays),
            byte_hit_ratio=1 - from_origin / max(self.bytes, 1),
            origin_bytes=from_origin,
            peer_bytes=carried.total() - from_origin,
            backhaul_cost=math.fsum(size * topology.cost(*ends) for ends, size in carried.items()),
            mean_delay=math.fsum(delays) / len(delays),
            p95_delay=delays[math.ceil(0.95 * len(delays)) - 1],
            peak_utilization=network.peak_utilization(),
            cpu_cores=self.cpu / (end - self.start) if end > self.start else 0.0,
            transrated=self.fills.total() - self.fills[Way.ORIGIN] - self.fills[Way.PEER],
            merged=self.merged,
            wrong_hints=self.wrong_hints,
        )

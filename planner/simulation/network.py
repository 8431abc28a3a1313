"""Links that carry transfers one after another, and the traffic that they have seen."""

import itertools
import math
from collections import Counter, defaultdict

from planner.model.topology import Topology
from planner.policy.links import Hop

PEAK_WINDOW = 10.0
"""Seconds over which utilisation is averaged before its peak is taken."""


class Network:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._limits: dict[tuple[str, str], list[tuple[Hop, float]]] = {}
        self._free_at: defaultdict[Hop, float] = defaultdict(float)
        self._offered: defaultdict[tuple[Hop, float], float] = defaultdict(float)
        self.carried: Counter[tuple[str, str]] = Counter()
        """Bytes by source and destination."""

    def send(self, source: str, destination: str, size: int, now: float) -> float:
        """When the last byte will have crossed every link of the path."""
        self.carried[source, destination] += size
        done = now
        for hop, capacity in self._limited_hops(source, destination):
            seconds = 8 * size / capacity
            self._free_at[hop] = max(self._free_at[hop], now) + seconds
            self._offered[hop, now // PEAK_WINDOW] += seconds
            done = max(done, self._free_at[hop])
        return done

    def backlog(self, source: str, destination: str, now: float) -> float:
        """How long a probe would wait in the queues of the path."""
        return sum(max(self._free_at[hop] - now, 0.0) for hop, _ in self._limited_hops(source, destination))

    def peak_utilization(self) -> float:
        """Above one, a link was offered more than it can carry."""
        return max(self._offered.values(), default=0.0) / PEAK_WINDOW

    def reset_counts(self) -> None:
        self.carried.clear()
        self._offered.clear()

    def _limited_hops(self, source: str, destination: str) -> list[tuple[Hop, float]]:
        if (source, destination) not in self._limits:
            hops = itertools.pairwise(self._topology.path(source, destination) or ())
            capacities = ((hop, self._topology.capacity(*hop)) for hop in hops)
            self._limits[source, destination] = [pair for pair in capacities if pair[1] < math.inf]
        return self._limits[source, destination]

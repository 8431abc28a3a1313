"""One node's view of how loaded each link is, and what a loaded link costs.

From section V of He, Zhang, Zhao and Rangarajan, "A Collaborative Framework for In-network Video Caching in
Mobile Networks". Rates are bits per second.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping

from planner.model.topology import Topology

Hop = tuple[str, str]
"""One direction of a link."""

GAMMA = 0.99


def queueing_delay(load: float, capacity: float, gamma: float = GAMMA) -> float:
    """The M/M/1 delay per bit, continued by its tangent beyond `gamma` of the capacity."""
    if load < gamma * capacity:
        return 1 / (capacity - load)
    slack = (1 - gamma) * capacity
    return 1 / slack + (load - gamma * capacity) / slack**2


class LinkLoads:
    """The sum of what nodes report, of background traffic, and of what `node` began since it last reported.

    Whatever was reported counts until it is replaced or `expire` finds it too old.
    """

    def __init__(self, topology: Topology, node: str) -> None:
        self.topology = topology
        self.node = node
        self._reports: dict[str | Hop, tuple[float, Mapping[Hop, float]]] = {}
        self._reported: defaultdict[Hop, float] = defaultdict(float)
        self._assigned: defaultdict[Hop, float] = defaultdict(float)
        self._hops: dict[tuple[str, str], tuple[Hop, ...]] = {}

    def hops(self, source: str, destination: str) -> tuple[Hop, ...]:
        """The links of the cheapest path; none if there is no path."""
        ends = source, destination
        if ends not in self._hops:
            if not self.topology.nodes.keys() >= set(ends):
                return ()
            self._hops[ends] = tuple(itertools.pairwise(self.topology.path(*ends) or ()))
        return self._hops[ends]

    def load(self, hop: Hop) -> float:
        return max(self._reported.get(hop, 0.0), 0.0) + self._assigned.get(hop, 0.0)

    def utilization(self) -> dict[Hop, float]:
        """Load over capacity, for each link that has a limit and has carried something."""
        capacities = {hop: self.topology.capacity(*hop) for hop in (*self._reported, *self._assigned)}
        return {hop: self.load(hop) / limit for hop, limit in capacities.items() if limit < math.inf}

    def report(self, node: str, received: Mapping[str, float], now: float) -> None:
        """Take in the rate at which `node` has lately received from each source."""
        rates: defaultdict[Hop, float] = defaultdict(float)
        for source, rate in received.items():
            if _is_rate(rate):
                for hop in self.hops(source, node):
                    rates[hop] += rate
        self._replace(node, rates, now)
        if node == self.node:
            self._assigned.clear()

    def report_background(self, hop: Hop, rate: float, now: float) -> None:
        """Take in the traffic on a link that no node's report covers."""
        if _is_rate(rate) and hop[1] in self.topology.neighbours.get(hop[0], ()):
            self._replace(hop, {hop: rate}, now)

    def assign(self, source: str, rate: float) -> None:
        """Count a transfer from `source` to this node, until this node's next report."""
        for hop in self.hops(source, self.node):
            self._assigned[hop] += rate

    def expire(self, before: float) -> None:
        """Forget older reports, so that a dead node's last words do not close a link for good."""
        self._reports = {who: report for who, report in self._reports.items() if report[0] >= before}
        self._reported.clear()
        for _, rates in self._reports.values():
            self._add(rates, 1)

    def _replace(self, who: str | Hop, rates: Mapping[Hop, float], now: float) -> None:
        if who in self._reports:
            self._add(self._reports[who][1], -1)
        self._reports[who] = now, rates
        self._add(rates, 1)

    def _add(self, rates: Mapping[Hop, float], sign: int) -> None:
        for hop, rate in rates.items():
            self._reported[hop] += sign * rate


def _is_rate(rate: float) -> bool:
    """A NaN or a huge number from a peer would stay in the running sums."""
    return 0 <= rate < 1e15

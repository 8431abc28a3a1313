"""The multi-source FPTAS of He and Song, after Garg and Könemann.

In each phase every node's requests go along the shortest paths from their nearest sources, and each arc grows
longer by a factor of 1 + ε × the share of its capacity that was used. The mean of the phases is the routing,
and the lengths prove the bound. A phase costs about one shortest-path tree for each requesting node.
The exact method takes over after `_MAX_PHASES`, which a very small ω can reach.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from planner.model.demand import Floats
from planner.model.outcome import Progress
from planner.routing import exact
from planner.routing.blend import Blender
from planner.routing.network import Network, Sink, shortest_flows
from planner.routing.solution import Solution, cost_bound, overloaded, utilization_bound

_PHASES_PER_CHECK = 4
_MAX_PHASES = 1_000
_MARGIN = 1 - 1e-6
"""Turning flows into paths may round the value up by a hair, and it must still be within 1 + ω."""


def least_utilization(network: Network, sinks: Sequence[Sink], omega: float, progress: Progress) -> Solution:
    """A routing whose busiest link is within 1 + ω of the least possible."""
    for found in _falling_utilization(network, sinks, progress):
        if network.utilization(found.flows) <= (1 + omega) * _MARGIN * found.bound:
            return found
    return exact.least_utilization(network, sinks, progress)


def least_cost(network: Network, sinks: Sequence[Sink], omega: float, progress: Progress) -> Solution:
    """A routing within the capacities that costs at most 1 + ω times the least possible.

    Cost is one more resource, with a budget just above the best bound yet. While that budget is too small
    the lengths prove it, and it rises. The plain mean of the phases may overload links by 1 + ω, so their
    cheapest blend within the capacities is taken instead.
    """
    feasible = _within_capacity(network, sinks, omega, progress)
    if feasible is None:
        return exact.least_cost(network, sinks, progress)
    cheapest = shortest_flows(sinks, network.cost)
    bound, blender = network.total_cost(cheapest), Blender(network, cheapest)
    blender.add(feasible)
    blender.hold_utilization(1)
    phases = _Phases(network, sinks, scale=1, budget=bound or network.total_cost(feasible) or 1)
    for flows, weights in phases:
        tolls = weights[:-1] / network.capacity * phases.budget / weights[-1]
        proved, tolled = cost_bound(network, sinks, tolls)
        blender.add(flows)
        blender.add(tolled)
        bound, best = max(bound, proved), blender.solve()
        progress(f"phase {phases.count}: cost {best.value:.6g}, bound {bound:.6g}")
        if best.value <= (1 + omega) * _MARGIN * bound:
            return Solution(best.flows, bound)
        phases.budget = bound * (1 + omega / 2) or phases.budget / 2
    return exact.least_cost(network, sinks, progress)


def _falling_utilization(network: Network, sinks: Sequence[Sink], progress: Progress) -> Iterator[Solution]:
    """The best routing and the best bound so far, as they improve."""
    bound, best = utilization_bound(network, sinks, np.isfinite(network.capacity).astype(float))
    yield Solution(best, bound)
    phases = _Phases(network, sinks, scale=1 / network.utilization(best), budget=math.inf)
    for flows, weights in phases:
        bound = max(bound, utilization_bound(network, sinks, weights[:-1])[0])
        best = min(best, flows, key=network.utilization)
        phases.scale = 1 / network.utilization(best)
        progress(f"phase {phases.count}: utilization {network.utilization(best):.6g}, bound {bound:.6g}")
        yield Solution(best, bound)


def _within_capacity(
    network: Network, sinks: Sequence[Sink], omega: float, progress: Progress
) -> Floats | None:
    """Any routing that fits. None if the links are so nearly full that only the exact method can tell."""
    for found in _falling_utilization(network, sinks, progress):
        if (utilization := network.utilization(found.flows)) <= 1:
            return found.flows
        if found.bound > 1 + 1e-9:
            raise overloaded(found.bound)
        if utilization <= (1 + omega) * found.bound:
            break
    return None


class _Phases:
    """Yields the mean flows and the mean weights every few phases. The last weight is that of the budget.

    The ε that the worst case needs is far too timid for usual networks. So it starts large, and after
    about log(arcs) / ε² phases it is halved and the means begin afresh.
    """

    def __init__(self, network: Network, sinks: Sequence[Sink], scale: float, budget: float) -> None:
        self._network, self._sinks = network, sinks
        self.scale, self.budget, self.count = scale, budget, 0
        self._limited = np.isfinite(np.append(network.capacity, budget))
        self._weights = self._limited / self._limited.sum()
        self._weights[-1] *= len(self._weights)  # the budget binds for sure, and most arcs do not

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        epsilon = 0.5
        while True:
            flows, weights = (
                np.zeros((len(self._sinks), len(self._network.ends))),
                np.zeros_like(self._weights),
            )
            length = max(math.ceil(math.log(len(weights)) / (2 * epsilon) ** 2), 2 * _PHASES_PER_CHECK)
            for done in range(1, length + 1):
                for sink, load in zip(self._sinks, flows, strict=True):
                    load += self._serve(sink, epsilon)
                    weights += self._weights
                self.count += 1
                if done % _PHASES_PER_CHECK == 0:
                    yield flows / done, weights
                if self.count == _MAX_PHASES:
                    return
            epsilon /= 2

    def _serve(self, sink: Sink, epsilon: float) -> Floats:
        """Route all of a sink's requests, in steps that each fill no arc more than once."""
        network, left, served = self._network, 1.0, np.zeros(len(self._network.ends))
        while left > 0:
            lengths = self._weights[:-1] / network.capacity + self._weights[-1] * network.cost / self.budget
            load = sink.shortest(lengths)
            used = self.scale * np.append(load / network.capacity, load @ network.cost / self.budget)
            share = min(left, 1 / max(float(used.max()), 1))
            served += share * load
            left -= share
            # Renormalised, with a floor: the paper's starting length underflows for small ω.
            grown = self._weights * (1 + epsilon * share * used)
            floor = epsilon / (200 * len(grown))
            self._weights = np.maximum(grown / grown.sum(), floor) * self._limited
        return served

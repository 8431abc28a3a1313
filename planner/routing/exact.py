"""Exact routing by column generation. A column is one way to serve all the requests of one node."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from planner.model.demand import Floats
from planner.model.outcome import Progress
from planner.routing.blend import Blender
from planner.routing.network import Network, Sink, shortest_flows
from planner.routing.solution import Solution, cost_bound, overloaded, utilization_bound

_TOLERANCE = 1e-8
_SMOOTHING = 0.7
_TIDYING_ROUNDS = 8

_Pricing = Callable[[Floats], tuple[float, Floats]]


def least_utilization(network: Network, sinks: Sequence[Sink], progress: Progress) -> Solution:
    """A routing whose busiest link is least busy. Many are, so a few more rounds look for a cheap one."""
    blender = Blender(network, shortest_flows(sinks, network.cost))
    *_, best = _generate(blender, partial(utilization_bound, network, sinks), "utilization", progress)
    limit = network.utilization(best.flows) * (1 + _TOLERANCE)
    blender.hold_utilization(limit)
    cheaper = _generate(blender, partial(cost_bound, network, sinks, utilization=limit), "cost", progress)
    *_, tidied = itertools.islice(cheaper, _TIDYING_ROUNDS)
    return Solution(tidied.flows, best.bound)


def least_cost(network: Network, sinks: Sequence[Sink], progress: Progress) -> Solution:
    """The cheapest routing within the capacities."""
    blender = Blender(network, shortest_flows(sinks, network.cost))
    for found in _generate(blender, partial(utilization_bound, network, sinks), "utilization", progress):
        if (utilization := network.utilization(found.flows)) <= 1:
            break
    if utilization > 1 + _TOLERANCE:
        raise overloaded(found.bound)
    blender.hold_utilization(max(utilization, 1))
    *_, best = _generate(blender, partial(cost_bound, network, sinks), "cost", progress)
    return best


def _generate(blender: Blender, price: _Pricing, objective: str, progress: Progress) -> Iterator[Solution]:
    """The blend and the best bound after each round, until they meet."""
    best_prices: Floats | None = None
    bound, added = 0.0, True
    while added:
        blend, added = blender.solve(), False
        progress(f"column generation: {objective} {blend.value:.6g}, bound {bound:.6g}")
        if blend.value - bound > _TOLERANCE * blend.value:
            # The blend's prices swing about. A point nearer the best ones yet gives better columns.
            tried = [blend.prices]
            if best_prices is not None:
                tried.insert(0, _SMOOTHING * best_prices + (1 - _SMOOTHING) * blend.prices)
            for prices in tried:
                proved, flows = price(prices)
                if proved > bound:
                    bound, best_prices = proved, prices
                added |= blender.add(flows)
        yield Solution(blend.flows, bound)

"""What the routing methods return, and the two dual bounds that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.model.demand import Floats
from planner.model.outcome import NoFeasiblePlan
from planner.routing.network import Network, Sink, shortest_flows


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Floats
    """Sinks × arcs."""
    bound: float


def utilization_bound(network: Network, sinks: Sequence[Sink], weights: Floats) -> tuple[float, Floats]:
    """The busiest arc is at least as busy as any weighted mean, and shortest paths make that mean least.

    Returns the bound, and the flows on those paths.
    """
    lengths = weights / network.capacity
    flows = shortest_flows(sinks, lengths)
    return float(flows.sum(axis=0) @ lengths / (weights.sum() or 1)), flows


def cost_bound(
    network: Network, sinks: Sequence[Sink], tolls: Floats, utilization: float = 1
) -> tuple[float, Floats]:
    """With tolls in place of capacities, the cheapest paths cost no more than the optimum plus full tolls.

    Returns the bound for arcs filled at most to `utilization`, and the flows on those paths.
    """
    flows = shortest_flows(sinks, network.cost + tolls)
    limited = np.isfinite(network.capacity)
    full_tolls = utilization * tolls[limited] @ network.capacity[limited]
    return float(flows.sum(axis=0) @ (network.cost + tolls) - full_tolls), flows


def overloaded(least_utilization: float) -> NoFeasiblePlan:
    return NoFeasiblePlan(
        "the links cannot carry these rates: any routing loads some link to at least "
        f"{least_utilization:.2%} of its capacity. --objective utilization finds the least overload"
    )

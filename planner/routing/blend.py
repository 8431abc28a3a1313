"""The best blend of given ways to serve each node's requests: a small LP with a row for each arc and node."""

from dataclasses import dataclass

import numpy as np

from planner.linear import LinearProgram
from planner.model.demand import Floats
from planner.routing.network import Network


@dataclass(frozen=True, eq=False)
class Blend:
    value: float
    flows: Floats
    prices: Floats
    """By arc: the weights that prove a utilization, or the tolls that prove a cost."""


class Blender:
    """Minimises utilization at first, and cost after `hold_utilization`."""

    def __init__(self, network: Network, cheapest: Floats) -> None:
        self._network, self._sinks, self._by_cost = network, len(cheapest), False
        self._arcs = np.flatnonzero(np.isfinite(network.capacity))
        # HiGHS's tolerances are absolute, so both objectives are measured against the cheapest paths.
        self._utilization_unit = network.utilization(cheapest) or 1.0
        self._cost_unit = (network.total_cost(cheapest) or float(cheapest.sum())) / 1e3
        zeros, ones = np.zeros(len(self._arcs)), np.ones(self._sinks)
        self._program = LinearProgram(np.append(zeros - np.inf, ones), np.append(zeros, ones))
        # The first variable is the utilization, which each arc's row must stay under.
        self._program.add_columns([1e3], np.append(zeros - 1, 0 * ones)[:, None])
        self._columns: list[tuple[int, Floats]] = []
        self._known: set[tuple[int, bytes]] = set()
        self.add(cheapest)

    def add(self, flows: Floats) -> bool:
        """Offer one more way for each sink. Returns whether any was new."""
        new = [sink for sink, load in enumerate(flows) if (sink, load.tobytes()) not in self._known]
        if new:
            self._known.update((sink, flows[sink].tobytes()) for sink in new)
            self._columns += [(sink, flows[sink]) for sink in new]
            usage = (flows[new] / self._network.capacity)[:, self._arcs] / self._utilization_unit
            costs = flows[new] @ self._network.cost / self._cost_unit * self._by_cost
            self._program.add_columns(costs, np.hstack([usage, np.eye(self._sinks)[new]]).T)
        return bool(new)

    def hold_utilization(self, limit: float) -> None:
        """Some blend of the ways offered so far must be within the limit."""
        self._by_cost = True
        self._program.set_limits(np.array([limit / self._utilization_unit]))
        costs = [load @ self._network.cost / self._cost_unit for _, load in self._columns]
        self._program.set_costs(np.array([0, *costs]))

    def solve(self) -> Blend:
        found, network = self._program.solve(), self._network
        flows, totals = np.zeros((self._sinks, len(network.ends))), np.zeros((self._sinks, 1))
        for column in np.flatnonzero(found.weights[1:] > 1e-12).tolist():
            sink, load = self._columns[column]
            flows[sink] += found.weights[column + 1] * load
            totals[sink] += found.weights[column + 1]
        flows /= totals
        prices = np.zeros(len(network.ends))
        prices[self._arcs] = np.maximum(-found.duals[: len(self._arcs)], 0)
        if not self._by_cost:
            return Blend(network.utilization(flows), flows, prices / (prices.sum() or 1))
        tolls = prices * self._cost_unit / self._utilization_unit / network.capacity
        return Blend(network.total_cost(flows), flows, tolls)

"""The routing FPTAS against shortest paths, on a star within a ring.

Section 5 of He and Song, "Optimizing Video Request Routing in Mobile Networks with Built-in Content Caching".
"""

import functools
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planner.model.demand import Requests
from planner.model.outcome import NoFeasiblePlan, Progress
from planner.model.plan import Placement, Routing
from planner.model.topology import Link, Node, Topology
from planner.routing import Method, Objective, route
from planner.simulation.experiments.findings import Claim, Findings
from planner.simulation.plots import Panel

_OMEGA = 0.1
_TABLE = {(50, 3): (59, 50), (50, 5): (45, 45), (50, 8): (32, 44), (30, 8): (37, 48), (70, 8): (32, 49)}
"""The paper's utilisation and cost as percentages of shortest path's, by nodes and most copies."""
_OURS, _HOPS, _PRICES = "FPTAS", "fewest hops", "cheapest path"


class _Instance(NamedTuple):
    topology: Topology
    placement: Placement
    requests: Requests

    def route(self, objective: Objective, method: Method = "fptas", omega: float = _OMEGA) -> Routing:
        return route(self.topology, self.placement, self.requests, objective, method, omega=omega)

    def without_prices(self) -> "_Instance":
        links = [replace(link, cost=1.0) for link in self.topology.links]
        return self._replace(topology=Topology(self.topology.nodes.values(), links))

    def cost(self, routing: Routing) -> float:
        """In Gb/s times price; NaN, which is not drawn, if a link is past its capacity."""
        return self.cost_however_loaded(routing) if _peak(routing) <= 100.0001 else np.nan

    def cost_however_loaded(self, routing: Routing) -> float:
        links = self.topology.neighbours
        return sum(load.rate * links[load.ends[0]][load.ends[1]].cost for load in routing.loads) / 1e9

    def least_cost(self) -> float:
        try:
            return self.cost(self.route("cost"))
        except NoFeasiblePlan:
            return np.nan


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    shrink = 40 if quick else 1
    usual = (8 if quick else 50, 8)
    table = {usual: _TABLE[50, 8]} if quick else _TABLE
    intensities = (700, 1600) if quick else (100, 250, 500, 700, 1100, 1600)

    @functools.cache
    def measured(nodes: int, copies: int, intensity: int) -> tuple[dict[str, float], dict[str, float], float]:
        """Peak utilisation and cost by method, and the baseline's cost whether or not it fits."""
        progress(f"{nodes} nodes, up to {copies} copies, {intensity} requests at each")
        case = _instance(nodes, copies, intensity, shrink, seed)
        baselines = {
            _HOPS: case.without_prices().route("cost", "shortest-path"),
            _PRICES: case.route("cost", "shortest-path"),
        }
        peaks = {_OURS: _peak(case.route("utilization"))} | {name: _peak(r) for name, r in baselines.items()}
        costs = {_OURS: case.least_cost()} | {name: case.cost(r) for name, r in baselines.items()}
        return peaks, costs, case.cost_however_loaded(baselines[_HOPS])

    claims = []
    for (nodes, copies), paper in table.items():
        peaks, costs, baseline_cost = measured(nodes, copies, 700)
        claims.append(
            Claim(
                f"Utilisation and cost over shortest path's: {nodes} nodes, up to {copies} copies",
                "{}%, {}%".format(*paper),
                f"{peaks[_OURS] / peaks[_HOPS]:.0%}, {costs[_OURS] / baseline_cost:.0%}",
            )
        )
    points = [measured(*usual, intensity) for intensity in intensities]
    peaks_by_load = {name: [point[0][name] for point in points] for name in (_OURS, _HOPS, _PRICES)}
    costs_by_load = {name: [point[1][name] for point in points] for name in (_OURS, _HOPS, _PRICES)}
    gain = peaks_by_load[_HOPS][-1] / peaks_by_load[_OURS][-1] - 1
    claims.append(Claim("More load carried before a link is full", "60%", f"{gain:.0%}"))

    progress("the choice of ω")
    omegas, case = (0.1, 0.3) if quick else (0.05, 0.1, 0.2, 0.4), _instance(*usual, 1600, shrink, seed)
    routings = [case.route("utilization", omega=omega) for omega in omegas]
    by_omega = {_OURS: [_peak(r) for r in routings], "bound": [100 * (r.bound or 0.0) for r in routings]}
    panels = [
        Panel("Peak utilisation, %", "requests at a node", intensities, peaks_by_load),
        Panel("Cost, while no link is overloaded", "requests at a node", intensities, costs_by_load),
        Panel("Peak utilisation at 1,600 requests, %", "ω", omegas, by_omega, ["bound"]),
    ]
    return Findings(claims, panels)


def _peak(routing: Routing) -> float:
    return 100 * max(load.utilization for load in routing.loads)


def _instance(size: int, copies: int, intensity: int, shrink: int, seed: int) -> _Instance:
    """With `shrink`, there are that many times fewer requests, each that many times larger."""
    random = np.random.default_rng(seed)
    hub, *ring = names = [f"n{number:02}" for number in range(size)]
    ends = [*itertools.pairwise([*ring, ring[0]]), *((hub, name) for name in ring)]
    ends += [("origin1", hub), ("origin2", names[-2])]
    links = [Link(pair, 1e9, 5 ** random.uniform(0.5, 3)) for pair in ends]
    nodes = [Node(name, storage=1) for name in names] + [Node(f"origin{n}", origin=True) for n in (1, 2)]

    videos = 200_000 // shrink**2
    order = random.random((videos, size)).argsort(axis=1)
    held = order < random.integers(1, copies, videos, endpoint=True)[:, None]
    rate = random.uniform(128e3, 1e6, videos) * shrink
    rates = np.zeros((videos, size))
    for node in range(size):
        np.add.at(rates[:, node], random.choice(np.flatnonzero(~held[:, node]), intensity // shrink), 1)
    asked = np.flatnonzero(rates.any(axis=1))
    placement = {
        name: dict.fromkeys(map(str, asked[held[asked, node]]), 1.0) for node, name in enumerate(names)
    }
    requests = Requests(names, list(map(str, asked)), csr_array(rates[asked] * rate[asked, None]))
    return _Instance(Topology(nodes, links), placement, requests)

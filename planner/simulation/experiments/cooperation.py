"""Cost as more nodes cooperate: figure 3 of Vo and Hong, "The Fractional Cooperative Caching"."""

import numpy as np

from planner.model.outcome import Progress
from planner.model.topology import Link, Node, Topology
from planner.placement import place
from planner.simulation.experiments.findings import Claim, Findings
from planner.simulation.experiments.instances import demand_of, zipf
from planner.simulation.plots import Panel

_NODES = 50
_GB = 10**9
_PAPER = {1: 216.92, 5: 212.99, 50: 98.68}


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    """One group cooperates and the other nodes are on their own. Nothing here is random."""
    videos, groups = (200, (1, 5, 10)) if quick else (10_000, (1, 5, 10, 20, 30, 40, 50))
    of_group = {}
    for size in groups:
        progress(f"a group of {size}")
        of_group[size] = _group_cost(size, videos)
    costs = {size: cost + (_NODES - size) * of_group[1] for size, cost in of_group.items()}
    claims = [
        Claim(f"GB per minute with a group of {size}", f"{paper:.2f}", f"{costs[size]:.2f}")
        for size, paper in _PAPER.items()
        if size in costs
    ]
    series = {"fractional caching": list(costs.values())}
    return Findings(claims, [Panel("Cost, GB per minute", "nodes that cooperate, of 50", groups, series)])


def _group_cost(size: int, videos: int) -> float:
    """Each node holds a twentieth of the library; a peer costs 2 and the origin 5."""
    nodes = [Node(f"n{number}", storage=2 * _GB * videos // 20) for number in range(size)]
    links = [Link((node.name, "switch"), cost=1) for node in nodes] + [Link(("switch", "origin"), cost=4)]
    topology = Topology([*nodes, Node("switch"), Node("origin", origin=True)], links)
    requests = np.tile(zipf(videos, 1, shift=10)[:, None], size)
    plan = place(topology, demand_of(nodes, np.full(videos, 2.0 * _GB), requests), "fractional")
    return (plan.value or 0.0) / _GB

"""Local-Greedy and the inter-level greedy against their guarantees, from Borst, Gupta and Walid.

Savings are measured against the LP bound, which no placement can beat, so each share is on the low side.
"""

from random import Random

import numpy as np

from planner.model.demand import Demand, Floats
from planner.model.outcome import Progress
from planner.model.topology import Link, Node, Topology
from planner.placement import Method, place
from planner.simulation.cluster import simulate
from planner.simulation.experiments.findings import Claim, Findings, span
from planner.simulation.experiments.instances import demand_of, zipf
from planner.simulation.plots import Panel
from planner.simulation.setups import Conditions, Setup
from planner.simulation.trace import Request, Trace

_TASTES = (0.0, 0.25, 0.5, 0.75, 1.0)
_LEAF_COST = _TRUNK_COST = 1.0
"""A sibling then costs as much as the origin, so that only the parent helps, as the paper has it."""
_GUARANTEE = "guarantee"


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    leaves, videos, requests = (3, 40, 600) if quick else (10, 1000, 100_000)
    peers, tree = _peers(leaves, videos // 20), _tree(leaves, videos // 20)
    intra: dict[str, list[float]] = {}
    inter: dict[str, list[float]] = {}
    for taste in _TASTES:
        progress(f"local taste {taste:.0%}")
        random = np.random.default_rng(seed)
        own = np.column_stack([random.permutation(zipf(videos, 0.8)) for _ in range(leaves)])
        wanted = (1 - taste) * zipf(videos, 0.8)[:, None] + taste * own
        cases: list[tuple[Topology, Method, dict[str, list[float]]]]
        cases = [(peers, "local-greedy", intra), (tree, "inter-level", inter)]
        for topology, method, shares in cases:
            demand = demand_of(topology.caches[:leaves], np.ones(videos), wanted)
            planned, most = _savings(topology, demand, method)
            trace = _requests_for(demand, wanted, requests, seed)
            shares.setdefault("demand known", []).append(planned / most)
            for name, setup in (("as a node runs it", "local-greedy"), ("LRU", "peers")):
                result = simulate(topology, trace, Setup.named(setup), Conditions(seed=seed))
                saved = topology.origin_cost("n0") - result.backhaul_cost / result.bytes
                shares.setdefault(name, []).append(saved / most)

    floor = ((leaves - 1) * _LEAF_COST + leaves * _TRUNK_COST) / (
        (leaves - 1) * _LEAF_COST + (2 * leaves - 1) * _TRUNK_COST
    )
    offline, by_level = intra["demand known"], inter["demand known"]
    claims = [
        Claim("Local-Greedy's share of the best saving, same tastes", "75% or more", span(offline[:1])),
        Claim("The same, tastes differ", "50% or more", span(offline[1:])),
        Claim("The same as a node runs it, all tastes", "not tried", span(intra["as a node runs it"])),
        Claim("The inter-level greedy's share, same tastes", "100%", span(by_level[:1])),
        Claim("The same, tastes differ", f"{floor:.1%} or more", span(by_level[1:])),
        Claim("The same as a node runs it, all tastes", "not tried", span(inter["as a node runs it"])),
    ]
    intra[_GUARANTEE] = [0.5] * len(_TASTES)
    inter[_GUARANTEE] = [floor] * len(_TASTES)
    panels = [
        Panel(f"{name}: share of the best saving", "share of local taste", _TASTES, shares, [_GUARANTEE])
        for name, shares in (("Peers", intra), ("With a parent", inter))
    ]
    return Findings(claims, panels)


def _peers(leaves: int, storage: int) -> Topology:
    return Topology(Node(f"n{number}", storage=storage) for number in range(leaves))


def _tree(leaves: int, storage: int) -> Topology:
    nodes = [Node(f"n{number}", storage=storage, parent="parent") for number in range(leaves)]
    links = [Link((node.name, "parent"), cost=_LEAF_COST) for node in nodes]
    nodes += [Node("parent", storage=4 * storage), Node("origin", origin=True)]
    return Topology(nodes, [*links, Link(("parent", "origin"), cost=_TRUNK_COST)])


def _savings(topology: Topology, demand: Demand, method: Method) -> tuple[float, float]:
    """Per request: what the method saves, and the most that any placement could."""
    plan = place(topology, demand, method)
    without, requests = topology.origin_cost("n0"), demand.requests.sum()
    return without - (plan.value or 0.0) / requests, without - (plan.bound or 0.0) / requests


def _requests_for(demand: Demand, wanted: Floats, count: int, seed: int) -> Trace:
    cells = [(node, video) for video in demand.videos for node in demand.nodes]
    drawn = Random(seed).choices(cells, wanted.ravel().tolist(), k=count)
    return Trace.of(Request(number / 20, *cell, 1, 0, 1) for number, cell in enumerate(drawn))

"""Placements in which each cache looks only at the requests that reach it."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from planner.model.demand import Floats, Mask
from planner.model.files import InputError
from planner.model.topology import Topology
from planner.placement.knapsack import ranked, take_in_order
from planner.placement.problem import Problem


def selfish(problem: Problem) -> Mask:
    """Each cache keeps its own viewers' most requested videos."""
    return _keep_most_requested(problem, {})


def inter_level(problem: Problem, topology: Topology) -> Mask:
    """Each cache keeps the most requested of what reaches it, and passes its misses up to its parent.

    With M leaves under one parent and videos of one size, this saves at least M / (2M − 1) of the most that
    can be saved without asking siblings (Borst, Gupta and Walid).
    """
    position = {name: index for index, name in enumerate(problem.nodes)}
    parents = {node: _parent(topology, name) for name, node in position.items()}
    try:
        return _keep_most_requested(problem, {node: position[name] for node, name in parents.items() if name})
    except CycleError as error:
        names = ", ".join(repr(problem.nodes[node]) for node in error.args[1][1:])
        raise InputError(f"the parents of {names} form a loop; give each of them a parent") from None


def _parent(topology: Topology, name: str) -> str | None:
    """The parent in the topology, or else the next cache on the way to the nearest origin."""
    if parent := topology.nodes[name].parent:
        return parent if topology.nodes[parent].storage else _parent(topology, parent)
    origin = min(topology.origins, key=lambda node: (topology.cost(node.name, name), node.name))
    above = (topology.path(origin.name, name) or ())[1:-1]
    return next((hop for hop in reversed(above) if topology.nodes[hop].storage), None)


def _keep_most_requested(problem: Problem, parents: Mapping[int, int]) -> Mask:
    children_first: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(problem.nodes)), ()))
    for child, parent in parents.items():
        children_first.add(parent, child)
    held = problem.nothing_held()
    passed_up: dict[int, Floats] = {}
    for node in children_first.static_order():
        arriving = problem.requests_at(node) + passed_up.pop(node, 0)
        if node in problem.caches:
            kept = take_in_order(ranked(arriving), (problem.sizes, problem.storage[node]))
            held[kept, node], arriving[kept] = True, 0
        if node in parents:
            passed_up[parents[node]] = np.add(arriving, passed_up.get(parents[node], 0))
    return held

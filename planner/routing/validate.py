"""Checking a routing from its names and numbers alone. Nothing here is shared with the solvers."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from planner.model.demand import Requests
from planner.model.outcome import InvalidPlan
from planner.model.plan import Placement, Routing
from planner.model.topology import Topology

_SLACK = 1e-7

_Arc = tuple[str, str]


def validate_routing(routing: Routing, topology: Topology, placement: Placement, requests: Requests) -> None:
    """Raise InvalidPlan unless real sources serve every request over real links, the tables give back the
    same loads without a loop, and the value is true.
    """
    _check_service(routing, topology, placement, requests)
    loads: defaultdict[_Arc, float] = defaultdict(float)
    sent: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    by_path: defaultdict[tuple[str, ...], float] = defaultdict(float)
    for flow in routing.flows:
        by_path[flow.path] += flow.rate
    for path, rate in by_path.items():
        _check_path(path, topology)
        sent[path[-1]][path[0]] += rate
        for arc in itertools.pairwise(path):
            loads[arc] += rate
    _check_same(loads, _forwarded(routing, sent), "the splitting tables put")
    if routing.loads:
        _check_same(loads, {load.ends: load.rate for load in routing.loads}, "the plan states")
    _check_value(routing, topology, loads)


def _check_service(routing: Routing, topology: Topology, placement: Placement, requests: Requests) -> None:
    names, entries = requests.nodes_in(topology), requests.rates.tocoo()
    asked: defaultdict[tuple[str, str], float] = defaultdict(float)
    for row, column, rate in zip(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
    ):
        asked[names[column], requests.videos[row]] += rate
    served: defaultdict[tuple[str, str], float] = defaultdict(float)
    by_source: defaultdict[tuple[str, str, str], float] = defaultdict(float)
    for flow in routing.flows:
        if flow.path[-1] != flow.node or (flow.node, flow.video) not in asked or not flow.rate >= 0:
            raise InvalidPlan(f"the flow of {flow.video!r} along {flow.path} serves no request")
        served[flow.node, flow.video] += flow.rate
        by_source[flow.node, flow.video, flow.path[0]] += flow.rate
    for (node, video), rate in asked.items():
        needed = rate * (1 - placement.get(node, {}).get(video, 0))
        if abs(served[node, video] - needed) > _SLACK * rate:
            raise InvalidPlan(f"{node!r} needs {needed:g} bps of {video!r} and gets {served[node, video]:g}")
    origins = {node.name for node in topology.origins}
    for (node, video, source), rate in by_source.items():
        held = 1 if source in origins else placement.get(source, {}).get(video, 0)
        if source == node or rate > (held + _SLACK) * asked[node, video]:
            raise InvalidPlan(f"{source!r} sends {node!r} more of {video!r} than it holds")


def _check_path(path: tuple[str, ...], topology: Topology) -> None:
    for tail, head in itertools.pairwise(path):
        if head not in topology.neighbours.get(tail, {}):
            raise InvalidPlan(f"the path {path} needs a link from {tail!r} to {head!r}")
        if topology.nodes[head].origin:
            raise InvalidPlan(f"the path {path} runs through the origin {head!r}")


def _forwarded(routing: Routing, sent: Mapping[str, Mapping[str, float]]) -> dict[_Arc, float]:
    """The loads when each source's traffic is forwarded by the tables alone."""
    tables: defaultdict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for split in routing.splits:
        tables[split.destination].setdefault(split.at, {})[split.next_hop] = split.fraction
    loads: defaultdict[_Arc, float] = defaultdict(float)
    for destination, table in tables.items():
        try:
            downstream_first = list(TopologicalSorter(table).static_order())
        except CycleError as error:
            raise InvalidPlan(f"the tables for {destination!r} loop through {error.args[1]}") from None
        passing = defaultdict(float, sent.get(destination, {}))
        for at in reversed(downstream_first):
            if at != destination and abs(sum(table.get(at, {}).values()) - 1) > _SLACK:
                raise InvalidPlan(f"the fractions at {at!r} for {destination!r} do not add up to 1")
            for next_hop, fraction in table.get(at, {}).items():
                loads[at, next_hop] += passing[at] * fraction
                passing[next_hop] += passing[at] * fraction
    return loads


def _check_same(loads: Mapping[_Arc, float], other: Mapping[_Arc, float], who: str) -> None:
    for arc in sorted(loads.keys() | other.keys()):
        if not math.isclose(loads.get(arc, 0), other.get(arc, 0), rel_tol=_SLACK):
            raise InvalidPlan(
                f"{who} {other.get(arc, 0):g} bps on {arc}, and the flows {loads.get(arc, 0):g}"
            )


def _check_value(routing: Routing, topology: Topology, loads: Mapping[_Arc, float]) -> None:
    utilization = max((rate / topology.capacity(*arc) for arc, rate in loads.items()), default=0)
    value = utilization
    if routing.objective == "cost":
        value = sum(rate * topology.neighbours[tail][head].cost for (tail, head), rate in loads.items())
        if routing.method != "shortest-path" and utilization > 1 + _SLACK:
            raise InvalidPlan(f"a link is loaded to {utilization:.2%} of its capacity")
    if routing.value is None or not math.isclose(value, routing.value, rel_tol=_SLACK):
        raise InvalidPlan(f"the plan states a {routing.objective} of {routing.value} and achieves {value}")
    if routing.bound is None or routing.bound > value * (1 + _SLACK):
        raise InvalidPlan(f"the routing's value {value} is better than its bound {routing.bound}")

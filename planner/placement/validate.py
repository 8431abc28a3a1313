"""Checking a placement from its names and numbers alone. Nothing here is shared with the solvers."""

import math

import numpy as np
from scipy.sparse import csc_array

from planner.model.demand import Demand, Floats, Indices
from planner.model.outcome import InvalidPlan
from planner.model.plan import Placement, Plan
from planner.model.topology import Topology

_Holdings = dict[str, tuple[Indices, Floats]]
"""For each node, its videos' positions in the demand and their fractions."""


def validate_placement(
    plan: Plan,
    topology: Topology,
    demand: Demand,
    *,
    old: Placement | None = None,
    max_move: float = math.inf,
) -> None:
    """Raise InvalidPlan unless the plan fits, covers what it must, and has its true value and a bound."""
    holdings = _holdings(plan.placement, topology, demand)
    if plan.objective == "hits":
        _check_cover(holdings, demand, 1 if plan.cover is None else plan.cover)
    if old is not None:
        sizes = dict(zip(demand.videos, demand.sizes.tolist(), strict=True))
        moved = math.fsum(
            sizes[video] * max(fraction - old.get(node, {}).get(video, 0), 0)
            for node, videos in plan.placement.items()
            for video, fraction in videos.items()
        )
        if moved > max_move + 0.5:
            raise InvalidPlan(f"the plan moves {moved:.0f} bytes, more than the {max_move:.0f} allowed")
    if plan.value is None or plan.bound is None:
        raise InvalidPlan("the plan states no value or no bound")
    value, scale = _value(plan, holdings, topology, demand)
    if not math.isclose(value, plan.value, rel_tol=1e-9, abs_tol=1e-9 * scale):
        raise InvalidPlan(f"the plan states {plan.objective} of {plan.value} and achieves {value}")
    if (value - plan.bound) * (1 if plan.objective == "hits" else -1) > 1e-9 * scale:
        raise InvalidPlan(f"the plan's value {value} is better than its bound {plan.bound}")


def _holdings(placement: Placement, topology: Topology, demand: Demand) -> _Holdings:
    position = {video: index for index, video in enumerate(demand.videos)}
    holdings = {}
    for name, videos in placement.items():
        if name not in topology.nodes or topology.nodes[name].origin:
            raise InvalidPlan(f"the topology has no cache {name!r}")
        if unknown := [video for video in videos if video not in position]:
            raise InvalidPlan(f"{name!r} keeps {unknown[0]!r}, which the demand does not list")
        indices = np.array([position[video] for video in videos], dtype=np.intp)
        fractions = np.array(list(videos.values()), dtype=float)
        if not ((fractions >= 0) & (fractions <= 1)).all():
            raise InvalidPlan(f"{name!r} keeps a fraction outside 0 to 1")
        used, storage = math.fsum(demand.sizes[indices] * fractions), topology.nodes[name].storage
        if used > storage * (1 + 1e-14) + 1e-3:
            raise InvalidPlan(f"{name!r} keeps {used:.0f} bytes and has room for {storage}")
        holdings[name] = indices, fractions
    return holdings


def _check_cover(holdings: _Holdings, demand: Demand, cover: float) -> None:
    copies = np.zeros(len(demand.videos))
    for videos, fractions in holdings.values():
        copies[videos] += fractions
    by_requests = np.argsort(-demand.requests.sum(axis=1), kind="stable")
    required = by_requests[demand.sizes[by_requests].cumsum() <= cover * demand.sizes.sum()]
    if len(lacking := required[copies[required] < 1 - 1e-9]):
        raise InvalidPlan(f"no cache keeps {demand.videos[lacking[0]]!r}")


def _value(plan: Plan, holdings: _Holdings, topology: Topology, demand: Demand) -> tuple[float, float]:
    """The hits or the cost, and the most that it could be."""
    value = scale = 0.0
    by_node = csc_array(demand.requests)
    for column, name in enumerate(demand.nodes_in(topology)):
        traffic = by_node[:, [column]].toarray().ravel() * demand.sizes
        if plan.objective == "hits":
            scale += traffic.sum()
            if name in holdings:
                value += traffic[holdings[name][0]] @ holdings[name][1]
            continue
        origin_cost, lacking = topology.origin_cost(name), np.ones(len(traffic))
        sources = holdings.keys() & {name} if plan.method == "selfish" else holdings.keys()
        for cost, source in sorted((topology.cost(source, name), source) for source in sources):
            if cost < origin_cost:
                videos, fractions = holdings[source]
                taken = np.minimum(lacking[videos], fractions)
                lacking[videos] -= taken
                value += cost * (traffic[videos] @ taken)
        value += origin_cost * (traffic @ lacking)
        scale += origin_cost * traffic.sum()
    return float(value), float(scale)

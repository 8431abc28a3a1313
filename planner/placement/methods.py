"""`place`: from a topology and a demand to a checked plan, by any of the methods."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from planner.model.demand import Demand
from planner.model.files import InputError
from planner.model.matrix import to_matrix, to_placement
from planner.model.outcome import Progress, quiet, relative_gap
from planner.model.plan import Plan
from planner.model.topology import Topology
from planner.placement.alone import inter_level, selfish
from planner.placement.coverage import check_room
from planner.placement.decomposition import relax
from planner.placement.local import take_turns
from planner.placement.problem import MoveLimit, Objective, as_sparse, build_problem
from planner.placement.reservation import reserve
from planner.placement.rounding import fractions, whole_videos
from planner.placement.validate import validate_placement
from planner.placement.value import cost_alone, value_of

Method = Literal["best", "srs", "irs", "fractional", "local-greedy", "inter-level", "selfish"]

_OBJECTIVES: Mapping[Method, tuple[Objective, ...]] = {
    "best": ("cost", "hits"),
    "srs": ("hits",),
    "irs": ("hits",),
    "fractional": ("cost",),
    "local-greedy": ("cost",),
    "inter-level": ("cost",),
    "selfish": ("cost",),
}


def place(
    topology: Topology,
    demand: Demand,
    method: Method = "best",
    objective: Objective | None = None,
    *,
    cover: float = 1.0,
    old: Plan | None = None,
    max_move: float = math.inf,
    scheduler: str | None = None,
    progress: Progress = quiet,
) -> Plan:
    """Choose what each cache keeps, within its storage.

    `hits` is Σ size × requests × stored fraction, and is maximised with a copy of every video in some cache;
    `cover` narrows that to the most requested share of the library's bytes. `cost` is Σ size × requests × the
    cost from the cheapest source of each part, and is minimised. The default is the method's own objective.

    With `old`, the plan says how many bytes the nodes must fetch, and `max_move` limits that. `scheduler` is
    the address of a Dask cluster to price on. Every method's bound is the LP's, under the same limits.

    Raises InputError for input that does not fit together, and NoFeasiblePlan.
    """
    objective = _check_options(method, objective, cover, old, max_move)
    problem = build_problem(topology, demand, objective, cover)
    caches = problem.nodes[: len(problem.storage)]
    moves = MoveLimit(to_matrix(old.placement, problem.videos, caches), max_move) if old else None
    limit = moves if max_move < math.inf else None
    check_room(problem, limit)
    if not caches:
        raise InputError("no node in the topology has any storage")
    relaxation = relax(problem, limit, scheduler, progress)
    reservation = value = None
    match method:
        case "best":
            stored = as_sparse(whole_videos(problem, relaxation, limit, progress))
        case "fractional":
            stored = fractions(problem, relaxation, limit)
        case "srs" | "irs":
            reservation = reserve(problem, system_wide=method == "srs", progress=progress)
            stored = as_sparse(reservation.held)
        case "local-greedy":
            stored = as_sparse(take_turns(problem, problem.nothing_held(), progress=progress))
        case "inter-level":
            stored = as_sparse(inter_level(problem, topology))
        case "selfish":
            held = selfish(problem)
            stored, value = as_sparse(held), cost_alone(problem, held)
    value = value_of(problem, stored) if value is None else value
    # An optimal plan can beat its bound in the last digits.
    bound = value if math.isclose(value, relaxation.bound, rel_tol=1e-11) else relaxation.bound
    placed = np.unique(stored.nonzero()[0]).tolist()
    plan = Plan(
        objective=objective,
        value=value,
        bound=bound,
        gap=relative_gap(value, bound),
        method=method,
        alpha=reservation.alpha if reservation else None,
        alpha_curve=reservation.curve if reservation else [],
        cover=cover if cover < 1 else None,
        moved_bytes=round(moves.spent(problem.sizes, stored)) if moves else None,
        placement=to_placement(stored, problem.videos, caches),
        sizes={problem.videos[video]: int(problem.sizes[video]) for video in placed},
    )
    before = old.placement if old else None
    validate_placement(plan, topology, demand, old=before, max_move=max_move)
    return plan


def _check_options(
    method: Method, objective: Objective | None, cover: float, old: Plan | None, max_move: float
) -> Objective:
    if method not in _OBJECTIVES:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(_OBJECTIVES)}")
    objective = objective or _OBJECTIVES[method][0]
    if objective not in _OBJECTIVES[method]:
        raise InputError(f"the method {method} is for {' or '.join(_OBJECTIVES[method])}, not {objective}")
    if not 0 <= cover <= 1:
        raise InputError(f"--cover is a share of the library, from 0 to 1 or 0% to 100%, not {cover:g}")
    if cover < 1 and objective != "hits":
        raise InputError("--cover is for the objective hits; cost leaves to the origin whatever does not fit")
    if not max_move >= 0:
        raise InputError("--max-move must be zero or more")
    if max_move < math.inf and (old is None or method not in ("best", "fractional")):
        raise InputError("--max-move needs --from, and the method best or fractional")
    return objective

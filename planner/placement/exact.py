"""Branch and bound, for problems so small that rounding one video the wrong way matters."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.linear import LinearProgram
from planner.model.demand import Indices, Mask
from planner.placement.problem import MoveLimit, Problem
from planner.placement.rings import Rings

MAX_PAIRS = 160
_MAX_NODES = 200


def solve_exactly(problem: Problem, limit: MoveLimit | None = None) -> Mask | None:
    """The best whole-video placement in a bounded search. None if too large, or if none was found."""
    videos, caches = len(problem.videos), len(problem.storage)
    if videos * caches > MAX_PAIRS:
        return None
    # The variables are the held flags, video by video, then the miss of each video in each ring.
    traffic = problem.requests.toarray() * problem.sizes[:, None]
    if problem.objective == "hits":
        members, misses, hits = np.ones((caches, 1)), np.zeros(0), traffic[:, :caches].ravel()
        needed = problem.required.astype(float)
    else:
        rings = Rings.around(problem.peer_cost, problem.origin_cost)
        members, misses, hits = rings.members, rings.weights(traffic).ravel(), np.zeros(videos * caches)
        needed = np.ones(len(misses))
    unit = problem.sizes.mean()
    usage, limits = np.kron(problem.sizes, np.eye(caches)), problem.storage
    if limit:
        usage = np.vstack([usage, (problem.sizes[:, None] * (1 - limit.old.toarray())).ravel()])
        limits = np.append(limits, limit.budget)
    copies = sparse.kron(sparse.eye_array(videos), members.T)
    matrix = sparse.block_array([[copies, sparse.eye_array(len(needed), len(misses))], [-usage / unit, None]])
    program = LinearProgram(np.append(needed, -limits / unit), np.full(matrix.shape[0], np.inf))
    costs = np.append(-hits, misses)
    program.add_columns(costs / (np.abs(costs).mean() or 1), matrix)
    program.set_limits(np.ones(len(costs)))
    if (weights := program.solve_whole(len(hits), _MAX_NODES)) is None:
        return None
    held = weights[: len(hits)] > 0.5
    within_limits = (usage @ held <= limits).all()  # HiGHS allows itself a tolerance
    return np.asfortranarray(held.reshape(videos, caches)) if within_limits else None


def solve_again(problem: Problem, held: Mask, videos: Indices, limit: MoveLimit | None) -> Mask:
    """`held` with these videos placed by `solve_exactly`, in the room that the others leave."""
    others = held.copy(order="F")
    others[videos] = False
    part = replace(
        problem,
        videos=[problem.videos[video] for video in videos.tolist()],
        sizes=problem.sizes[videos],
        requests=problem.requests[videos],
        storage=problem.room(others),
        required=problem.required[videos],
    )
    if limit:
        limit = MoveLimit(limit.old[videos], limit.budget - limit.spent(problem.sizes, others))
    if (placed := solve_exactly(part, limit)) is None:
        return held
    others[videos] = placed
    return others

"""From the relaxation to a placement that fits to the byte: of whole videos (`best`), or with fractions."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array

from planner.model.demand import Mask
from planner.model.outcome import NoFeasiblePlan, Progress, relative_gap
from planner.placement.coverage import assign_one_copy, make_room, unpacked
from planner.placement.decomposition import TOLERANCE, Relaxation
from planner.placement.exact import MAX_PAIRS, solve_again, solve_exactly
from planner.placement.knapsack import take_in_order
from planner.placement.local import take_turns
from planner.placement.problem import MoveLimit, Problem, as_sparse
from planner.placement.reservation import reserve
from planner.placement.value import loss_of, value_of

_GOOD_ENOUGH = 2e-3
_ALMOST = 1e-7
_POLISHES = 6
_FEWEST_TO_POLISH = 12


def whole_videos(
    problem: Problem, relaxation: Relaxation, limit: MoveLimit | None, progress: Progress
) -> Mask:
    """Keep what the LP stores whole, find room for required videos that lost their copy, and improve locally.

    With many videos to a cache that is all but optimal. Otherwise other starts are tried too, and then
    branch and bound: on a tiny problem whole, and on a small one a few videos at a time.
    """
    found: list[Mask] = []
    for held in _starts(problem, relaxation, limit):
        if make_room(problem, held, relaxation.prices, limit) and _shed_moves(problem, held, limit):
            found.append(take_turns(problem, held, limit, relaxation.move_price, progress))
            if (gap := _gap(problem, found[-1], relaxation)) <= TOLERANCE:
                return found[-1]
            if gap <= _GOOD_ENOUGH:
                break
    if (exact := solve_exactly(problem, limit)) is not None:
        found.append(exact)
    if not found:
        raise unpacked(problem)
    best = min(found, key=partial(loss_of, problem)) if len(found) > 1 else found[0]
    return _polished(problem, best, relaxation, limit, progress)


def fractions(problem: Problem, relaxation: Relaxation, limit: MoveLimit | None) -> csr_array:
    """The LP's own solution, less the specks by which floating point may have put it over a limit."""
    stored = csc_array(relaxation.stored)
    stored.data = stored.data.round(12).clip(0, 1)
    stored.data[stored.data < 1e-9] = 0
    for cache, storage in enumerate(problem.storage):
        entries = slice(*stored.indptr[cache : cache + 2])
        kept, sizes = stored.data[entries], problem.sizes[stored.indices[entries]]
        if (excess := kept @ sizes - storage) > 0:
            trimmed = np.where(kept * sizes > 2 * excess, kept, np.inf).argmin()
            kept[trimmed] = max(kept[trimmed] - excess / sizes[trimmed] - 1e-12, 0)
    stored = csr_array(stored)
    if limit is None:
        return stored
    if (spent := limit.spent(problem.sizes, stored)) > limit.budget:
        stored = stored - (stored - limit.old).maximum(0) * (1 - limit.budget / spent)
    # The LP charges for keeping an old fraction, so staying put can be better than its answer.
    old_fits = (problem.sizes @ limit.old <= problem.storage).all()
    return limit.old if old_fits and loss_of(problem, limit.old) < loss_of(problem, stored) else stored


def _gap(problem: Problem, held: Mask, relaxation: Relaxation) -> float:
    return relative_gap(value_of(problem, held), relaxation.bound)


def _polished(
    problem: Problem, held: Mask, relaxation: Relaxation, limit: MoveLimit | None, progress: Progress
) -> Mask:
    """Place anew, exactly, a random few of the videos; mostly those on which `held` and the LP differ."""
    count, random = MAX_PAIRS // len(problem.storage), np.random.default_rng(0)
    if not _FEWEST_TO_POLISH <= count < len(problem.videos):
        return held
    for number in range(1, _POLISHES + 1):
        if (gap := _gap(problem, held, relaxation)) <= _GOOD_ENOUGH:
            break
        progress(f"branch and bound {number}: gap {gap:.3%}")
        differs = abs(as_sparse(held) - relaxation.stored).sum(axis=1) > _ALMOST
        videos = np.argsort(random.random(len(differs)) / np.where(differs, len(differs) / count * 4, 1))[
            :count
        ]
        held = min(held, solve_again(problem, held, videos, limit), key=partial(loss_of, problem))
    return held


def _starts(problem: Problem, relaxation: Relaxation, limit: MoveLimit | None) -> Iterator[Mask]:
    """Placements that fit in storage, the most promising first."""
    yield _rounded(problem, relaxation.stored, 1 - _ALMOST)
    yield _rounded(problem, relaxation.stored, 0.5)
    if limit:
        held = _rounded(problem, limit.old, 0.5)
        assign_one_copy(problem, held)
        yield held
    elif problem.objective == "cost":
        yield problem.nothing_held()
    else:
        for system_wide in (True, False):
            with suppress(NoFeasiblePlan):
                yield reserve(problem, system_wide=system_wide).held


def _rounded(problem: Problem, stored: csr_array, threshold: float) -> Mask:
    held, by_cache = problem.nothing_held(), csc_array(stored)
    for cache, storage in enumerate(problem.storage):
        entries = slice(*by_cache.indptr[cache : cache + 2])
        videos, kept = by_cache.indices[entries], by_cache.data[entries]
        order = np.lexsort((-problem.requests_at(cache)[videos], -kept))
        held[take_in_order(videos[order[kept[order] >= threshold]], (problem.sizes, storage)), cache] = True
    return held


def _shed_moves(problem: Problem, held: Mask, limit: MoveLimit | None) -> bool:
    """Give up new spare copies, least requested first, until `held` is within the budget."""
    if limit is None:
        return True
    excess, copies = limit.spent(problem.sizes, held) - limit.budget, held.sum(axis=1)
    if excess > 0:
        new = (as_sparse(held) - limit.old).maximum(0).tocoo()
        for entry in np.argsort(problem.requests.sum(axis=1)[new.row], kind="stable"):
            video, cache = new.row[entry], new.col[entry]
            if excess > 0 and copies[video] > problem.required[video]:
                held[video, cache] = False
                copies[video] -= 1
                excess -= new.data[entry] * problem.sizes[video]
    return excess <= 0

"""SRS and IRS: a share α of the storage for popular videos, and the rest to cover the library."""

import math
from dataclasses import dataclass

import numpy as np

from planner.model.demand import Indices, Mask
from planner.model.outcome import Progress, quiet
from planner.placement.coverage import assign_one_copy, make_room, unpacked
from planner.placement.exact import solve_exactly
from planner.placement.knapsack import ranked, shortlist, take_in_order
from planner.placement.problem import Problem
from planner.placement.value import value_of

_FIRST_STEP = 0.125
_PRECISION = 0.005


@dataclass(frozen=True, eq=False)
class Reservation:
    held: Mask
    alpha: float
    curve: list[tuple[float, float]]
    """H(α): the hits at every feasible α that was tried."""


def reserve(problem: Problem, *, system_wide: bool, progress: Progress = quiet) -> Reservation:
    """Search for the best α, reserved over the whole system (SRS) or in each cache alone (IRS).

    H(α) rises, but not steadily, until the library no longer fits. So a coarse scan is followed by ever
    finer steps to both sides of the best α seen. Each α costs about videos × nodes.
    """
    packer = _Packer(problem, system_wide)
    curve: dict[float, float] = {}
    best: tuple[float, float, Mask] | None = None
    step, alphas = _FIRST_STEP, np.arange(0, 1 + _FIRST_STEP / 2, _FIRST_STEP).tolist()
    while step > _PRECISION / 2:
        for alpha in alphas:
            held = packer.pack(alpha)
            hits = -math.inf if held is None else value_of(problem, held)
            progress(f"α = {alpha:.3f}: " + ("the rest does not fit" if held is None else f"hits {hits:.6g}"))
            if held is not None:
                curve[alpha] = hits
                if best is None or (hits, alpha) > best[:2]:
                    best = hits, alpha, held
        if best is None:
            raise unpacked(problem)
        step /= 2
        alphas = [alpha for alpha in (best[1] - step, best[1] + step) if 0 <= alpha <= 1]
    assert best is not None
    return Reservation(best[2], best[1], sorted(curve.items()))


class _Packer:
    def __init__(self, problem: Problem, system_wide: bool) -> None:
        self._problem, self._system_wide = problem, system_wide
        self._ranks = [
            ranked(problem.requests_at(cache), shortlist(storage, problem.sizes))
            for cache, storage in enumerate(problem.storage)
        ]
        # What each cache would keep alone, merged by requests: SRS reserves a beginning of this list.
        alone = [self._fill(self._ranks[cache], problem.storage[cache]) for cache in problem.caches]
        requests = np.concatenate([problem.requests_at(cache)[alone[cache]] for cache in problem.caches])
        order = ranked(requests)
        self._videos = np.concatenate(alone)[order]
        self._caches = np.repeat(problem.caches, [len(videos) for videos in alone])[order]

    def pack(self, alpha: float) -> Mask | None:
        """Reserve, give the other videos one copy each, then fill what room is left."""
        problem = self._problem
        held = self._reserved(alpha)
        if not assign_one_copy(problem, held):
            # A greedy failure proves nothing, and with nothing reserved there is no smaller α to try.
            if alpha > 0:
                return None
            if not make_room(problem, held, np.zeros(len(problem.storage))):
                return solve_exactly(problem)
        for cache, room in enumerate(problem.room(held)):
            ranks = self._ranks[cache]
            held[self._fill(ranks[~held[:, cache][ranks]], room), cache] = True
        return held

    def _reserved(self, alpha: float) -> Mask:
        problem, held = self._problem, self._problem.nothing_held()
        if self._system_wide:
            limit = problem.sizes[self._videos], alpha * problem.storage.sum()
            taken = take_in_order(np.arange(len(self._videos)), limit)
            held[self._videos[taken], self._caches[taken]] = True
        else:
            for cache, ranks in enumerate(self._ranks):
                held[self._fill(ranks, alpha * problem.storage[cache]), cache] = True
        return held

    def _fill(self, videos: Indices, room: float) -> Indices:
        return take_in_order(videos, (self._problem.sizes, room))

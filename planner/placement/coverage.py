"""Giving every required video a copy in some cache, and saying by how much that fails."""

import heapq
import math

import numpy as np

from planner.model.demand import Floats, Indices, Mask
from planner.model.outcome import NoFeasiblePlan
from planner.model.units import format_size
from planner.placement.knapsack import take_in_order
from planner.placement.problem import MoveLimit, Problem

_MAX_REPAIRS = 5_000


def check_room(problem: Problem, limit: MoveLimit | None) -> None:
    """Refuse what plain arithmetic shows to be impossible."""
    sizes, storage = problem.sizes * problem.required, problem.storage.sum()
    if (needed := sizes.sum()) > storage:
        share = math.floor(1000 * storage / problem.sizes.sum()) / 10
        raise NoFeasiblePlan(
            f"one copy of each video needs {format_size(needed)} and the caches hold {format_size(storage)}: "
            f"{_exactly(needed - storage)} too little. Add storage, or keep only the most requested part "
            f"with --cover {share:g}% or less"
        )
    if (excess := sizes.max() - problem.storage.max(initial=0)) > 0:
        raise NoFeasiblePlan(
            f"{problem.videos[int(sizes.argmax())]!r} is {_exactly(excess)} too large for the largest cache"
        )
    if limit and (moves := sizes @ np.maximum(1 - limit.old.sum(axis=1), 0)) > limit.budget + 0.5:
        raise NoFeasiblePlan(
            f"the old plan lacks {format_size(moves)} of the required videos: "
            f"{_exactly(moves - limit.budget)} more than --max-move allows"
        )


def unpacked(problem: Problem) -> NoFeasiblePlan:
    """The error for a library that fits in sum, but for which no packing was found."""
    held = problem.nothing_held()
    assign_one_copy(problem, held)
    left = problem.sizes[problem.required & ~held.any(axis=1)].sum()
    if not left:
        return NoFeasiblePlan("found no way to keep a copy of every required video within --max-move")
    return NoFeasiblePlan(
        f"found no way to pack whole videos into the caches, though their sum fits: {_exactly(left)} "
        "were left over. Add storage, or keep only the most requested part with --cover"
    )


def assign_one_copy(problem: Problem, held: Mask) -> bool:
    """Add to `held` a copy of each required video that has none. Returns whether all found room.

    Martello and Toth's greedy rule, in rounds: each video asks for the cache with room where it is most
    requested, and a cache first admits those that would lose most by their second choice.
    """
    room = problem.room(held)
    homeless = np.flatnonzero(problem.required & ~held.any(axis=1))
    if problem.sizes[homeless].sum() > room.sum():
        return False
    complete = True
    while len(homeless):
        if not (fits := problem.sizes[homeless] <= room.max()).all():
            homeless, complete = homeless[fits], False
            continue
        choice, regret = _choices(problem, homeless, room)
        order = np.lexsort((-problem.sizes[homeless], -regret))
        homeless, choice = homeless[order], choice[order]
        for cache in np.unique(choice):
            admitted = take_in_order(homeless[choice == cache], (problem.sizes, room[cache]))
            held[admitted, cache] = True
            room[cache] -= problem.sizes[admitted].sum()
        homeless = homeless[~held[homeless, choice]]
    return complete


def make_room(problem: Problem, held: Mask, prices: Floats, limit: MoveLimit | None = None) -> bool:
    """Like `assign_one_copy`, for a few videos, but evicting others from `held` as needed.

    Spare copies go first. Failing that, a video takes the place of a smaller one, which then looks for room
    in its turn; so this always ends.
    """
    sizes, room, copies = problem.sizes, problem.room(held), held.sum(axis=1)
    homeless = [(-sizes[video], video) for video in np.flatnonzero(problem.required & (copies == 0)).tolist()]
    heapq.heapify(homeless)
    for _ in range(_MAX_REPAIRS):
        if not homeless:
            break
        _, video = heapq.heappop(homeless)
        profit = problem.requests[[video]].toarray()[0, : len(room)] - prices
        was_there = limit.old[[video]].toarray()[0] if limit else np.zeros(len(room))
        found = _find_place(problem, held, video, np.lexsort((-profit, -was_there)), room, copies)
        if found is None:
            return False
        cache, evicted = found
        held[evicted, cache], held[video, cache] = False, True
        copies[evicted] -= 1
        copies[video] += 1
        room[cache] += sizes[evicted].sum() - sizes[video]
        for other in evicted[problem.required[evicted] & (copies[evicted] == 0)]:
            heapq.heappush(homeless, (-sizes[other], other))
    return not homeless


def _find_place(
    problem: Problem, held: Mask, video: int, caches: Indices, room: Floats, copies: Indices
) -> tuple[int, Indices] | None:
    """A cache for the video, and what it must evict."""
    sizes = problem.sizes
    swaps = []
    for cache in caches.tolist():
        kept = np.flatnonzero(held[:, cache])
        pinned = problem.required[kept] & (copies[kept] == 1)
        spare, lacking = kept[~pinned], sizes[video] - room[cache]
        if lacking <= sizes[spare].sum():
            spare = spare[np.argsort(problem.requests_at(cache)[spare], kind="stable")]
            return cache, spare[sizes[spare].cumsum() - sizes[spare] < lacking]
        lacking -= sizes[spare].sum()
        smaller = kept[pinned & (sizes[kept] < sizes[video])]
        smaller = smaller[np.argsort(sizes[smaller], kind="stable")]
        if lacking <= sizes[smaller].sum():
            one = smaller[sizes[smaller] >= lacking][:1]
            out = one if len(one) else smaller[sizes[smaller].cumsum() - sizes[smaller] < lacking]
            swaps.append((sizes[out].sum(), cache, np.append(spare, out)))
    return min(swaps, key=lambda swap: swap[0])[1:] if swaps else None


def _choices(problem: Problem, videos: Indices, room: Floats) -> tuple[Indices, Floats]:
    """Each video's best cache that has room, and how much less its second best is worth."""
    choices, regrets = [], []
    for block, requests in problem.dense_requests(videos):
        worth = np.where(problem.sizes[block, None] <= room, requests[:, : len(room)], -np.inf)
        rows, choice = np.arange(len(block)), worth.argmax(axis=1)
        best = worth[rows, choice]
        # Videos that no open cache asks for are dealt out by free space, or all would queue at the first.
        dealt = (
            room.cumsum().searchsorted((block * 0.618034 % 1) * room.sum(), "right").clip(max=len(room) - 1)
        )
        choice = np.where(worth[rows, dealt] == best, dealt, choice)
        worth[rows, choice] = -np.inf
        choices.append(choice)
        regrets.append(best - worth.max(axis=1))
    return np.concatenate(choices), np.concatenate(regrets)


def _exactly(size: float) -> str:
    return f"{format_size(size)} ({size:.0f} bytes)" if size >= 1000 else format_size(size)

"""Local-Greedy, after Borst, Gupta and Walid: each cache in turn keeps what helps the whole network most."""

import numpy as np

from planner.model.demand import Floats, Indices, Mask
from planner.model.outcome import Progress, quiet
from planner.placement.knapsack import Limit, packings, ranked, shortlist, take_in_order
from planner.placement.problem import MoveLimit, Problem, blocks
from planner.placement.value import value_of

_MAX_SWEEPS = 100
_NEGLIGIBLE_GAIN = 2e-5


def take_turns(
    problem: Problem,
    held: Mask,
    limit: MoveLimit | None = None,
    move_price: float = 0,
    progress: Progress = quiet,
) -> Mask:
    """Improve a feasible placement until a whole sweep gains next to nothing. No turn makes it worse.

    For cost and videos of one size, the result saves at least half of what the best placement saves, and
    three quarters if all nodes are alike. A sweep costs caches × demand entries.
    """
    turns = _Turns(problem, held.copy(order="F"), limit, move_price)
    value = value_of(problem, held)
    for sweep in range(1, _MAX_SWEEPS + 1):
        gain = sum(turns.take(cache) for cache in problem.caches)
        value += gain if problem.objective == "hits" else -gain
        progress(f"local sweep {sweep}: {problem.objective} {value:.6g}")
        if gain <= _NEGLIGIBLE_GAIN * abs(value):
            break
    return turns.held


class _Turns:
    def __init__(self, problem: Problem, held: Mask, limit: MoveLimit | None, move_price: float) -> None:
        self._problem, self.held, self._limit, self._move_price = problem, held, limit, move_price
        self._copies = held.sum(axis=1)
        self._savings = _Savings(problem, held) if problem.objective == "cost" else None
        self._budget = limit.budget - limit.spent(problem.sizes, held) if limit else 0.0

    def take(self, cache: int) -> float:
        """One cache's turn. Returns what the network gained."""
        problem, sizes, now = self._problem, self._problem.sizes, self.held[:, cache]
        worth = self._savings.per_byte(cache) if self._savings else problem.requests_at(cache)
        pinned = now & problem.required & (self._copies == 1)
        limits: list[Limit] = [(sizes, problem.storage[cache] - sizes[pinned].sum())]
        wanted = worth * ~pinned
        order = ranked(wanted, shortlist(problem.storage[cache], sizes))
        unlisted = now & (wanted > 0)
        unlisted[order] = False
        order = np.append(order, ranked(wanted * unlisted))
        if self._limit:
            missing = self._limit.missing(cache)
            moves = sizes * missing
            limits.append((moves, max(self._budget + moves[now & ~pinned].sum(), 0)))
            order = order[np.argsort((self._move_price * missing - worth)[order], kind="stable")]
        gains = worth * sizes
        topped_up = take_in_order(np.append(order[now[order]], order[~now[order]]), *limits)
        chosen = max(topped_up, *packings(order, gains, *limits), key=lambda videos: gains[videos].sum())
        new = pinned.copy()
        new[chosen] = True
        changed = np.flatnonzero(new != now)
        signs = np.where(new[changed], 1, -1)
        if (gain := float(gains[changed] @ signs)) <= 1e-12 * gains[changed].sum():
            return 0.0
        self.held[:, cache] = new
        self._copies[changed] += signs
        if self._limit:
            self._budget -= float(moves[changed] @ signs)
        if self._savings:
            self._savings.update(changed)
        return gain


class _Savings:
    """Keeps the two cheapest sources of every demand entry, from which any cache's savings follow at once."""

    def __init__(self, problem: Problem, held: Mask) -> None:
        self._problem, self._held, self._nodes = problem, held, problem.requests.indices
        self._videos = np.repeat(np.arange(len(held)), np.diff(problem.requests.indptr))
        self._cheapest = np.tile(problem.origin_cost[self._nodes], (2, 1))
        self.update(np.flatnonzero(held.any(axis=1)))

    def per_byte(self, cache: int) -> Floats:
        """What a copy of each video here saves, given all the other caches."""
        cost = self._problem.peer_cost[:, cache][self._nodes]
        first, second = self._cheapest
        without = np.where(self._held[:, cache][self._videos] & (cost == first), second, first)
        saved = self._problem.requests.data * np.maximum(without - cost, 0)
        return np.bincount(self._videos, saved, minlength=len(self._held)).astype(float)

    def update(self, videos: Indices) -> None:
        changed = np.zeros(len(self._held), dtype=bool)
        changed[videos] = True
        entries = np.flatnonzero(changed[self._videos])
        for block in blocks(len(entries), self._held.shape[1]):
            some = entries[block]
            origin = self._problem.origin_cost[self._nodes[some], None]
            costs = np.where(
                self._held[self._videos[some]], self._problem.peer_cost[self._nodes[some]], origin
            )
            self._cheapest[:, some] = np.sort(np.hstack([costs, origin]), axis=1)[:, :2].T

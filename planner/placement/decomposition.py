"""The best fractional placement and its proof, by Dantzig-Wolfe decomposition.

Only storage ties the videos together. With a price on each cache's bytes every video can be placed alone,
and what they lose and pay in all, less the worth of the storage, is a bound on any placement.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from planner.model.demand import Floats, Indices
from planner.model.outcome import NoFeasiblePlan, Progress, SolverFailed, quiet, relative_gap
from planner.placement.master import Master, Proposal, Resources, unblend
from planner.placement.pricing import Block, Pricer, pricer
from planner.placement.problem import MoveLimit, Problem, blocks
from planner.placement.rings import Rings

TOLERANCE = 1e-5
_GROUPS = 128
_MAX_ROUNDS = 500
_FEASIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Relaxation:
    stored: csr_array
    bound: float
    """In the objective's own sense: no placement has more hits, or less cost."""
    prices: Floats
    """What one more byte in each cache would be worth."""
    move_price: float


def relax(
    problem: Problem, limit: MoveLimit | None = None, scheduler: str | None = None, progress: Progress = quiet
) -> Relaxation:
    """Solve the placement LP to a relative gap of `TOLERANCE`.

    A round costs videos × nodes for hits, and videos × rings × a few pivots for cost. Expect tens.
    """
    order = _alike_together(problem)
    edges = np.linspace(0, len(order), min(_GROUPS, len(order)) + 1).astype(int)
    old = limit.old[order] if limit else None
    limits = np.append(problem.storage, limit.budget) if limit else problem.storage
    traffic = problem.sizes @ problem.requests
    worst = float(traffic @ problem.origin_cost)
    span = (traffic.sum() if problem.objective == "hits" else worst) or 1.0
    resources = Resources(limits, problem.sizes[order], old, loss_unit=span / 1e4)
    batches = _blocks(problem, order, edges, old)
    with pricer(batches, scheduler) as price:
        search = _PriceSearch(price, len(batches), resources, edges, _first_price(problem))
        for number in range(1, _MAX_ROUNDS + 1):
            gap = search.step()
            if search.bound > worst + TOLERANCE * span:
                raise NoFeasiblePlan("no placement keeps a copy of every required video within --max-move")
            progress(f"pricing round {number}: bound {abs(search.bound):.6g}, about {gap:.3%} to go")
            if search.finished:
                break
        else:
            search.give_up()
    stored = unblend(search.master, resources, search.ceiling)[np.argsort(order)]
    bound, move_price = search.bound, 0.0
    if old is not None:
        # Moves are counted as (1 − old) × new, which is at most old × (1 − old) too much.
        move_price = float(search.prices[-1])
        bound -= move_price * float(resources.sizes @ (old - old.power(2)).sum(axis=1))
    bound = -bound if problem.objective == "hits" else max(bound, 0.0)
    return Relaxation(stored, bound, search.prices[: len(problem.storage)], move_price)


class _PriceSearch:
    """Box-step: the master may move the prices only so far from the best ones yet."""

    def __init__(
        self, price: Pricer, batches: int, resources: Resources, edges: Indices, guess: float
    ) -> None:
        self._price, self._resources, self._edges = price, resources, edges
        self._bases: list[Indices | None] = [None] * batches
        self._random = np.random.default_rng(0)
        self._guess, self._radius = guess, 0.25
        self.master = Master(resources, len(edges) - 1)
        self.prices = np.full(len(resources.limits), guess)
        self.bound = self._propose(self.prices)
        self.finished, self._stalled = False, True

    @property
    def ceiling(self) -> Floats:
        """Prices so high that the master overflows only if it has no other way."""
        return np.full_like(self.prices, 1e3 * (self.prices.max() + self._guess))

    def step(self) -> float:
        """One round. Returns the relative gain that the master still saw."""
        reach = self._radius * (self.prices + self.prices.mean() / 10 + self._guess / 1000)
        lowest, highest = np.maximum(self.prices - reach, 0), self.prices + reach
        blend = self.master.solve(lowest, highest)
        hoped = blend.loss + blend.payments - self.bound
        gap = relative_gap(self.bound + hoped, self.bound)
        if self._within_tolerance(self.bound + hoped):
            whole = self.master.solve(np.zeros_like(lowest), self.ceiling)
            self.finished = whole.overflow <= _FEASIBLE and self._within_tolerance(whole.loss)
            if self.finished:
                return gap
        bound = self._propose(blend.prices)
        gained = bound - self.bound
        if gained > 0:
            self.bound, self.prices = bound, blend.prices
        if gained >= hoped / 2:
            self._radius = min(self._radius * 2, 4)
        elif gained <= 0:
            self._radius = max(self._radius / 2, 1e-4)
            if self._stalled:
                self._shake(reach)
        self._stalled = gained <= 0
        return gap

    def give_up(self) -> None:
        """Settle for the blend at hand. Its bound is as valid, and the plan states the wider gap."""
        if self.master.solve(np.zeros_like(self.prices), self.ceiling).overflow > _FEASIBLE:
            raise SolverFailed(f"the decomposition found no feasible blend in {_MAX_ROUNDS} rounds")

    def _within_tolerance(self, loss: float) -> bool:
        return loss - self.bound <= max(TOLERANCE * abs(loss), 1e-6 * self._resources.loss_unit)

    def _shake(self, reach: Floats) -> None:
        """Where caches are alike, all videos rush to the cheapest. Varied prices spread the groups out."""
        noise = self._random.uniform(-0.5, 0.5, (len(self._edges) - 1, len(reach)))
        self._propose(np.abs(self.prices + reach * noise))

    def _propose(self, prices: Floats) -> float:
        """Give the master each group's best placement. Returns the bound, if all had the same prices."""
        by_group = np.broadcast_to(prices, (len(self._edges) - 1, len(self._resources.limits)))
        priced = self._price(by_group, self._bases)
        self._bases = [batch.bases for batch in priced]
        stored = csr_array(vstack([batch.stored for batch in priced]))
        whole = Proposal(0, stored, np.concatenate([batch.losses for batch in priced]))
        self.master.add(list(enumerate(whole.piece(*ends) for ends in itertools.pairwise(self._edges))))
        return sum(batch.bound for batch in priced) - float(by_group[0] @ self._resources.limits)


def _alike_together(problem: Problem) -> Indices:
    """Videos by their busiest node, then by requests, so that each group turns on few of the prices."""
    everything = np.arange(len(problem.videos))
    busiest = np.concatenate([block.argmax(axis=1) for _, block in problem.dense_requests(everything)])
    return np.lexsort((problem.requests.sum(axis=1), busiest))


def _blocks(problem: Problem, order: Indices, edges: Indices, old: csr_array | None) -> list[Block]:
    groups = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    rings = Rings.around(problem.peer_cost, problem.origin_cost) if problem.objective == "cost" else None
    width = max(rings.members.shape[1], len(problem.storage) ** 2 // 4) if rings else len(problem.nodes)
    return [
        Block(
            problem.requests[order[rows]],
            problem.sizes[order[rows]],
            problem.required[order[rows]],
            groups[rows],
            None if old is None else old[rows],
            rings,
        )
        for rows in blocks(len(order), width)
    ]


def _first_price(problem: Problem) -> float:
    """A rough guess: the worth of the last copy that fits, were all the storage in one place."""
    worth = problem.requests.data
    if problem.objective == "cost":
        nearby = problem.peer_cost.mean(axis=1)
        first_copies = problem.requests @ (problem.origin_cost - nearby)
        worth = np.append(worth * nearby[problem.requests.indices], first_copies)
    worth = worth[worth > 0]
    if not len(worth):
        return 1.0
    rank = max(len(worth) - 1 - int(problem.storage.sum() / problem.sizes.mean()), 0)
    worth.partition(rank)
    return float(worth[rank])

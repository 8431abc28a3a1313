"""The master problem of the decomposition: the best blend of the placements proposed for each group."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from planner.linear import LinearProgram
from planner.model.demand import Floats, Indices

_IDLE_SOLVES = 12
_PIECES = 4
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Proposal:
    """A placement of the videos from `start` on, with the loss of each."""

    start: int
    stored: csr_array
    losses: Floats

    def piece(self, start: int, end: int) -> "Proposal":
        return Proposal(self.start + start, self.stored[start:end], self.losses[start:end].copy())


@dataclass(frozen=True, eq=False)
class Resources:
    """What the videos compete for: each cache's storage, then the bytes that may move if `old` is given."""

    limits: Floats
    sizes: Floats
    old: csr_array | None
    loss_unit: float
    """A loss that counts as 1 in the master, whose tolerances are absolute."""

    @property
    def units(self) -> Floats:
        return self.limits.clip(min=self.sizes.mean())

    def used_by(self, proposal: Proposal) -> Floats:
        videos = slice(proposal.start, proposal.start + len(proposal.losses))
        stored = proposal.stored
        weighted = stored.data * np.repeat(self.sizes[videos], np.diff(stored.indptr))
        used = np.bincount(stored.indices, weighted, minlength=stored.shape[1])
        if self.old is None:
            return used.astype(float)
        kept = self.sizes[videos] @ self.old[videos].multiply(stored).sum(axis=1)
        return np.append(used, max(used.sum() - kept, 0))


@dataclass(frozen=True)
class Blend:
    loss: float
    payments: float
    """For what is used beyond the limits, less the reward for what is left over."""
    overflow: float
    """The most that any limit is passed by, as a share of it."""
    prices: Floats


class Master:
    """Limits are soft: a byte beyond costs the highest price allowed, and one left over earns the lowest.

    That keeps the duals inside a box, without which they would swing wildly from round to round.
    """

    def __init__(self, resources: Resources, groups: int) -> None:
        self._resources, self._count = resources, len(resources.limits)
        limits = np.append(resources.limits / resources.units, np.ones(groups))
        self._program = LinearProgram(limits, limits)
        slack = np.eye(len(limits), self._count)
        self._program.add_columns(np.zeros(2 * self._count), np.hstack([-slack, slack]))
        self._groups = groups
        self._columns: list[tuple[int, Proposal]] = []
        self._idle: Indices = np.zeros(0, dtype=np.intp)
        self._weights: Floats = np.zeros(0)

    def add(self, proposals: Sequence[tuple[int, Proposal]]) -> None:
        """Each with the number of its group."""
        stale = self._idle > _IDLE_SOLVES
        self._program.delete_columns(2 * self._count + np.flatnonzero(stale))
        self._columns = [*itertools.compress(self._columns, ~stale), *proposals]
        self._idle = np.append(self._idle[~stale], np.zeros(len(proposals), dtype=np.intp))
        used = (
            np.array([self._resources.used_by(proposal) for _, proposal in proposals]) / self._resources.units
        )
        places = [group for group, _ in proposals], np.arange(len(proposals))
        membership = csc_array((np.ones(len(proposals)), places), shape=(self._groups, len(proposals)))
        losses = [proposal.losses.sum() / self._resources.loss_unit for _, proposal in proposals]
        self._program.add_columns(losses, vstack([csc_array(used.T), membership]))

    def solve(self, lowest: Floats, highest: Floats) -> Blend:
        scale = self._resources.units / self._resources.loss_unit
        slack_costs = np.append(highest * scale, -lowest * scale)
        self._program.set_costs(slack_costs)
        found = self._program.solve()
        slack, self._weights = np.split(found.weights, [2 * self._count])
        self._idle = np.where(self._weights > 0, 0, self._idle + 1)
        payments = float(slack @ slack_costs) * self._resources.loss_unit
        prices = (-found.duals[: self._count] / scale).clip(lowest, highest)
        loss = found.value * self._resources.loss_unit - payments
        return Blend(loss, payments, float(slack[: self._count].max()), prices)

    def chosen(self) -> list[list[tuple[float, Proposal]]]:
        """For each group, the proposals in the last blend, with their weights."""
        groups: list[list[tuple[float, Proposal]]] = [[] for _ in range(self._groups)]
        for weight, (group, proposal) in zip(self._weights.tolist(), self._columns, strict=True):
            if weight > _NEGLIGIBLE:
                groups[group].append((weight, proposal))
        return groups


def unblend(master: Master, resources: Resources, highest: Floats) -> csr_array:
    """The last blend as a placement, in which at most one video for each resource is still a blend.

    A basic solution blends that few groups. So those are cut into pieces and blended again, until each piece
    is one video. The loss can only fall.
    """
    settled: list[Proposal] = []
    while True:
        blended, limits = [], resources.limits
        for choice in master.chosen():
            if len(choice) == 1:
                settled.append(choice[0][1])
                limits = limits - resources.used_by(choice[0][1])
            else:
                blended.append(choice)
        if all(len(choice[0][1].losses) == 1 for choice in blended):
            break
        pieces = [piece for choice in blended for piece in _cut([proposal for _, proposal in choice])]
        resources = Resources(limits, resources.sizes, resources.old, resources.loss_unit)
        master = Master(resources, len(pieces))
        master.add([(group, proposal) for group, options in enumerate(pieces) for proposal in options])
        master.solve(np.zeros_like(highest), highest)
    parts = {proposal.start: proposal.stored.astype(float) for proposal in settled}
    for choice in blended:
        parts[choice[0][1].start] = sum(weight * proposal.stored for weight, proposal in choice)
    return csr_array(vstack([parts[start] for start in sorted(parts)]))


def _cut(options: Sequence[Proposal]) -> list[list[Proposal]]:
    edges = np.unique(np.linspace(0, len(options[0].losses), _PIECES + 1).astype(int)).tolist()
    return [[option.piece(*ends) for option in options] for ends in itertools.pairwise(edges)]

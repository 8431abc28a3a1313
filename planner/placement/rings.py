"""Where to keep one video at given storage prices, solved exactly for thousands of videos at once.

A ring is the set of caches within some cost of a node. A request pays for each step outwards until the
caches inside hold the whole video. So the subproblem is, over the stored fractions x:

    minimise  prices · x  +  Σ over rings of  weight(ring) × max(0, 1 − x(ring))

Its dual is a packing: maximise Σ z, with 0 ≤ z(ring) ≤ weight(ring), and the z of the rings through a cache
at most that cache's price. The matrix of that program is the same for every video, so one dual simplex can
pivot them all together, each from the basis that it ended with at the last prices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from planner.model.demand import Floats, Indices, Mask

_MAX_PIVOTS_PER_CACHE = 30
_TIE_BREAK = 1e-7


@dataclass(frozen=True, eq=False)
class Rings:
    members: Floats
    """Caches × rings: 1 where the cache is in the ring."""
    steps: Floats
    """Nodes × rings: what a request pays if the ring does not hold the video."""

    @classmethod
    def around(cls, peer_cost: Floats, origin_cost: Floats) -> "Rings":
        """Nodes that have a ring in common share it: with equal costs there are only caches + 1."""
        numbers: dict[bytes, int] = {}
        steps, nodes, rings = [], [], []
        for node, costs in enumerate(peer_cost):
            levels = np.unique(np.append(costs, origin_cost[node]))
            for inner, outer in zip([-np.inf, *levels], levels, strict=False):
                steps.append(outer - max(inner, 0))
                nodes.append(node)
                rings.append(numbers.setdefault((costs <= inner).tobytes(), len(numbers)))
        members = np.array([np.frombuffer(ring, dtype=bool) for ring in numbers], dtype=float).T
        return cls(members, csr_array((steps, (nodes, rings))).toarray())

    def weights(self, requests: Floats) -> Floats:
        """Videos × rings, from videos × nodes."""
        return requests @ self.steps

    def cost(self, weights: Floats, stored: Floats) -> Floats:
        """The cost per byte of each video."""
        return np.asarray(np.einsum("vr,vr->v", weights, np.maximum(1 - stored @ self.members, 0)))

    def empty_bases(self, videos: int) -> Indices:
        """The bases of slack columns, which stand for keeping nothing."""
        caches, rings = self.members.shape
        return np.tile(np.arange(rings, rings + caches, dtype=np.int32), (videos, 1))

    def solve(self, weights: Floats, prices: Floats, bases: Indices) -> tuple[Floats, Floats, Indices]:
        """For each video: the best fractions, a proved lower bound on its subproblem, and the new basis."""
        stored, bound = np.zeros_like(prices), weights.sum(axis=1)
        bases = bases.copy()
        # Keeping nothing is best unless some cache would save more than its price.
        videos = np.flatnonzero((weights @ self.members.T > prices).any(axis=1))
        simplex = _Simplex(self, weights[videos], prices[videos], bases[videos])
        for pivots_left in range(_MAX_PIVOTS_PER_CACHE * len(self.members), -1, -1):
            done = simplex.settled() | (pivots_left == 0)
            if done.any():
                finished, videos = videos[done], videos[~done]
                stored[finished], bound[finished], bases[finished] = simplex.take(done)
            if not len(videos):
                break
            simplex.pivot()
        return stored, bound, bases

    @cached_property
    def _columns(self) -> Floats:
        return np.hstack([self.members, np.eye(len(self.members))])

    @cached_property
    def _profits(self) -> Floats:
        """Not quite 1, so that no pivot is degenerate. Small rings come first, as in dual ascent."""
        caches, rings = self.members.shape
        noise = np.random.default_rng(0).random(rings)
        return np.append(1 + _TIE_BREAK * (noise - self.members.sum(axis=0)), np.zeros(caches))


class _Simplex:
    """The dual simplex with bound flipping, on the videos that are not yet solved."""

    def __init__(self, rings: Rings, weights: Floats, prices: Floats, bases: Indices) -> None:
        self._columns, self._profits, self._rings = rings._columns, rings._profits, weights.shape[1]
        scale = weights.sum(axis=1, keepdims=True) + prices.max(axis=1, keepdims=True)
        self._upper = np.hstack([weights, np.broadcast_to(1e6 * scale, prices.shape)])
        self._prices, self._bases, self._tolerance = prices, bases, 1e-11 * scale[:, 0]
        keys = np.ascontiguousarray(bases).view(f"V{bases.shape[1] * bases.itemsize}").ravel()
        _, first, alike = np.unique(keys, return_index=True, return_inverse=True)
        self._inverse = np.linalg.inv(self._columns.T[bases[first]].transpose(0, 2, 1))[alike]

    def settled(self) -> Mask:
        """Work out each basis's solution, and say which are feasible and so optimal."""
        rows = np.arange(len(self._bases))[:, None]
        self._reduced = self._profits - self._times_inverse(self._profits[self._bases]) @ self._columns
        self._reduced[rows, self._bases] = 0
        at_upper = self._upper[:, : self._rings] * (self._reduced[:, : self._rings] > 0)
        left = self._prices - at_upper @ self._columns[:, : self._rings].T
        self._basic = (self._inverse @ left[:, :, None])[:, :, 0]
        self._excess = np.maximum(-self._basic, self._basic - self._upper[rows, self._bases])
        return np.asarray(self._excess.max(axis=1) <= self._tolerance)

    def take(self, done: Mask) -> tuple[Floats, Floats, Indices]:
        """Remove these videos, and return their fractions, bounds and bases."""
        bases, upper = self._bases[done], self._upper[done]
        packing = upper * (self._reduced[done] > 0)
        np.put_along_axis(packing, bases, self._basic[done], axis=1)
        packing = packing.clip(0, upper)[:, : self._rings]
        # Fractions are at most 1, so the bound holds for any packing once its overflow is taken off.
        overflow = np.maximum(packing @ self._columns[:, : self._rings].T - self._prices[done], 0)
        stored = ((bases < self._rings)[:, None, :] @ self._inverse[done])[:, 0].round(12).clip(0, 1)
        self._upper, self._prices, self._bases = self._upper[~done], self._prices[~done], self._bases[~done]
        self._inverse, self._tolerance = self._inverse[~done], self._tolerance[~done]
        self._reduced, self._basic, self._excess = (
            self._reduced[~done],
            self._basic[~done],
            self._excess[~done],
        )
        return stored, packing.sum(axis=1) - overflow.sum(axis=1), bases

    def pivot(self) -> None:
        rows = np.arange(len(self._bases))
        steepness = self._excess / np.sqrt(np.einsum("vij,vij->vi", self._inverse, self._inverse))
        leaving = steepness.argmax(axis=1)
        direction = self._inverse[rows, leaving]
        slopes = (direction * -np.sign(self._basic[rows, leaving])[:, None]) @ self._columns
        slopes[rows[:, None], self._bases] = 0
        # Walk along the direction past each column whose reduced cost changes sign, while that still pays.
        crossing = np.where(self._reduced > 0, slopes, -slopes) > 1e-7
        distance = np.divide(self._reduced, slopes, out=np.full_like(slopes, np.inf), where=crossing)
        order = distance.argsort(axis=1)[:, : crossing.sum(axis=1).max(initial=1)]
        paid = np.take_along_axis(self._upper * np.abs(slopes) * crossing, order, axis=1).cumsum(axis=1)
        needed = np.minimum(self._excess[rows, leaving] - self._tolerance / 2, paid[:, -1])
        entering = order[rows, (paid >= needed[:, None]).argmax(axis=1)]
        column = (self._inverse @ self._columns.T[entering][:, :, None])[:, :, 0]
        direction /= column[rows, leaving][:, None]
        self._inverse -= column[:, :, None] * direction[:, None, :]
        self._inverse[rows, leaving] = direction
        self._bases[rows, leaving] = entering

    def _times_inverse(self, vectors: Floats) -> Floats:
        return (vectors[:, None, :] @ self._inverse)[:, 0]

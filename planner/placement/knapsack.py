"""The greedy knapsack that every whole-video method fills its caches with."""

import numpy as np

from planner.model.demand import Floats, Indices

Limit = tuple[Floats, float]
"""The weight of each item, and the capacity."""

_CORE = 12
_SUBSETS = (np.arange(2**_CORE)[:, None] >> np.arange(_CORE) & 1).astype(float)


def ranked(worth: Floats, most: int | None = None) -> Indices:
    """The positions of the positive values, largest first. `most` keeps that many, and those that tie."""
    positive = np.flatnonzero(worth > 0)
    if most is not None and most < len(positive):
        positive = np.flatnonzero(worth >= np.partition(worth[positive], -most)[-most])
    return positive[np.argsort(-worth[positive], kind="stable")]


def shortlist(room: float, sizes: Floats) -> int:
    """How many videos are worth ranking for this much room: past them, only slivers could be filled."""
    return 4 * int(room / sizes.mean()) + 1000


def take_in_order(items: Indices, *limits: Limit) -> Indices:
    """Go through the items and take each one that still fits.

    With one limit and items ranked by worth per unit of weight, this is within one item of the best.
    """
    taken = [items[:0]]
    weights, room = [weight for weight, _ in limits], [capacity for _, capacity in limits]
    while True:
        for weight, left in zip(weights, room, strict=True):
            items = items[weight[items] <= left]
        if not len(items):
            return np.concatenate(taken)
        totals = [weight[items].cumsum() for weight in weights]
        count = min(int(total.searchsorted(left, "right")) for total, left in zip(totals, room, strict=True))
        room = [left - total[count - 1] for total, left in zip(totals, room, strict=True)]
        taken.append(items[:count])
        items = items[count:]


def packings(order: Indices, gains: Floats, *limits: Limit) -> list[Indices]:
    """The greedy choice, and one that tries every subset of the items around the first that did not fit."""
    greedy = take_in_order(order, *limits)
    if len(greedy) == len(order):
        return [greedy]
    refused = int(np.append(greedy != order[: len(greedy)], True).argmax())
    start = max(refused - _CORE // 2, 0)
    sure, core, rest = np.split(order, [start, start + _CORE])
    subsets = _SUBSETS[: 2 ** len(core), : len(core)]
    fits = np.all([subsets @ weight[core] <= room - weight[sure].sum() for weight, room in limits], axis=0)
    best = subsets[np.where(fits, subsets @ gains[core], -1).argmax()] > 0
    return [greedy, take_in_order(np.concatenate([sure, core[best], rest]), *limits)]

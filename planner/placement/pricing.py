"""The subproblems of the decomposition: each video's best placement when storage has a price.

Both objectives are minimised here, as a loss: the cost, or minus the hits.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from planner.model.demand import Floats, Indices, Mask
from planner.model.files import InputError
from planner.model.outcome import SolverFailed
from planner.placement.rings import Rings


@dataclass(frozen=True, eq=False)
class Block:
    """Videos that are priced in one batch. `rings` is None for hits, and `old` without a limit on moves."""

    requests: csr_array
    sizes: Floats
    required: Mask
    groups: Indices
    old: csr_array | None
    rings: Rings | None


@dataclass(frozen=True, eq=False)
class Priced:
    stored: csr_array
    losses: Floats
    """By video, without what it pays for storage."""
    bound: float
    """No placement of these videos has a lower loss plus payments."""
    bases: Indices | None


Pricer = Callable[[Floats, Sequence[Indices | None]], list[Priced]]


def price(block: Block, bases: Indices | None, group_prices: Floats) -> Priced:
    """`group_prices` has a row for each group: the price of a byte in each cache, then of a byte moved."""
    prices = group_prices[block.groups]
    if block.old is not None:
        prices = prices[:, :-1] + prices[:, -1:] * (1 - block.old.toarray())
    if block.rings is None:
        return _price_hits(block, prices)
    weights = block.rings.weights(block.requests.toarray())
    start = block.rings.empty_bases(len(weights)) if bases is None else bases
    stored, bounds, bases = block.rings.solve(weights, prices, start)
    losses = block.sizes * block.rings.cost(weights, stored)
    return Priced(csr_array(stored), losses, float(block.sizes @ bounds), bases)


def _price_hits(block: Block, prices: Floats) -> Priced:
    """A video goes wherever it earns its price, and a required one at least to where it loses least."""
    videos, caches = prices.shape
    requests = block.requests.toarray()[:, :caches]
    profits = requests - prices
    held = profits > 0
    held[np.arange(videos), profits.argmax(axis=1)] |= block.required
    video, cache = np.divmod(np.flatnonzero(held).astype(np.int32), caches)
    losses = -block.sizes * np.bincount(video, requests[video, cache], minlength=videos)
    stored = csr_array((np.ones(len(video), dtype=bool), (video, cache)), shape=held.shape)
    return Priced(stored, losses, -float(block.sizes[video] @ profits[video, cache]), None)


@contextmanager
def pricer(blocks: Sequence[Block], scheduler: str | None) -> Iterator[Pricer]:
    """Prices all the blocks: in this process, or on the Dask cluster at `scheduler`, with the same result."""
    if scheduler is None:
        yield lambda prices, bases: [price(*pair, prices) for pair in zip(blocks, bases, strict=True)]
        return
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install reelmesh[dask]") from None
    try:
        with distributed.Client(scheduler, timeout=10, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            # Through the scheduler only: the workers' addresses are not ones that the operator gave.
            sent = client.scatter(list(blocks), hash=False, direct=False)
            yield lambda prices, bases: client.gather(
                client.map(price, sent, bases, group_prices=prices, pure=False), direct=False
            )
    except (OSError, ValueError, distributed.KilledWorker, distributed.CancelledError) as error:
        raise SolverFailed(f"the Dask cluster at {scheduler}: {error}") from None

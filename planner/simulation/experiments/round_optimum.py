"""One round solved centrally: for the least total delay, or for the least peak utilisation."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog, minimize_scalar
from scipy.sparse import csr_array, hstack

from planner.model.demand import Floats
from planner.model.outcome import SolverFailed

_GAP = 1e-6
_MAX_STEPS = 2000


class Round:
    """Each request may be split among its paths, a path being the numbers of its links.

    The links carry `background` already, and must be able to carry the round however it is routed.
    """

    def __init__(
        self, requests: Sequence[Sequence[Sequence[int]]], rate: float, capacity: Floats, background: Floats
    ) -> None:
        paths = [path for choices in requests for path in choices]
        links, columns = zip(*((link, n) for n, path in enumerate(paths) for link in path), strict=True)
        shape = len(capacity), len(paths)
        self._uses = csr_array((np.full(len(links), rate), (links, columns)), shape=shape)
        self._request_of = np.repeat(np.arange(len(requests)), [len(choices) for choices in requests])
        self._first_paths = np.flatnonzero(np.diff(self._request_of, prepend=-1))
        self._capacity, self._background = capacity, background

    def least_delay(self) -> Floats:
        """The link loads that minimise Σ load / (capacity − background − load), by Frank-Wolfe.

        It stops when the linear bound proves the cost to be within `_GAP` of the optimum.
        """
        free = self._capacity - self._background

        def cost(loads: Floats) -> float:
            return float((loads / (free - loads)).sum())

        loads = self._cheapest(1 / free)
        for _ in range(_MAX_STEPS):
            slope = free / (free - loads) ** 2
            move = self._cheapest(slope) - loads
            if -slope @ move <= _GAP * cost(loads):
                return loads
            along = minimize_scalar(
                lambda step, start, move: cost(start + step * move), bounds=(0, 1), args=(loads, move)
            )
            loads = loads + along.x * move
        raise SolverFailed(f"the round's optimum was not proved in {_MAX_STEPS} steps")

    def least_peak(self) -> Floats:
        """Link loads with the lowest maximum utilisation: one of many, whichever the LP solver ends on."""
        links, paths = self._uses.shape
        whole = csr_array((np.ones(paths), (self._request_of, np.arange(paths))))
        whole.resize(len(self._first_paths), paths + 1)
        solution = linprog(
            np.append(np.zeros(paths), 1),
            A_ub=hstack([self._uses / self._capacity[:, None], -np.ones((links, 1))]),
            b_ub=-self._background / self._capacity,
            A_eq=whole,
            b_eq=np.ones(len(self._first_paths)),
        )
        if not solution.success:
            raise SolverFailed(f"min-max utilisation: {solution.message}")
        return np.asarray(self._uses @ solution.x[:-1])

    def _cheapest(self, prices: Floats) -> Floats:
        """The loads when every request takes its cheapest path."""
        taken = np.zeros(len(self._request_of))
        taken[np.lexsort((prices @ self._uses, self._request_of))[self._first_paths]] = 1
        return np.asarray(self._uses @ taken)

"""A placement problem as arrays: the one form that all the methods read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csc_array, csr_array

from planner.model.demand import Demand, Floats, Indices, Mask
from planner.model.topology import Topology

Objective = Literal["hits", "cost"]

BLOCK_CELLS = 100_000
"""Demand is stored sparse and made dense this many cells at a time, which a CPU's cache can hold."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A placement is a videos × caches matrix: `held` if it is of flags, `stored` if it is of fractions."""

    objective: Objective
    nodes: Sequence[str]
    """The caches, then the nodes that have viewers but no storage."""
    videos: Sequence[str]
    sizes: Floats
    requests: csr_array
    """Videos × nodes."""
    storage: Floats
    peer_cost: Floats
    """Nodes × caches. Never above the node's origin cost, since the origin would be asked instead."""
    origin_cost: Floats
    required: Mask
    """The videos that must have a copy in some cache."""

    @property
    def caches(self) -> range:
        return range(len(self.storage))

    def nothing_held(self) -> Mask:
        return np.zeros((len(self.videos), len(self.storage)), dtype=bool, order="F")

    def room(self, held: Mask) -> Floats:
        used: Floats = np.array([self.sizes[held[:, cache]].sum() for cache in self.caches])
        return self.storage - used

    def requests_at(self, node: int) -> Floats:
        """By video."""
        start, end = self._by_node.indptr[node : node + 2]
        requests = np.zeros(len(self.videos))
        requests[self._by_node.indices[start:end]] = self._by_node.data[start:end]
        return requests

    def dense_requests(self, videos: Indices, width: int = 0) -> Iterator[tuple[Indices, Floats]]:
        """These videos' rows, a block at a time. `width` is the cells of work that each row will cause."""
        for block in blocks(len(videos), width or len(self.nodes)):
            yield videos[block], self.requests[videos[block]].toarray()

    @cached_property
    def _by_node(self) -> csc_array:
        return self.requests.tocsc()


@dataclass(frozen=True, eq=False)
class MoveLimit:
    """A budget for the bytes that nodes must fetch to get from the `old` placement to the new one."""

    old: csr_array
    budget: float

    def missing(self, cache: int) -> Floats:
        """The fraction of each video that this cache would have to fetch."""
        return np.asarray(1 - self.old[:, [cache]].toarray().ravel())

    def spent(self, sizes: Floats, new: csr_array | Mask) -> float:
        return float(sizes @ (as_sparse(new) - self.old).maximum(0).sum(axis=1))


def as_sparse(placement: csr_array | Mask) -> csr_array:
    if not isinstance(placement, np.ndarray):
        return placement
    caches, videos = np.divmod(np.flatnonzero(placement.T).astype(np.int64), len(placement))
    places = videos.astype(np.int32), caches.astype(np.int32)
    return csr_array((np.ones(len(videos)), places), shape=placement.shape)


def blocks(rows: int, width: int) -> list[slice]:
    step = max(BLOCK_CELLS // max(width, 1), 1)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def build_problem(topology: Topology, demand: Demand, objective: Objective, cover: float = 1.0) -> Problem:
    """`cover` is the share of the library's bytes, most requested first, that `hits` must keep a copy of."""
    viewers = demand.nodes_in(topology)
    for spelling, name in zip(demand.nodes, viewers, strict=True):
        if cause := _cut_off(topology, name, objective):
            raise demand.error(spelling, None, cause)
    caches = sorted(node.name for node in topology.caches if node.storage)
    nodes = caches + sorted(set(viewers) - set(caches))
    origin_cost, peer_cost = np.zeros(len(nodes)), np.zeros((len(nodes), len(caches)))
    position = {name: index for index, name in enumerate(nodes)}
    if objective == "cost":
        for name in viewers:
            origin_cost[position[name]] = limit = topology.origin_cost(name)
            peer_cost[position[name]] = [min(topology.cost(cache, name), limit) for cache in caches]
    requests = _renumbered(demand.requests, [position[name] for name in viewers], len(nodes))
    storage = np.array([topology.nodes[name].storage for name in caches], dtype=float)
    required = _most_requested(demand, cover if objective == "hits" else 0)
    return Problem(
        objective, nodes, demand.videos, demand.sizes, requests, storage, peer_cost, origin_cost, required
    )


def _cut_off(topology: Topology, name: str, objective: Objective) -> str | None:
    if topology.origin_cost(name) < np.inf:
        return None
    if objective == "cost":
        hint = "" if topology.origins else "; the topology has none"
        return f"{name!r} is cut off from every origin, so its misses have no cost{hint}"
    if all(topology.cost(node.name, name) == np.inf for node in topology.caches if node.name != name):
        return f"{name!r} is cut off from every source" if len(topology.caches) > 1 else None
    return None


def _renumbered(requests: csr_array, columns: Sequence[int], width: int) -> csr_array:
    shape = requests.shape[0], width
    if list(columns) == list(range(len(columns))):
        return csr_array((requests.data, requests.indices, requests.indptr), shape=shape)
    indices = np.array(columns, dtype=requests.indices.dtype)[requests.indices]
    renumbered = csr_array((requests.data.copy(), indices, requests.indptr.copy()), shape=shape)
    renumbered.sum_duplicates()
    return renumbered


def _most_requested(demand: Demand, share: float) -> Mask:
    order = np.argsort(-demand.requests.sum(axis=1), kind="stable")
    total = demand.sizes[order].cumsum()
    required = np.zeros(len(order), dtype=bool)
    required[order] = total <= share * total[-1]
    return required

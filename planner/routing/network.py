"""A routing problem as arrays, and its one basic step: sending a node's requests along the shortest paths."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from planner.model.demand import Floats, Indices, Requests
from planner.model.files import InputError
from planner.model.matrix import to_matrix
from planner.model.plan import Placement
from planner.model.topology import Topology

MAX_REQUESTS = 1_000_000
NEGLIGIBLE = 1e-9


class Network:
    """Nodes are numbered by name. An arc is one direction of a link, and never leads into an origin."""

    def __init__(self, topology: Topology) -> None:
        self.names = sorted(topology.nodes)
        self.number = {name: index for index, name in enumerate(self.names)}
        arcs = sorted(
            (self.number[tail], self.number[head], link.capacity, link.cost)
            for link in topology.links
            for tail, head in (link.ends, link.ends[::-1])
            if not topology.nodes[head].origin
        )
        self.ends = [(tail, head) for tail, head, _, _ in arcs]
        self.capacity: Floats = np.array([arc[2] for arc in arcs], dtype=float)
        self.cost: Floats = np.array([arc[3] for arc in arcs], dtype=float)
        self._into: list[list[tuple[int, int]]] = [[] for _ in self.names]
        for arc, (tail, head) in enumerate(self.ends):
            self._into[head].append((arc, tail))

    def tree(self, root: int, lengths: Sequence[float]) -> dict[int, int]:
        """Each node that can reach `root`, nearest first, with the arc that it sends on.

        Ties go to fewer hops, then to the first name. A library would take longer to set up than this runs.
        """
        tree: dict[int, int] = {}
        best = {root: (0.0, 0, root, -1)}
        frontier = [best[root]]
        while frontier:
            distance, hops, node, arc = heapq.heappop(frontier)
            if node in tree:
                continue
            tree[node] = arc
            for arc, tail in self._into[node]:
                if tail not in tree:
                    offer = distance + lengths[arc], hops + 1, tail, arc
                    if tail not in best or offer < best[tail]:
                        best[tail] = offer
                        heapq.heappush(frontier, offer)
        return tree

    def utilization(self, flows: Floats) -> float:
        """Of the busiest arc. `flows`, here and throughout, is sinks × arcs."""
        return float((flows.sum(axis=0) / self.capacity).max(initial=0))

    def total_cost(self, flows: Floats) -> float:
        return float(flows.sum(axis=0) @ self.cost)


@dataclass(frozen=True, eq=False)
class Wanted:
    """What one node must fetch. Requests with the same sources are one commodity."""

    videos: list[str]
    rates: Floats
    commodity: Indices
    """By request."""
    sources: Indices
    shares: Floats
    """Commodities × sources: the most of the commodity that the source can send."""

    @property
    def commodity_rates(self) -> Floats:
        return np.bincount(self.commodity, self.rates).astype(float)


class Sink:
    """A requesting node."""

    def __init__(self, network: Network, node: int, wanted: Wanted) -> None:
        self.node, self.wanted, self._network = node, wanted, network
        rates, whole = wanted.commodity_rates, np.isin(wanted.shares, (0, 1)).all(axis=1)
        self._whole_holders = np.ascontiguousarray(wanted.shares[whole].T, dtype=np.int16)
        self._whole_rates = rates[whole]
        self._part_shares, self._part_rates = wanted.shares[~whole], rates[~whole]

    def shortest(self, lengths: Floats) -> Floats:
        """The load on each arc when every request takes its nearest sources. One tree serves them all."""
        network = self._network
        tree = network.tree(self.node, lengths.tolist())
        nearness = np.zeros(len(network.names), dtype=np.int16)
        nearness[list(tree)] = np.arange(len(tree), 0, -1)
        nearness = nearness[self.wanted.sources]
        nearest = (self._whole_holders * nearness[:, None]).max(axis=0)
        sent = np.bincount(nearest, self._whole_rates, minlength=len(tree) + 1).astype(float)
        if len(self._part_rates):
            order = np.argsort(-nearness)
            covered = np.minimum(self._part_shares[:, order].cumsum(axis=1), 1)
            sent[nearness[order]] += self._part_rates @ np.diff(covered, axis=1, prepend=0)
        passing = dict(zip(tree, sent[:0:-1].tolist(), strict=True))
        load = np.zeros(len(network.ends))
        for node, arc in reversed(tree.items()):
            if arc >= 0 and (rate := passing[node]):
                load[arc] = rate
                passing[network.ends[arc][1]] += rate
        return load


def shortest_flows(sinks: Sequence[Sink], lengths: Floats) -> Floats:
    return np.array([sink.shortest(lengths) for sink in sinks]).reshape(len(sinks), len(lengths))


def build_sinks(network: Network, topology: Topology, placement: Placement, requests: Requests) -> list[Sink]:
    """What a node holds itself needs no route, so its rates are cut by its own fractions."""
    if (count := requests.rates.nnz) > MAX_REQUESTS:
        raise InputError(f"{requests.path or 'rates'}: {count:,} requests pass the limit of {MAX_REQUESTS:,}")
    if unknown := sorted(placement.keys() - network.number.keys()):
        raise InputError(f"the placement has a node {unknown[0]!r}, which the topology lacks")
    stored = to_matrix(placement, requests.videos, network.names)
    origins = [network.number[node.name] for node in topology.origins]
    nodes = np.array([network.number[name] for name in requests.nodes_in(topology)])
    by_node, sinks = csc_array(requests.rates), []
    for node in np.unique(nodes).tolist():
        rates = by_node[:, nodes == node].sum(axis=1)
        lacking = 1 - stored[:, [node]].toarray().ravel()
        if not len(videos := np.flatnonzero((rates > 0) & (lacking > NEGLIGIBLE))):
            continue
        holders = stored[videos]
        reachable = network.tree(node, network.cost.tolist()).keys() - {node}
        sources = np.array(sorted(reachable & {*origins, *holders.indices.tolist()}), dtype=np.intp)
        shares = holders[:, sources].toarray() / lacking[videos, None]
        shares[:, np.isin(sources, origins)] = 1
        if (short := (total := shares.sum(axis=1)) < 1 - NEGLIGIBLE).any():
            video, name = (
                requests.videos[videos[short.argmax()]],
                requests.nodes[int((nodes == node).argmax())],
            )
            raise requests.error(name, video, f"{name!r} is cut off from every source of all of {video!r}")
        shares = np.ascontiguousarray(np.minimum(shares / np.minimum(total, 1)[:, None], 1))
        rows = shares.view(f"V{shares.shape[1] * shares.itemsize}").ravel()
        _, first, commodity = np.unique(rows, return_index=True, return_inverse=True)
        titles = [requests.videos[video] for video in videos.tolist()]
        wanted = Wanted(titles, (rates * lacking)[videos], commodity, sources, shares[first])
        sinks.append(Sink(network, node, wanted))
    return sinks

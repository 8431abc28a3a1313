"""Where a miss is fetched from.

LinkShare is algorithm 4 of He, Zhang, Zhao and Rangarajan, "A Collaborative Framework for In-network Video
Caching in Mobile Networks"; `latency`, `nearest` and `random` are the rules that it is compared with there.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from enum import StrEnum
from random import Random
from typing import NamedTuple

from planner.model.plan import Flow
from planner.model.topology import IMPLICIT_ORIGIN
from planner.policy.links import GAMMA, Hop, LinkLoads, queueing_delay

RESERVE = 0.1


class Selection(StrEnum):
    LINKSHARE = "linkshare"
    NEAREST = "nearest"
    LATENCY = "latency"
    RANDOM = "random"
    PLAN = "plan"


class Miss(NamedTuple):
    key: Hashable
    holders: Collection[str]
    """The peers that are up and said to have a copy."""
    rate: float
    """What the transfer will add to this node's next report: its bits over the time between reports."""
    video: str = ""


class _Leg(NamedTuple):
    hop: Hop
    capacity: float
    price: float
    avoidable: bool
    """False if the path from the origin crosses this link too, so that turning to the origin is no relief."""


class SourceSelector:
    """Ranks the sources of one node's misses. A fill tries them in order; the last is always `origin`.

    Left out are peers that cost more than the origin, and under LinkShare those behind a link with less than
    `reserve` (the paper's δ) of its capacity free. A node's parent comes just before the origin even when it
    has no copy, because it fetches for its children. Make a new selector when the topology or plan changes.
    """

    def __init__(
        self,
        rule: Selection,
        loads: LinkLoads,
        random: Random,
        *,
        reserve: float = RESERVE,
        gamma: float = GAMMA,
        flows: Iterable[Flow] = (),
    ) -> None:
        topology, node = loads.topology, loads.node
        origins = [origin.name for origin in topology.origins]
        self.origin = min(origins, key=lambda name: topology.cost(name, node), default=IMPLICIT_ORIGIN)
        self._rule, self._loads, self._random = rule, loads, random
        self._reserve, self._gamma = reserve, gamma
        self._parent = topology.nodes[node].parent
        costs = {peer.name: topology.cost(peer.name, node) for peer in topology.caches if peer.name != node}
        limit = topology.origin_cost(node)
        self._costs = {peer: cost for peer, cost in costs.items() if cost <= limit and cost < math.inf}
        # A free link can be congested too, so it counts as the cheapest of those that have a price.
        least_price = min((link.cost for link in topology.links if link.cost), default=1.0)
        self._legs = {peer: self._limited_legs(peer, least_price) for peer in self._costs}
        self._latency: dict[str, float] = {}
        self._planned: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for flow in flows:
            if flow.node == node and flow.rate > 0:
                source = self.origin if flow.path[0] in origins else flow.path[0]
                self._planned[flow.video][source] = self._planned[flow.video].get(source, 0.0) + flow.rate

    def needs_round(self, miss: Miss) -> bool:
        """Whether a miss gains by waiting for others. If not, rank it at once."""
        choices = [self._legs[peer] for peer in miss.holders if peer in self._legs]
        # Where no link on the way has a capacity, one choice cannot bear on another.
        return self._rule is Selection.LINKSHARE and len(choices) > 1 and any(choices)

    def rank_round(self, misses: Iterable[Miss]) -> dict[Hashable, list[str]]:
        """The sources for each key. Misses of one key are one transfer; those with least choice go first."""
        merged = {miss.key: miss for miss in misses}
        return {miss.key: self.rank(miss) for miss in sorted(merged.values(), key=lambda m: len(m.holders))}

    def rank(self, miss: Miss) -> list[str]:
        """The sources for one miss. Its rate is added to the links from the first."""
        sources = self._order([peer for peer in miss.holders if peer in self._costs], miss)
        if self._parent and self._parent not in sources and self.origin not in sources:
            sources.append(self._parent)
        if self.origin not in sources:
            sources.append(self.origin)
        self._loads.assign(sources[0], miss.rate)
        return sources

    def observe_latency(self, peer: str, seconds: float, weight: float = 0.3) -> None:
        """Take in a probe's round trip, for `latency`. Probe all peers, or a slow one is never retried."""
        before = self._latency.get(peer, seconds)
        self._latency[peer] = before + weight * (seconds - before)

    def _order(self, peers: list[str], miss: Miss) -> list[str]:
        if len(peers) > 1:
            # The sorts are stable, so equal peers share the work, and the order of a set does not matter.
            peers.sort()
            self._random.shuffle(peers)
        if self._rule is Selection.RANDOM:
            return peers
        peers.sort(key=self._costs.__getitem__)
        if self._rule is Selection.LATENCY:
            return sorted(peers, key=lambda peer: self._latency.get(peer, 0.0))
        if self._rule is Selection.LINKSHARE:
            return sorted(filter(self._has_room, peers), key=lambda peer: self._path_cost(peer, miss.rate))
        if self._rule is Selection.PLAN and (first := self._draw_from_plan(peers, miss.video)):
            return [first] if first == self.origin else sorted(peers, key=lambda peer: peer != first)
        return peers

    def _has_room(self, peer: str) -> bool:
        return all(
            self._loads.load(leg.hop) <= (1 - self._reserve) * leg.capacity
            for leg in self._legs[peer]
            if leg.avoidable
        )

    def _path_cost(self, peer: str, rate: float) -> float:
        """Each link's delay, weighted by its price. Where prices are equal, this is the paper's cost."""
        return sum(
            leg.price * queueing_delay(self._loads.load(leg.hop) + rate, leg.capacity, self._gamma)
            for leg in self._legs[peer]
        )

    def _draw_from_plan(self, peers: list[str], video: str) -> str | None:
        planned = self._planned.get(video, {})
        able = [source for source in planned if source in peers or source == self.origin]
        return self._random.choices(able, [planned[source] for source in able])[0] if able else None

    def _limited_legs(self, peer: str, least_price: float) -> list[_Leg]:
        topology, node = self._loads.topology, self._loads.node
        from_origin = self._loads.hops(self.origin, node)
        links = {hop: topology.neighbours[hop[0]][hop[1]] for hop in self._loads.hops(peer, node)}
        return [
            _Leg(hop, link.capacity, link.cost or least_price, avoidable=hop not in from_origin)
            for hop, link in links.items()
            if link.capacity < math.inf
        ]

"""What a node keeps.

Local-Greedy and inter-level cooperation are from Borst, Gupta and Walid, "Self-Organizing Algorithms for
Cache Cooperation in Content Distribution Networks". There a node sorts all its contents by worth. A store of
a million files has only their order of use, so here a newcomer is weighed against the oldest few.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from enum import StrEnum
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

from planner.model.plan import share_of
from planner.model.topology import IMPLICIT_ORIGIN_COST, Topology
from planner.policy.demand import DemandCounter, Segment
from planner.policy.hashing import point_of, rendezvous

Name = TypeVar("Name")

Worth = float | None
"""What a copy saves per byte. None leaves a file to its recency: it is always stored, and never spared."""

PLANNED = math.inf
SAMPLE = 8
_SAMPLE_FOR_PLANNED = 256
_HOPELESS = 4
"""Most newcomers are spare copies. Two files worth this many times more are enough to turn one away."""


class Keeping(StrEnum):
    LRU = "lru"
    LOCAL_GREEDY = "local-greedy"


class Keeper:
    """Values copies at one node. Make a new one when the topology or the plan changes."""

    def __init__(
        self,
        rule: Keeping,
        topology: Topology,
        node: str,
        demand: DemandCounter,
        placement: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        self._rule, self._topology, self._node = rule, topology, node
        self._demand = demand
        self._placement = placement or {}
        self.partners = frozenset(
            peer.name
            for peer in topology.caches
            if peer.name != node
            and peer.parent is None
            and topology.nodes[node].parent is None
            and topology.cost(peer.name, node) < self._origin_cost(node)
        )
        """The peers whose demand and copies count here; only their news should be heard.

        A node with a parent has none: it keeps what its own viewers want most. Its parent sees the rest as
        requests of its own.
        """
        self._beside_origin = self._savings_beside(self._origin_cost)
        self._beside: dict[str, list[float]] = {}
        self._recent_savings = functools.lru_cache(1024)(self._savings)

    def worth(self, segment: Segment, holders: Collection[str], now: float, *, stored: bool) -> Worth:
        """The worth of a copy here, given the peers that have one. `stored` is false for a newcomer.

        Ask only about segments of on-demand videos. Manifests, live segments and whatever is stale or unknown
        are worth None.
        """
        if self._placement and self.is_planned(segment):
            return PLANNED
        if self._rule is Keeping.LRU:
            return None
        others = self.partners.intersection(holders)
        # Two holders that each counted on the other could both let go. So one of them counts on nobody.
        if stored and others and rendezvous(segment.key, (self._node, *others)) == self._node:
            others = frozenset()
        here, elsewhere = self._demand.requests(segment, now)
        saving_here, saving_elsewhere = self._recent_savings(others)
        return here * saving_here + elsewhere * saving_elsewhere

    def is_planned(self, segment: Segment) -> bool:
        """Whether the segment falls in this node's share of its video."""
        if share := share_of(self._placement, self._node, segment.video):
            point = point_of(segment.key)
            return any(start <= point < end for start, end in share)
        return False

    def _savings_beside(self, cost_at: Callable[[str], float]) -> list[float]:
        """What a copy here takes off a request's cost from another source: here, and then at each partner."""
        places = (self._node, *sorted(self.partners))
        return [max(cost_at(place) - self._topology.cost(self._node, place), 0.0) for place in places]

    def _savings(self, holders: Iterable[str]) -> tuple[float, float]:
        """The same beside all these holders and the origin: here, and at the average partner."""
        savings = self._beside_origin
        for holder in holders:
            if holder not in self._beside:
                self._beside[holder] = self._savings_beside(functools.partial(self._topology.cost, holder))
            savings = [
                old if old < new else new for old, new in zip(savings, self._beside[holder], strict=True)
            ]
        return savings[0], sum(savings[1:]) / max(len(self.partners), 1)

    def _origin_cost(self, node: str) -> float:
        cost = self._topology.origin_cost(node)
        if cost < math.inf:
            return cost
        return IMPLICIT_ORIGIN_COST * (max(link.cost for link in self._topology.links) or 1.0)


class Room(NamedTuple, Generic[Name]):
    store: bool
    evict: list[Name]
    spare: list[Name]
    """These move to the recent end, also when nothing is stored, so that others are looked at next."""


def make_room(needed: int, worth: Worth, oldest: Iterable[tuple[Name, int, Worth]]) -> Room[Name]:
    """Whether a newcomer is stored when `needed` more bytes must be freed for it, and which files go.

    `oldest` yields name, size and worth, least recently used first; only the first few are drawn. The least
    worthy go, provided that each is worth less than the newcomer. With no worths at all, this is LRU.
    """
    if needed <= 0:
        return Room(True, [], [])
    bar = PLANNED if worth is None else worth
    sample = _SAMPLE_FOR_PLANNED if worth == PLANNED else SAMPLE
    seen: list[tuple[Name, int, float]] = []
    drawn = worthless = 0
    least = math.inf
    for name, size, value in oldest:
        value = value or 0.0
        seen.append((name, size, value))
        drawn += size
        if not value:
            worthless += size
        if value < least:
            least = value
        if worthless >= needed or (len(seen) >= sample and drawn >= 2 * needed):
            break
        if len(seen) >= 2 and least > _HOPELESS * bar:
            return Room(False, [], [file[0] for file in seen])
    evict = []
    for name, size, value in sorted(seen, key=itemgetter(2)):
        if needed <= 0 or (value and value >= bar):
            break
        evict.append(name)
        needed -= size
    gone = set(evict) if needed <= 0 else set()
    spare = [name for name, _, value in seen if value and name not in gone]
    return Room(needed <= 0, evict if needed <= 0 else [], spare)

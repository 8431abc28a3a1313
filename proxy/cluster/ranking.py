"""Which peers a fill tries, in which order, before it turns to the origin."""

import time
from collections.abc import AsyncGenerator, AsyncIterator

from planner.policy.sources import Miss
from proxy.cluster.borrowing import Borrower, Reason
from proxy.cluster.claims import Claims
from proxy.cluster.members import Members
from proxy.cluster.messages import Claim
from proxy.cluster.peer import Peer
from proxy.cluster.purges import Purges
from proxy.cluster.rounds import Rounds
from proxy.fetch.copies import slice_name
from proxy.fetch.orders import Order, Upstream
from proxy.media.catalog import Catalog
from proxy.rules.kinds import MANIFESTS
from proxy.store.index import Index
from proxy.store.names import Name, file_name

_MOST_HINTS = 3
_MOST_CLAIMS = 2
_USUAL_BITS = 8_000_000


class Ranking:
    def __init__(
        self,
        members: Members,
        rounds: Rounds,
        claims: Claims,
        purges: Purges,
        borrower: Borrower,
        catalog: Catalog,
        index: Index,
    ) -> None:
        self.members, self.rounds, self.claims, self.borrower = members, rounds, claims, borrower
        self._purges, self._catalog, self._index = purges, catalog, index

    async def sources(self, order: Order) -> AsyncGenerator[Upstream, None]:
        if search := self.search(order):
            async for peer in search.holders():
                yield peer
            async for peer in search.fetchers():
                yield peer

    def search(self, order: Order) -> "Search | None":
        """None for an order that peers have no part in."""
        request, resource = order.request, order.request.resource
        if request.from_peer or order.verbatim or order.stale or request.forbids_storing():
            return None
        # A manifest that is asked for again is live or has expired, and only the origin knows what is new.
        return None if resource.kind in MANIFESTS and resource.key in self._catalog else Search(self, order)

    def may_ask(self, peer: Peer, key: str) -> bool:
        return peer.is_up and self._purges.may_borrow(key, peer)

    def miss(self, order: Order, holders: list[str]) -> Miss:
        key = order.request.resource.key
        bits: float
        listing = self._catalog.find(key)
        if order.span:
            bits = 8 * (order.span.stop - order.span.start)
        elif listing and listing.bitrate and listing.duration:
            bits = listing.bitrate * listing.duration
        elif order.request.resource.kind in MANIFESTS:
            bits = 0
        else:
            bits = 8 * self._index.size / (len(self._index) or 1) or _USUAL_BITS  # like the files before it
        video = listing.video if listing else self._catalog.video_of(key)
        return Miss((key, order.span), holders, bits / self.members.report_interval, video)


class Search:
    """One fill's search of the cluster. However many peers fail, its viewers wait out only one of them."""

    def __init__(self, ranking: Ranking, order: Order) -> None:
        self._ranking, self._members, self._order = ranking, ranking.members, order
        self._key = order.request.resource.key
        self._parent = self._members.topology.nodes[self._members.name].parent
        self._considered: list[str] = []
        self._time_left: float = self._members.settings.timeout
        self._has_ranked = self._has_claimed_job = False

    async def holders(self) -> AsyncIterator[Upstream]:
        """The peers whose digests list it, as the selection ranks them. A second call gives none."""
        if self._has_ranked:
            return
        self._has_ranked, ranking = True, self._ranking
        holders = [peer.name for peer in self._members.holders(_name_of(self._order)) if self._may_ask(peer)]
        self._considered += holders
        ranked = await ranking.rounds.rank(ranking.miss(self._order, holders))
        for name in [name for name in ranked if name in holders][:_MOST_HINTS]:
            if (peer := self._members.peers.get(name)) and self._may_ask(peer):
                began = time.monotonic()
                yield ranking.borrower.source(peer, Reason.PARENT if name == self._parent else Reason.HINT)
                self._time_left -= time.monotonic() - began

    async def fetchers(self) -> AsyncIterator[Upstream]:
        """The parent, or else whichever peer is fetching it from the origin already."""
        if self._parent:
            parent = self._members.peers.get(self._parent)
            if parent and self._may_ask(parent) and parent.name not in self._considered:
                yield self._ranking.borrower.source(parent, Reason.PARENT)
            return
        span = self._order.span
        for _ in range(0 if self._order.broken else _MOST_CLAIMS):
            began = time.monotonic()
            if not (peer := await self._claimant(f"fetch {self._key} {span.start if span else 0}")):
                return
            if self._is_worth_joining(peer):
                yield self._ranking.borrower.source(peer, Reason.CLAIM)
            self._time_left -= time.monotonic() - began

    async def maker(self) -> Upstream | None:
        """The peer that is transrating it already. A second call gives none."""
        if self._has_claimed_job:
            return None
        self._has_claimed_job = True
        peer = await self._claimant(f"make {self._key}")
        return (
            self._ranking.borrower.source(peer, Reason.CLAIM)
            if peer and self._is_worth_joining(peer)
            else None
        )

    async def _claimant(self, what: str) -> Peer | None:
        if self._time_left <= 0:
            return None
        peer = await self._ranking.claims.fetcher(Claim(what, self._considered))
        if peer:
            self._considered.append(peer.name)
        return peer

    def _may_ask(self, peer: Peer) -> bool:
        is_untried = self._time_left > 0 and peer.name not in self._order.broken
        return is_untried and self._ranking.may_ask(peer, self._key)

    def _is_worth_joining(self, peer: Peer) -> bool:
        topology, name = self._members.topology, self._members.name
        return self._may_ask(peer) and topology.cost(peer.name, name) <= topology.origin_cost(name)


def _name_of(order: Order) -> Name:
    key, head = order.request.resource.key, order.part_of
    if head and head.slice_size and order.span:
        return slice_name(key, head, order.span.start // head.slice_size)
    return file_name(key)

"""Which peers a fill tries, in which order, before it turns to the origin."""

import time
from collections.abc import AsyncGenerator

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
    ) -> None:
        self._members, self._rounds, self._claims, self._purges = members, rounds, claims, purges
        self._borrower, self._catalog = borrower, catalog

    async def sources(self, order: Order) -> AsyncGenerator[Upstream, None]:
        """Peers that hold it, then the parent or whichever peer is fetching it already."""
        if not self._is_for_peers(order):
            return
        members, name = self._members, _name_of(order)
        # However many peers fail, a viewer waits out only one of them.
        give_up = time.monotonic() + members.settings.timeout
        holders = [peer.name for peer in members.holders(name) if self._may_ask(peer, order)]
        ranked = await self._rounds.rank(self._miss(order, name, holders))
        parent = members.topology.nodes[members.name].parent
        for source in [s for s in ranked if s in holders][:_MOST_HINTS] + [
            s for s in ranked if s not in holders
        ]:
            if (peer := members.peers.get(source)) and self._may_ask(peer, order):
                yield self._borrower.source(peer, Reason.PARENT if source == parent else Reason.HINT)
                if time.monotonic() > give_up:
                    return
        passed_over = list(holders)
        for _ in range(0 if order.broken or parent else _MOST_CLAIMS):
            what = f"{order.request.resource.key} {order.span.start if order.span else 0}"
            if (peer := await self._claims.fetcher(Claim(what, passed_over))) is None:
                return
            if self._may_ask(peer, order) and self._is_nearer_than_origin(peer):
                yield self._borrower.source(peer, Reason.CLAIM)
            if time.monotonic() > give_up:
                return
            passed_over.append(peer.name)

    def _is_for_peers(self, order: Order) -> bool:
        request, resource = order.request, order.request.resource
        if request.from_peer or order.verbatim or order.stale or request.forbids_storing():
            return False
        # A manifest that is asked for again is live or has expired, and only the origin knows what is new.
        return not (resource.kind in MANIFESTS and resource.key in self._catalog)

    def _may_ask(self, peer: Peer, order: Order) -> bool:
        key = order.request.resource.key
        return peer.is_up and peer.name not in order.broken and self._purges.may_borrow(key, peer)

    def _is_nearer_than_origin(self, peer: Peer) -> bool:
        topology, name = self._members.topology, self._members.name
        return topology.cost(peer.name, name) <= topology.origin_cost(name)

    def _miss(self, order: Order, name: Name, holders: list[str]) -> Miss:
        key, bits = order.request.resource.key, float(_USUAL_BITS)
        listing = self._catalog.find(key)
        if order.span:
            bits = 8 * (order.span.stop - order.span.start)
        elif listing and listing.bitrate and listing.duration:
            bits = listing.bitrate * listing.duration
        elif order.request.resource.kind in MANIFESTS:
            bits = 0
        video = listing.video if listing else self._catalog.video_of(key)
        return Miss((name, order.span), holders, bits / self._members.report_interval, video)


def _name_of(order: Order) -> Name:
    key, head = order.request.resource.key, order.part_of
    if head and head.slice_size and order.span:
        return slice_name(key, head, order.span.start // head.slice_size)
    return file_name(key)

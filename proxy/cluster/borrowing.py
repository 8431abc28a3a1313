"""A peer as a source. Its copy keeps its age and validators, and is checked to be what was ordered."""

import base64
import binascii
import secrets
from dataclasses import dataclass
from enum import Enum, auto

from msgspec.structs import replace

from proxy import clock
from proxy.active import Active
from proxy.bodies import BrokenBody, Buffered, Stream
from proxy.cluster import messages
from proxy.cluster.members import Members
from proxy.cluster.messages import Loan, ObjectAsk
from proxy.cluster.patience import Patience, PeerStream
from proxy.cluster.peer import Health, Peer, PeerFailed
from proxy.cluster.purges import Purges
from proxy.fetch.copies import remember_source, suits
from proxy.fetch.orders import Delivery, Order, Unavailable
from proxy.fetch.parts import CacheParts
from proxy.metrics import Metrics
from proxy.rules.cache_status import Source
from proxy.rules.head import Head
from proxy.rules.kinds import MANIFESTS
from proxy.rules.ranges import Span, slice_span
from proxy.rules.routes import target_of

_CREDENTIALS = ("authorization", "cookie")


class Reason(Enum):
    """Why a peer is asked."""

    HINT = auto()
    CLAIM = auto()
    PARENT = auto()
    ORIGIN_RUNG = auto()
    """This and the next are requests to transrate."""
    ADDED_RUNG = auto()


class Borrower:
    def __init__(
        self, active: Active, members: Members, purges: Purges, parts: CacheParts, metrics: Metrics
    ) -> None:
        self._active, self._members, self._purges = active, members, purges
        self._manifests, self._store, self._metrics = parts.manifests, parts.store, metrics

    def source(self, peer: Peer, reason: Reason) -> "_PeerSource":
        return _PeerSource(self, peer, reason)

    async def borrow(self, peer: Peer, reason: Reason, order: Order, recipe: bytes | None = None) -> Delivery:
        """Raises Unavailable."""
        is_opening_range = order.span is not None and order.part_of is None
        exact = order.request.wants_exact() or is_opening_range or self._active.settings.transcode is None
        try:
            loan, stream = await self._ask(peer, _asking_for(order, reason, recipe, exact), order)
        except PeerFailed as failure:
            peer.kept_viewer_waiting(failure.health)
            raise
        try:
            if loan is None or not self._fits(loan, head := _on_our_clock(loan), order, peer):
                if reason is Reason.HINT:
                    self._metrics.wrong_hints.add(peer.name)
                raise Unavailable("the peer has no copy that will do")
            if head.kind in MANIFESTS and loan.span is None and not order.part_of:
                stream = await self._learn(order, head, stream)
        except BaseException:
            stream.close()
            raise
        if head.made_from:
            remember_source(self._store, head.made_from)
        if reason is Reason.CLAIM:
            self._metrics.cluster_merged.add()
        # A peer that keeps the file in slices sends the first, and so this node keeps it in slices too.
        order.span = order.span or loan.span
        return Delivery(head, stream, Source.PEER, span=loan.span, upstream=peer.name)

    async def _ask(self, peer: Peer, ask: ObjectAsk, order: Order) -> tuple[Loan | None, Stream]:
        settings, origin = self._members.settings, order.request.resource.route.settings
        at_most = origin.connect_timeout + origin.read_timeout + settings.timeout
        patience = Patience(peer, ask.ticket, settings.timeout, settings.min_rate, at_most)
        response, proof = await patience.wait_for(peer.post(messages.OBJECT, ask))
        try:
            message = base64.b64decode(
                response.headers.get(messages.LOAN_HEADER, "").encode(errors="replace")
            )
            loan: Loan | None = peer.read(response, proof, message, Loan | None)  # type: ignore[arg-type]
            if loan and response.content_length != (_size(loan.span) if loan.span else loan.head.length):
                raise PeerFailed(Health.INVALID)
        except (PeerFailed, binascii.Error):
            response.close()
            raise PeerFailed(Health.INVALID) from None
        return loan, PeerStream(peer, response, patience, self._metrics)

    def _fits(self, loan: Loan, head: Head, order: Order, peer: Peer) -> bool:
        key = order.request.resource.key
        if loan.key != key or head.status != 200 or not suits(head, order.request):
            return False
        if self._purges.is_outdated(key, head.received):
            return False
        if head.made_from and not self._purges.may_borrow(head.made_from[0], peer):
            return False
        if order.part_of:
            is_same = (head.version, head.length) == (order.part_of.version, order.part_of.length)
            return is_same and loan.span in (order.span, None)
        size = self._active.settings.cache.slice
        number = order.span.start // size if order.span else 0
        return loan.span is None or (
            head.version is not None and loan.span == slice_span(number, size, head.length)
        )

    async def _learn(self, order: Order, head: Head, stream: Stream) -> Stream:
        if head.length is None or head.length > self._active.settings.limits.manifest_size:
            return stream
        data = b""
        try:
            while chunk := await stream.read():
                data += chunk
        except BrokenBody as error:
            raise Unavailable(str(error)) from None
        await self._manifests.learn_copy(order.request.resource, head, data)
        return Buffered(data)


@dataclass(frozen=True)
class _PeerSource:
    borrower: Borrower
    peer: Peer
    reason: Reason
    is_peer = True
    is_costly = False

    async def ask(self, order: Order) -> Delivery:
        return await self.borrower.borrow(self.peer, self.reason, order)


def _asking_for(order: Order, reason: Reason, recipe: bytes | None, exact: bool) -> ObjectAsk:
    """Only a peer that may have to ask the origin is told the viewer's tokens and cookies."""
    request, resource = order.request, order.request.resource
    may_fetch = reason in (Reason.PARENT, Reason.ADDED_RUNG)
    fields = request.fill_fields()
    return ObjectAsk(
        secrets.randbits(62),
        resource.key,
        resource.host,
        resource.target if may_fetch else target_of(resource.key),
        fields if may_fetch else {name: value for name, value in fields.items() if name not in _CREDENTIALS},
        order.span,
        order.part_of.version if order.part_of else None,
        bool(order.broken),
        reason is Reason.PARENT,
        exact,
        recipe,
    )


def _on_our_clock(loan: Loan) -> Head:
    head, shift = loan.head, clock.now() - loan.now
    freshness = replace(
        head.freshness, born=head.freshness.born + shift, expires=head.freshness.expires + shift
    )
    return replace(head, received=head.received + shift, freshness=freshness, slice_size=0)


def _size(span: Span) -> int:
    return span.stop - span.start

"""Finding what a peer asks for: a fresh copy, or a fill that does not itself wait on a peer."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from proxy import clock
from proxy.active import Active
from proxy.bodies import Body, BytesBody
from proxy.cluster.messages import ObjectAsk
from proxy.cluster.purges import Purges
from proxy.fetch.copies import Found, find_copy, slice_name
from proxy.fetch.fill import Fill
from proxy.fetch.orders import Order
from proxy.fetch.parts import CacheParts
from proxy.rules.cache_status import Result
from proxy.rules.freshness import Use, usability
from proxy.rules.head import Head
from proxy.rules.ranges import Span, slice_span
from proxy.rules.request import Request
from proxy.rules.routes import Refusal

_SENT_WHOLE_UP_TO = 16 * 2**20
_VOUCHED_FOR = 30
"""Seconds. An encoder may have restarted since a live stream's manifest was last read here."""

Make = Callable[[Request, str, bytes], Awaitable[tuple[Head, bytes] | None]]
"""Transrates for the peer of this name, by its recipe."""


@dataclass(frozen=True)
class Lent:
    head: Head
    body: Body
    span: Span | None = None
    """The part of the object to send, if not all."""
    offset: int = 0
    """Where in the object the body begins."""


class Lender:
    def __init__(self, active: Active, parts: CacheParts, purges: Purges) -> None:
        self._active, self._parts, self._purges = active, parts, purges
        self.make: Make | None = None

    def request_in(self, ask: ObjectAsk) -> Request | None:
        """None if this node's origins are set up otherwise than the peer's."""
        try:
            resource = self._active.router.resolve(ask.host, ask.target)
        except Refusal:
            return None
        fields = ask.fields | {"range": ask.span.header()} if ask.span else ask.fields
        return (
            Request("GET", resource, fields, from_peer=True, exact=ask.exact)
            if resource.key == ask.key
            else None
        )

    async def lend(self, request: Request, ask: ObjectAsk, peer: str) -> Lent | None:
        """Whoever takes it closes its body."""
        if not self._purges.may_lend(ask.key):
            return None
        try:
            if ask.recipe:
                made = await self.make(request, peer, ask.recipe) if self.make else None
                return made and Lent(made[0], BytesBody(made[1]))
            lent = await (self._fetched(request, ask) if ask.as_child else self._held(request, ask))
        except Refusal:
            return None
        if lent and not self._may_go(lent.head, ask):
            lent.body.close()
            return None
        return lent

    async def _held(self, request: Request, ask: ObjectAsk) -> Lent | None:
        parts = self._parts
        found = await find_copy(parts.store, request)
        file, head = found.file, found.head
        if not (file and head and self._may_vouch_for(ask.key, head)):
            return await self._arriving(
                parts.fills.opening(Order(request, ask.span), Found(first=found.first)), request, ask
            )
        if not head.slice_size:
            return _part(head, file, None, ask)
        number = ask.span.start // head.slice_size if ask.span else 0
        if piece := await parts.store.open(slice_name(ask.key, head, number), ask.key):
            return _part(head, piece, number, ask)
        return await self._arriving(parts.fills.of_slice(ask.key, head, number), request, ask)

    async def _arriving(self, fill: Fill | None, request: Request, ask: ObjectAsk) -> Lent | None:
        # The fill may be reading from the very transfer that the peer wants to resume.
        if fill is None or ask.resuming:
            return None
        reader, lent = fill.spool.reader(), None
        try:
            while not fill.has_answer:
                if fill.progress.waits_on_peer:
                    return None
                await fill.progress.changed.wait()
            delivery = await fill.answered()
            if fill.may_answer(request) and delivery.status != 304:
                lent = _part(
                    delivery.head, reader, fill.slice_number if delivery.head.slice_size else None, ask
                )
            return lent
        finally:
            if lent is None:
                reader.close()

    async def _fetched(self, request: Request, ask: ObjectAsk) -> Lent | None:
        answer = await self._parts.cache.answer(request)
        head, status = answer.head, answer.status
        is_shared = (
            status.result in (Result.HIT, Result.REVALIDATED) or head.freshness.expires > head.received
        )
        if (
            answer.as_is
            or answer.cookies
            or not is_shared
            or (ask.span and ask.span.start >= (head.length or 0))
        ):
            answer.body.close()
            return None
        if not head.slice_size:
            return _part(head, answer.body, None, ask)
        start, stop = ask.span or Span(0, head.slice_size)
        return Lent(head, answer.body, Span(start, min(stop, head.length or 0)))

    def _may_go(self, head: Head, ask: ObjectAsk) -> bool:
        is_being_purged = head.made_from and not self._purges.may_lend(head.made_from[0])
        return head.status == 200 and ask.version in (None, head.version) and not is_being_purged

    def _may_vouch_for(self, key: str, head: Head) -> bool:
        now = clock.now()
        listing = self._parts.catalog.find(key)
        if listing and listing.live and now - max(listing.seen, head.received) > _VOUCHED_FOR:
            return False
        return usability(head.freshness, now) is Use.FRESH


def _part(head: Head, body: Body, number: int | None, ask: ObjectAsk) -> Lent | None:
    """What to send of a body that is the whole object, or its slice of this number."""
    if number is None:
        is_large = head.version and (head.length or 0) > _SENT_WHOLE_UP_TO
        if not (ask.span and (ask.version or is_large)):
            return Lent(head, body)
        held = Span(0, head.length or 0)
    else:
        held = slice_span(number, head.slice_size, head.length)
    start, stop = ask.span or held
    span = Span(start, min(stop, head.length or 0))
    return Lent(head, body, span, held.start) if held.start <= span.start < span.stop <= held.stop else None

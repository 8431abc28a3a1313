"""The origin as a source: asking it, and working out what its answer means for a shared cache."""

import math
from dataclasses import dataclass

from proxy.active import Active
from proxy.bodies import Stream
from proxy.fetch.client import OriginClient, Reply
from proxy.fetch.manifests import Manifests, Undecodable
from proxy.fetch.orders import Delivery, Order, Sharing
from proxy.rules.cache_status import Source
from proxy.rules.freshness import Freshness, assess, is_personal
from proxy.rules.head import Head, selecting_names
from proxy.rules.headers import Lines, by_name, connection_only, format_date, seconds, without
from proxy.rules.kinds import MANIFESTS, Kind, kind_of_response
from proxy.rules.ranges import Span, parse_content_range
from proxy.rules.request import Request

_PER_ANSWER = frozenset({"age", "content-length", "set-cookie"})
_LOCATIONS = frozenset({"location", "content-location"})


@dataclass(slots=True)
class _Response:
    """A reply on its way to becoming a head."""

    status: int
    lines: Lines
    length: int | None
    kind: Kind
    stream: Stream
    origin_etag: str | None
    span: Span | None = None
    live_period: float | None = None
    slice_size: int = 0
    personal: bool = False


class OriginSource:
    is_peer = is_costly = False

    def __init__(self, active: Active, client: OriginClient, manifests: Manifests) -> None:
        self._active, self._client, self._manifests = active, client, manifests

    async def ask(self, order: Order) -> Delivery:
        fields = order.request.fill_fields()
        if order.stale:
            fields |= order.stale.conditions
        if order.verbatim:
            fields |= {"range": order.request.fields["range"], "accept-encoding": "identity"}
        elif order.span:
            fields["range"] = order.span.header()
        try:
            return await self._ask(order, fields)
        except Undecodable:
            return await self._ask(order, fields | {"accept-encoding": "identity"})

    async def forward(self, request: Request) -> Delivery:
        """Pass a request on as it is. The answer is for its viewer alone."""
        reply = await self._client.send(request.method, request, request.forwarded_fields())
        response = self._read(request, reply)
        response.personal = True
        return self._delivery(request, reply, response)

    async def _ask(self, order: Order, fields: dict[str, str]) -> Delivery:
        reply = await self._client.send("GET", order.request, fields)
        try:
            response = self._read(order.request, reply)
            if reply.status == 304 and order.stale:
                _freshen(response, order.stale)
            elif reply.status == 206:
                _place(response, order)
            if response.kind in MANIFESTS and response.status in (200, 206) and reply.status != 304:
                response.live_period = math.inf
                if response.status == 200 and not response.span and not order.part_of:
                    await self._read_manifest(order.request, response, fields["accept-encoding"] == "gzip")
            return self._delivery(order.request, reply, response)
        except BaseException:
            reply.close()
            raise

    def _read(self, request: Request, reply: Reply) -> _Response:
        resource = request.resource
        lines = without(reply.lines, connection_only(reply.fields) | _PER_ANSWER)
        if resource.route.settings.cors is not None:
            lines = tuple(line for line in lines if not line[0].lower().startswith("access-control-"))
        if "date" not in reply.fields:
            lines += (("Date", format_date(reply.received)),)
        personal = False
        if not _LOCATIONS.isdisjoint(reply.fields):
            relocate = self._active.router.relocate
            lines = tuple((n, relocate(resource, v) if n.lower() in _LOCATIONS else v) for n, v in lines)
            personal = any(resource.is_echoed_in(reply.fields.get(name, "")) for name in _LOCATIONS)
        kind = self._manifests.expected_kind(resource)
        if reply.status not in (404, 410):  # The type of an error page says nothing of what is missing.
            kind = kind_of_response(kind, reply.fields.get("content-type"))
        etag = reply.fields.get("etag")
        return _Response(reply.status, lines, reply.length, kind, reply, etag, personal=personal)

    async def _read_manifest(self, request: Request, response: _Response, asked_for_gzip: bool) -> None:
        read = await self._manifests.read(
            request.resource, response.kind, response.lines, response.length, response.stream, asked_for_gzip
        )
        response.lines, response.length, response.stream = read.lines, read.length, read.stream
        response.live_period, response.personal = read.live_period, response.personal or read.personal

    def _delivery(self, request: Request, reply: Reply, response: _Response) -> Delivery:
        fields = by_name(response.lines) | {n: reply.fields[n] for n in _PER_ANSWER if n in reply.fields}
        personal = response.personal or is_personal(request.fields, fields)
        freshness = None
        if not personal:
            freshness = assess(
                response.status,
                fields,
                response.kind,
                live_period=response.live_period,
                asked=reply.asked,
                received=reply.received,
                defaults=self._active.settings.lifetime,
            )
        born = reply.asked - (seconds(fields.get("age")) or 0)
        vary = selecting_names(fields, response.kind)
        head = Head(
            response.status,
            response.lines,
            response.length,
            reply.received,
            freshness or Freshness(born, born),
            response.kind,
            vary,
            request.variant(vary),
            response.slice_size,
            response.live_period,
            response.origin_etag,
        )
        sharing = Sharing.PERSONAL if personal else Sharing.STORABLE if freshness else Sharing.UNSTORABLE
        cookies = tuple(line for line in reply.lines if line[0].lower() == "set-cookie")
        return Delivery(head, response.stream, Source.ORIGIN, sharing, response.span, reply.status, cookies)


def _freshen(response: _Response, stale: Head) -> None:
    response.status, response.lines = stale.status, stale.freshened_lines(response.lines)
    response.length, response.slice_size, response.kind = stale.length, stale.slice_size, stale.kind
    response.live_period, response.origin_etag = stale.live_period, stale.origin_etag


def _place(response: _Response, order: Order) -> None:
    """Describe a 206 as a span of the whole, unless it is to be kept as it came."""
    placed = parse_content_range(by_name(response.lines).get("content-range"))
    if placed and response.length in (None, placed[0].stop - placed[0].start):
        span, length = placed
        if order.span and not order.verbatim:
            response.status, response.lines = 200, without(response.lines, {"content-range"})
            response.length, response.span = length, None if span == (0, length) else span
        else:
            response.length = span.stop - span.start
    response.personal |= not (order.span or order.verbatim)

"""Answering from a fill: one that is under way if it suits, or else a new one."""

from dataclasses import replace

from proxy.active import Active
from proxy.bodies import Body
from proxy.fetch.answer import Answer, spans_to_send
from proxy.fetch.copies import Found
from proxy.fetch.fill import Fill, NotSliceable
from proxy.fetch.fills import Fills
from proxy.fetch.orders import Delivery, Order, Sharing
from proxy.fetch.passing import Passer
from proxy.fetch.slices import SlicedBody
from proxy.fetch.spool import Reader
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.cache_status import CacheStatus, Forward, Result, Source
from proxy.rules.kinds import MANIFESTS
from proxy.rules.ranges import Wanted, parse_range, slice_span
from proxy.rules.request import Request
from proxy.store.store import Store

_MAX_JOINS = 3
_FAR_PAST_ANY_FILE = 2**60


class Misses:
    def __init__(
        self, active: Active, store: Store, fills: Fills, passer: Passer, catalog: Catalog, metrics: Metrics
    ) -> None:
        self._active, self._store, self._fills = active, store, fills
        self._passer, self._catalog, self._metrics = passer, catalog, metrics
        self._unsliceable: Recent[str, bool] = Recent(seconds=60, most=4096)

    async def answer(self, request: Request, found: Found) -> Answer:
        """Raises Refusal."""
        forward, joins, verbatim = found.why_forward, 0, False
        while order := self._order(request, found, verbatim):
            joined = self._fills.opening(order, found) if joins < _MAX_JOINS else None
            fill = joined or self._fills.open(order, found, alone=joins >= _MAX_JOINS)
            reader = fill.spool.reader()
            try:
                delivery = await fill.answered()
                if not joined or fill.may_answer(request):
                    return await self._answer(request, fill, reader, forward, collapsed=bool(joined))
            except NotSliceable as refusal:
                verbatim = True
                if refusal.is_lasting:
                    self._unsliceable.put(request.resource.key, True)
            except BaseException:
                reader.close()
                raise
            else:
                # Another variant's head at least tells what to merge on. A personal one means "ask yourself".
                joins = joins + 1 if delivery.sharing is Sharing.STORABLE else _MAX_JOINS
                found = found._replace(first=found.first or delivery.head)
            reader.close()
        return await self._passer.answer(request, forward)

    def refresh(self, request: Request, found: Found) -> None:
        """Revalidate a copy with nobody waiting."""
        order = self._order(replace(request, method="GET", background=True), found, verbatim=False)
        if order and not self._fills.opening(order, found):
            self._fills.open(order, found)

    def _order(self, request: Request, found: Found, verbatim: bool) -> Order | None:
        """What to fetch for a request; None if only the origin can answer it."""
        stale = found.head if found.head and found.head.conditions else None
        wanted = parse_range(request.fields.get("range")) if request.method == "GET" else []
        held_whole = found.head is not None and found.head.status == 200 and not found.head.slice_size
        if not wanted or wanted == [Wanted(0, None)] or held_whole or request.resource.kind in MANIFESTS:
            return Order(request, stale=stale if stale and stale.status != 206 else None)
        start = wanted[0].first
        if verbatim or start is None or start > _FAR_PAST_ANY_FILE or self._cannot_slice(request, found):
            if len(wanted) > 1 or "if-range" in request.fields:
                return None
            return Order(request, verbatim=True, stale=stale)
        size = self._active.settings.cache.slice
        return Order(request, slice_span(start // size, size), stale=stale)

    def _cannot_slice(self, request: Request, found: Found) -> bool:
        key = request.resource.key
        listing = self._catalog.find(key)
        is_growing = listing is not None and listing.live and listing.by_ranges
        return is_growing or bool(self._unsliceable.get(key) or (found.head and found.head.status == 206))

    async def _answer(
        self, request: Request, fill: Fill, reader: Reader, forward: Forward, collapsed: bool
    ) -> Answer:
        delivery = fill.delivery
        assert delivery
        head, status = delivery.head, _status(delivery, forward, fill.stored, collapsed)
        body: Body = reader
        if status.result is Result.REVALIDATED and fill.found.file:
            reader.close()
            body = fill.found.file
        if head.slice_size and fill.head_name:
            body = SlicedBody(self._store, self._fills, request, head, fill.head_name)
            if status.result is not Result.REVALIDATED:
                body.begin_with(fill, reader)
            try:
                source = await body.prepare(spans_to_send(request, head))
            except BaseException:
                body.close()
                raise
            if status.result is Result.REVALIDATED and source is not Source.LOCAL:
                status = CacheStatus(source, Result.MISS, Forward.PARTIAL)
        if collapsed and not request.background:
            self._metrics.merged.add()
        return Answer(head, body, status, () if collapsed else delivery.cookies)


def _status(delivery: Delivery, forward: Forward, stored: bool, collapsed: bool) -> CacheStatus:
    if delivery.status == 304 and delivery.head.status != 304:
        return CacheStatus(Source.LOCAL, Result.REVALIDATED, Forward.STALE, 304, collapsed=collapsed)
    return CacheStatus(delivery.source, Result.MISS, forward, delivery.status, stored, collapsed)

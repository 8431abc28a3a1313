"""One fetch, owned by the cache. Every viewer, the first included, only reads from its spool."""

import asyncio
import logging
import weakref
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum

from msgspec.structs import replace

from proxy import clock
from proxy.active import Active
from proxy.bodies import BrokenBody
from proxy.fetch.copies import Found, record_of, slice_record, suits
from proxy.fetch.orders import Delivery, Order, Progress, Sharing, Sources, Unavailable
from proxy.fetch.spool import PRIVATE_WINDOW, SHARED_WINDOW, Spool
from proxy.fetch.transfer import Transfer
from proxy.logs import Throttled
from proxy.rules.freshness import is_failure, usable_on_error
from proxy.rules.kinds import Kind
from proxy.rules.ranges import Span, parse_range, slice_span
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.layout import Record
from proxy.store.names import Name
from proxy.store.search import names_of
from proxy.store.store import Store, name_of

log = Throttled(logging.getLogger(__name__))

_MOST_IN_MEMORY = 128 * 2**20


class Outcome(StrEnum):
    STORED = "stored"
    PASSED = "passed"
    REVALIDATED = "revalidated"
    ABANDONED = "abandoned"
    FAILED = "failed"


class NotSliceable(Unavailable):
    """The answer to a request for a slice cannot be joined to other slices."""

    def __init__(self, *, is_lasting: bool) -> None:
        super().__init__("the origin's file cannot be kept in slices")
        self.is_lasting = is_lasting


class Changed(Unavailable):
    """The file at the origin is no longer the one whose other slices are held."""


@dataclass
class Means:
    """What all fills work with."""

    active: Active
    store: Store
    sources: Sources
    admits: Callable[[Request, Record, int | None], Awaitable[bool]] | None = None
    """Whether a file of this length is worth its room. Without it, all are, and the oldest make way."""
    in_memory: int = 0

    def count_in_memory(self, size: int) -> None:
        self.in_memory += size


class Fill:
    def __init__(self, means: Means, order: Order, found: Found, head_name: Name | None = None) -> None:
        """`head_name` is where the head of `order.part_of` is stored."""
        self.order, self.found, self.head_name = order, found, head_name
        self.began = clock.now()
        self.spool = Spool(self._deserted)
        self.progress = Progress()
        self.task: asyncio.Task[None] | None = None
        self.delivery: Delivery | None = None
        self.slice_number = 0
        self.stored = False
        self._means = means
        self._failure: Refusal | None = None
        self._may_store = not order.request.forbids_storing()
        self._is_closed = False
        """To further viewers."""

    async def answered(self) -> Delivery:
        """Wait for the head. Raises Refusal."""
        while self.delivery is None:
            if self._failure:
                raise self._failure.with_traceback(None)
            await self.progress.changed.wait()
        return self.delivery

    @property
    def has_answer(self) -> bool:
        return self.delivery is not None or self._failure is not None

    @property
    def is_joinable(self) -> bool:
        if self._is_closed or self._failure or not self.spool.is_intact:
            return False
        return self.delivery is None or _is_shared(self.delivery)

    def may_answer(self, request: Request) -> bool:
        """Whether its answer is also the answer to another viewer's request."""
        if self.delivery is None or (self.order.request.background and self.delivery.head.status >= 300):
            return False
        return _is_shared(self.delivery) and suits(self.delivery.head, request)

    def disown(self) -> None:
        """After a purge: those who are reading may finish, but nothing is kept and nobody joins."""
        self._is_closed, self._may_store = True, False
        self.spool.stop_storing()

    async def run(self, on_answer: Callable[["Fill"], None]) -> Outcome:
        stream = None
        try:
            delivery = await self._means.sources.ask(self.order, self.progress)
            stream = delivery.stream
            if delivery.status == 304 and self.order.stale:
                self._keep_revalidated(delivery)
                self.delivery = delivery
                return Outcome.REVALIDATED
            place = self._continue_file if self.order.part_of else self._open_file
            span, record, keep = place(delivery)
            length = span.stop - span.start if span else delivery.head.length
            if keep:
                await self._begin_storing(record, length)
            if not self.stored and self.spool.window == SHARED_WINDOW:
                self._bound_memory(min(length or SHARED_WINDOW, SHARED_WINDOW))
            self.delivery = delivery
            on_answer(self)
            self.progress.changed.notify()
            stream = Transfer(self._means.sources, self.order, delivery, span)
            return await self._copy(stream, record)
        except Refusal as failure:
            self._failure = failure
            return Outcome.FAILED
        except BrokenBody as error:
            log.warning("a fill of %s failed: %s", self.order.request.resource.path, error)
            self._failure = Unavailable(str(error))
            return Outcome.FAILED
        finally:
            if stream:
                stream.close()

    def end(self) -> None:
        """However it ended, even if it never ran, nobody is left waiting."""
        self._failure = self._failure or Unavailable("the fetch was given up", 503)
        self.task = None  # A cancelled one refers back to us, and would keep the spool in memory.
        self.spool.fail(str(self._failure))
        self.progress.changed.notify()

    async def _copy(self, transfer: Transfer, record: Record) -> Outcome:
        spool = self.spool
        while chunk := await transfer.read():
            spool.append(chunk)
            # With no wait after the last byte, a viewer who has it all and asks again gets a hit.
            if not transfer.is_complete:
                await spool.make_room()
                if not spool.is_storing and not spool.readers:
                    return Outcome.ABANDONED
        if record.head and record.head.length is None:
            record = replace(record, head=replace(record.head, length=spool.size))
        return Outcome.STORED if spool.finish(record) else Outcome.PASSED

    def _open_file(self, delivery: Delivery) -> tuple[Span | None, Record, bool]:
        """Decide how a new response is kept: whole, as a head and a first slice, or not at all."""
        request, store, cache = self.order.request, self._means.store, self._means.active.settings.cache
        self._drop_outdated(delivery)
        keep = self._will_keep(delivery)
        span = self._slice_in(delivery, cache.slice, min(cache.slice_above, store.limit // 4))
        if span:
            delivery.head = replace(delivery.head, slice_size=int(cache.slice))
        record = record_of(request, delivery.head, self.found.first)
        if span:
            if keep:
                store.put(record)
            self.head_name, self.slice_number = name_of(record), span.start // cache.slice
            record = slice_record(record.key, delivery.head, self.slice_number)
        if not _is_shared(delivery):
            self.spool.window = PRIVATE_WINDOW
        return span, record, keep

    def _slice_in(self, delivery: Delivery, size: int, whole_up_to: int) -> Span | None:
        head, wanted = delivery.head, self.order.span
        sliceable = head.version is not None and head.length and delivery.sharing is Sharing.STORABLE
        if delivery.span and wanted:
            if not sliceable or delivery.span != slice_span(wanted.start // size, size, head.length):
                raise NotSliceable(is_lasting=True)
            return delivery.span
        if wanted and head.status in (206, 416):
            raise NotSliceable(is_lasting=head.status == 206)
        if sliceable and not (wanted or self.order.verbatim) and head.live_period is None:
            is_large = (head.length or 0) > max(whole_up_to, size)
            if is_large and head.fields.get("accept-ranges", "").lower() == "bytes":
                return Span(0, size)
        return None

    def _continue_file(self, delivery: Delivery) -> tuple[Span, Record, bool]:
        """Check that this is a slice of the file whose head is held."""
        head, span, store = self.order.part_of, self.order.span, self._means.store
        assert head and span and self.head_name
        if delivery.head.status >= 400 and delivery.head.status not in (404, 410, 416):
            status = delivery.head.status
            raise Unavailable(f"the origin answered {status} for a part of the file", status)
        same = delivery.head.version == head.version and (delivery.span or Span(0, 0)).start <= span.start
        if not same or (delivery.span is None and delivery.status == 200):
            store.remove([self.head_name])
        if not same:
            raise Changed("the file changed at the origin while it was being sent")
        delivery.head, delivery.sharing = head, Sharing.STORABLE
        self.slice_number = span.start // head.slice_size
        # Once the head is purged, a viewer who is still reading must not bring its slices back.
        keep = self.head_name in store.index and self._will_keep(delivery)
        return span, slice_record(self.order.request.resource.key, head, self.slice_number), keep

    def _will_keep(self, delivery: Delivery) -> bool:
        request, head, stale = self.order.request, delivery.head, self.found.head
        if not self._may_store or delivery.sharing is not Sharing.STORABLE:
            return False
        if head.status == 206:
            # Only a range that is all there stays true while a live file grows.
            wanted = parse_range(request.fields.get("range"))[0]
            if wanted.first is not None and (
                wanted.last is None or head.length != wanted.last + 1 - wanted.first
            ):
                return False
        elif head.status != 200 and request.background:
            return False
        return not (stale and is_failure(head.status) and usable_on_error(stale.freshness, head.received))

    async def _begin_storing(self, record: Record, length: int | None) -> None:
        if self.order.request.must_keep:
            await self._means.store.settled()
        elif not await self._means.store.keeps_up():
            log.warning("the disk cannot keep up, so some files are served without being stored")
            return
        admits = self._means.admits
        if (admits is None or await admits(self.order.request, record, length)) and self._may_store:
            self.spool.store_in(self._means.store.begin(length))
            self.stored = self.spool.is_storing

    def _bound_memory(self, size: int) -> None:
        """An unstored body waits in memory for its viewers, or past a budget comes at its viewer's pace."""
        means = self._means
        if means.in_memory + size > _MOST_IN_MEMORY and self.spool.readers <= 1:
            self.spool.window, self._is_closed = PRIVATE_WINDOW, True
        else:
            means.count_in_memory(size)
            weakref.finalize(self.spool, means.count_in_memory, -size)

    def _drop_outdated(self, delivery: Delivery) -> None:
        """A stale copy that the origin has replaced or removed must not be served on a later error."""
        if (
            self.found.file
            and delivery.head.status in (200, 404, 410)
            and delivery.sharing is not Sharing.PERSONAL
        ):
            store, old = self._means.store, self.found.head
            # Its slices go with it, and what was transrated from it.
            is_replaced = (
                old
                and old.kind is Kind.MEDIA
                and (old.version is None or old.version != delivery.head.version)
            )
            store.remove(
                names_of(store, self.found.file.record.key) if is_replaced else [self.found.file.name]
            )

    def _keep_revalidated(self, delivery: Delivery) -> None:
        file, store = self.found.file, self._means.store
        assert file
        self.head_name = file.name
        if delivery.sharing is not Sharing.STORABLE:
            store.remove([file.name])
        elif self._may_store and file.name in store.index:
            store.put(replace(file.record, head=delivery.head), file)

    def _deserted(self) -> None:
        """The last reader left. Only a body that is being stored is worth finishing."""
        if self.task and not self.spool.is_storing and (self.delivery or self.progress.is_costly):
            self._is_closed = True
            self.task.cancel()


def _is_shared(delivery: Delivery) -> bool:
    head = delivery.head
    if delivery.sharing is Sharing.STORABLE:
        # `no-cache` asks for a check for each viewer, but a crowd on a live stream has to share one.
        return head.kind is not Kind.OTHER or head.freshness.expires > head.received
    return delivery.sharing is Sharing.UNSTORABLE and is_failure(head.status)

"""Reading a span of one response to its end, from further sources if the first breaks off."""

from dataclasses import replace

import xxhash

from proxy.bodies import BrokenBody, Buffered
from proxy.fetch.orders import Delivery, Order, Sharing, Sources, Unavailable
from proxy.rules.head import Head
from proxy.rules.ranges import Span

_MAX_BROKEN_PEERS = 2


class Transfer:
    """A Stream. Bytes from two answers are joined only if they are certain to be of one file.

    A strong validator shows that. Without one the file is fetched from its start again, and its beginning
    must be the very bytes that were already passed on.
    """

    def __init__(self, sources: Sources, order: Order, delivery: Delivery, span: Span | None) -> None:
        self._sources, self._order, self._delivery = sources, order, delivery
        self._head = delivery.head
        self._position = span.start if span else 0
        self._stop = span.stop if span else self._head.length
        self._to_skip = self._position - (delivery.span.start if delivery.span else 0)
        self._passed = None if self._head.version else xxhash.xxh3_128()
        resumable = delivery.sharing is Sharing.STORABLE and self._head.status == 200
        self._retries = order.request.resource.route.settings.retries if resumable else 0
        self._broken: frozenset[str] = frozenset()

    @property
    def is_complete(self) -> bool:
        return self._position == self._stop

    async def read(self) -> bytes:
        while not self.is_complete:
            try:
                data = await self._next()
            except BrokenBody as error:
                await self._resume(error)
                continue
            self._position += len(data)
            if self._passed:
                self._passed.update(data)
            return data
        return b""

    def close(self) -> None:
        self._delivery.stream.close()

    async def _next(self) -> bytes:
        while data := await self._delivery.stream.read():
            skipped = min(self._to_skip, len(data))
            self._to_skip -= skipped
            if skipped < len(data):
                return data[skipped : None if self._stop is None else skipped + self._stop - self._position]
        if self._stop is not None:
            raise BrokenBody("the body ended early")
        return b""

    async def _resume(self, error: BrokenBody) -> None:
        self.close()
        if self._delivery.upstream and len(self._broken) <= _MAX_BROKEN_PEERS:
            self._broken |= {self._delivery.upstream}
        elif self._retries:
            self._retries -= 1
            self._broken |= {""}
        else:
            raise error
        rest = Span(self._position, self._stop) if self._stop and not self._passed else None
        order = replace(self._order, span=rest, verbatim=False, stale=None, part_of=self._head)
        order.broken = self._broken
        try:
            self._delivery = await self._sources.ask(order)
        except Unavailable:
            raise error from None
        start = self._delivery.span.start if self._delivery.span else 0
        if not _may_continue(self._head, self._delivery.head) or start > self._position:
            raise BrokenBody("the file changed while it was fetched")
        self._to_skip = self._position - start
        if self._passed:
            await self._compare_beginning(self._passed.digest())

    async def _compare_beginning(self, expected: bytes) -> None:
        again, surplus = xxhash.xxh3_128(), b""
        while self._to_skip and (data := await self._delivery.stream.read()):
            again.update(data[: self._to_skip])
            surplus, self._to_skip = data[self._to_skip :], max(self._to_skip - len(data), 0)
        if again.digest() != expected:
            raise BrokenBody("the file changed while it was fetched")
        self._delivery.stream = Buffered(surplus, self._delivery.stream)


def _may_continue(first: Head, second: Head) -> bool:
    return second.status == 200 and (first.version, first.length) == (second.version, second.length)

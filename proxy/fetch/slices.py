"""The body of a large file, put together from slices of one version, wherever each of them is."""

import itertools
from collections.abc import Sequence

from proxy.bodies import Body, BrokenBody, Sink
from proxy.fetch.copies import slice_name
from proxy.fetch.fill import Fill
from proxy.fetch.fills import Fills
from proxy.fetch.spool import Reader
from proxy.rules.cache_status import Source
from proxy.rules.head import Head
from proxy.rules.ranges import Span, slices_of
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.names import Name
from proxy.store.store import Store

_READ_AHEAD = 2
SLICES_SURVEYED = 2048


class SlicedBody:
    def __init__(self, store: Store, fills: Fills, request: Request, head: Head, head_name: Name) -> None:
        self._store, self._fills = store, fills
        self._request, self._head, self._head_name = request, head, head_name
        self._key = request.resource.key
        self._arriving: dict[int, tuple[Fill, Reader]] = {}

    def begin_with(self, fill: Fill, reader: Reader) -> None:
        self._arriving[fill.slice_number] = (fill, reader)

    async def prepare(self, spans: Sequence[Span]) -> Source:
        """Get hold of the first slice, so that its failure can still be a status. Raises Refusal.

        Returns where the body comes from, which is only `local` if every slice is here.
        """
        needed = itertools.chain.from_iterable(slices_of(span, self._head.slice_size) for span in spans)
        if (first := next(needed, None)) is None:
            return Source.LOCAL
        _, source = await self._open(first)
        if source is Source.LOCAL and not all(map(self._is_held, itertools.islice(needed, SLICES_SURVEYED))):
            return Source.ORIGIN
        return source

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        size = self._head.slice_size
        stop = self._head.length or 0 if stop is None else stop
        numbers = slices_of(Span(start, stop), size)
        for number in numbers:
            try:
                body, sink.source = await self._open(number)
            except Refusal as failure:
                raise BrokenBody(str(failure)) from None
            # One slice at first: a player that only wanted a file's header has left by the second.
            ahead = 1 if number == numbers.start else _READ_AHEAD
            for later in range(number + 1, min(number + 1 + ahead, numbers.stop)):
                if later not in self._arriving and not self._is_held(later):
                    self._ask_for(later)
            offset = number * size
            await body.send(sink, max(start - offset, 0), min(stop - offset, size))
            body.close()
            self._arriving.pop(number, None)

    def close(self) -> None:
        while self._arriving:
            self._arriving.popitem()[1][1].close()

    async def _open(self, number: int) -> tuple[Body, Source]:
        self._store.index.touch(self._head_name)  # or a long file would push out its own head
        if number not in self._arriving:
            if file := await self._store.open(slice_name(self._key, self._head, number), self._key):
                return file, Source.LOCAL
            self._ask_for(number)
        fill, reader = self._arriving[number]
        return reader, (await fill.answered()).source

    def _is_held(self, number: int) -> bool:
        return self._store.may_hold(slice_name(self._key, self._head, number))

    def _ask_for(self, number: int) -> None:
        fill = self._fills.of_slice(self._key, self._head, number)
        fill = fill or self._fills.fetch_slice(self._request, self._head, self._head_name, number)
        self._arriving[number] = (fill, fill.spool.reader())

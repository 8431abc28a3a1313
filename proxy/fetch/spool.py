"""A body while it arrives, for any number of readers, each at its own pace.

The newest chunks are in memory and the rest in the file being written, so a slow reader holds up nobody.
A body that is not being stored has only a window in memory, and moves at the pace of its readers.
"""

import asyncio
from bisect import bisect_right
from collections.abc import Callable

from proxy.bodies import BrokenBody, Descriptor, Sink
from proxy.store.layout import BLOCK, Record
from proxy.store.store import NewFile
from proxy.tasks import Signal

SHARED_WINDOW = 16 * 2**20
PRIVATE_WINDOW = 256 * 1024

_WRITE_EVERY = 512 * 1024
_PATIENCE = 2
"""Seconds that a reader with nothing to read waits for one who is a whole window behind."""


class Spool:
    def __init__(self, on_deserted: Callable[[], None]) -> None:
        self.size = 0
        self.window = SHARED_WINDOW
        self._on_deserted: Callable[[], None] | None = on_deserted
        """None once the body has ended. It refers to the fill, and that cycle would keep the file open."""
        self._chunks: list[bytes] = []
        self._starts: list[int] = []
        self._new: NewFile | None = None
        self._unwritten: list[bytes] = []
        self._writing: asyncio.Future[bool] | None = None
        self._queued = 0
        self._file: Descriptor | None = None
        self._in_file = 0
        self._readers: set[Reader] = set()
        self._grown, self._consumed = Signal(), Signal()
        self._failure: str | None = None

    @property
    def is_storing(self) -> bool:
        return self._new is not None

    @property
    def readers(self) -> int:
        return len(self._readers)

    @property
    def is_intact(self) -> bool:
        """Whether a reader who came now could still have every byte."""
        return self._in_memory_from <= self._in_file

    def reader(self) -> "Reader":
        reader = Reader(self)
        self._readers.add(reader)
        return reader

    def store_in(self, new: NewFile | None) -> None:
        self._new = new

    def stop_storing(self) -> None:
        if self._new:
            self._new.discard()
        self._new, self._unwritten = None, []

    def append(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._starts.append(self.size)
        self.size += len(chunk)
        if self._new:
            self._unwritten.append(chunk)
        self._grown.notify()

    async def make_room(self) -> None:
        """Wait until memory allows another chunk."""
        if self._new and self.size - self._queued >= _WRITE_EVERY:
            if self._writing:
                await asyncio.shield(self._writing)
            if self._new:
                self._track(self._new, self._new.append(self._unwritten))
        while not self._new and self._readers and self.size - self._in_memory_from > self.window:
            self._forget_before(min(reader.position for reader in self._readers))
            if self.size - self._in_memory_from > self.window:
                await self._wait_for_laggards()

    def finish(self, record: Record) -> bool:
        """Returns whether the body went into the store."""
        self._on_deserted = None
        self._grown.notify()
        new, self._new = self._new, None
        return new is not None and self._track(new, new.commit(record, self._unwritten))

    def fail(self, reason: str) -> None:
        self.stop_storing()
        if not self._ended:
            self._on_deserted, self._failure = None, reason
            self._grown.notify()

    @property
    def _ended(self) -> bool:
        return self._on_deserted is None

    @property
    def _in_memory_from(self) -> int:
        return self._starts[0] if self._starts else self.size

    def _track(self, new: NewFile, writing: asyncio.Future[bool] | None) -> bool:
        if writing is None:
            self.stop_storing()
            return False
        self._writing, self._unwritten, self._queued = writing, [], self.size
        reached = self.size

        def written(_: object) -> None:
            if not writing.cancelled() and writing.result():
                self._file, self._in_file = new.draft.file, reached
                self._forget_before(reached)
            else:
                self.stop_storing()

        writing.add_done_callback(written)
        return True

    def _forget_before(self, position: int) -> None:
        count = (
            len(self._starts) if position >= self.size else max(bisect_right(self._starts, position) - 1, 0)
        )
        del self._chunks[:count], self._starts[:count]

    async def _wait_for_laggards(self) -> None:
        try:
            await asyncio.wait_for(self._consumed.wait(), _PATIENCE)
        except TimeoutError:
            if any(reader.position >= self.size for reader in self._readers):
                self._forget_before(self.size - self.window // 2)
                self._readers = {r for r in self._readers if r.position >= self._in_memory_from}

    async def _send_next(self, sink: Sink, position: int, stop: int | None) -> int:
        """Send some bytes from this position, waiting for them if need be. Returns how many."""
        while position >= self.size and not self._ended:
            await self._grown.wait()
        if position >= self.size:
            if self._failure or stop is not None:
                raise BrokenBody(self._failure or "the body ended early")
            return 0
        stop = self.size if stop is None else stop
        if position >= self._in_memory_from:
            number = bisect_right(self._starts, position) - 1
            offset = self._starts[number]
            data = memoryview(self._chunks[number])[position - offset : stop - offset]
            await sink.write(data)
            return len(data)
        if self._file is None or position >= self._in_file:
            raise BrokenBody("the viewer fell too far behind a body that is not being stored")
        stop = min(stop, self._in_file, position + BLOCK)
        await self._file.page_in(position, stop)
        await sink.send_file(self._file, position, stop)
        return stop - position

    def _leave(self, reader: "Reader") -> None:
        if reader in self._readers:
            self._readers.remove(reader)
            self._consumed.notify()
            if not self._readers and self._on_deserted:
                self._on_deserted()


class Reader:
    """One viewer's place in a spool, as a Body."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self.position = 0

    @property
    def is_waiting(self) -> bool:
        """Whether it has had all that has arrived, and more is to come."""
        return self.position >= self._spool.size and not self._spool._ended

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        self.position = start
        while self.position != stop:
            self._spool._consumed.notify()
            if not (sent := await self._spool._send_next(sink, self.position, stop)):
                return
            self.position += sent

    def close(self) -> None:
        self._spool._leave(self)

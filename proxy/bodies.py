"""How bytes get from where they are to whoever wants them: a Body sends itself to a Sink."""

import asyncio
import math
import os
from typing import Protocol

from proxy.rules.cache_status import Source

_NOWAIT = getattr(os, "RWF_NOWAIT", 0)
_probe = [bytearray(1)]


class BrokenBody(Exception):
    """The rest of a body cannot be had, so its viewer must be cut off."""


class Stream(Protocol):
    """Bytes that arrive in order and can be read once."""

    async def read(self) -> bytes:
        """Some bytes, or none at the end. Raises BrokenBody."""

    def close(self) -> None: ...


class Buffered:
    """A stream that begins with bytes already in hand."""

    def __init__(self, data: bytes, rest: Stream | None = None) -> None:
        self._data, self._rest = data, rest

    async def read(self) -> bytes:
        data, self._data = self._data, b""
        return data or (await self._rest.read() if self._rest else b"")

    def close(self) -> None:
        if self._rest:
            self._rest.close()


class Descriptor:
    """An open file that closes when its last holder lets go.

    Viewers, threads and the cache share descriptors and leave in any order, some by cancellation. Closing
    one while a thread still reads it could send another file's bytes.
    """

    __slots__ = ("fd",)

    def __init__(self, fd: int) -> None:
        self.fd = fd

    def __del__(self) -> None:
        os.close(self.fd)

    def read(self, start: int, stop: int) -> bytes:
        try:
            data = os.pread(self.fd, stop - start, start)
        except OSError as error:
            raise BrokenBody(f"a cache file cannot be read: {error.strerror}") from None
        if len(data) != stop - start:
            raise BrokenBody("a cache file was cut short")
        return data

    def is_in_memory(self, start: int, stop: int) -> bool:
        """Whether reading here would not wait for the disk, judging by the two ends."""
        try:
            os.preadv(self.fd, _probe, stop - 1, _NOWAIT)
            os.preadv(self.fd, _probe, start, _NOWAIT)
        except BlockingIOError:
            return False
        except OSError:
            pass  # tmpfs, for one, cannot say
        return True

    async def page_in(self, start: int, stop: int) -> None:
        if not self.is_in_memory(start, stop):
            await asyncio.to_thread(self.read, start, stop)


class Sink(Protocol):
    source: Source
    """What the bytes now being sent are counted as."""

    async def write(self, data: bytes | memoryview) -> None: ...

    async def send_file(self, file: Descriptor, start: int, stop: int) -> None:
        """The caller has seen to it that these bytes are in the page cache."""


class Body(Protocol):
    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        """Raises BrokenBody unless all of the bytes were sent."""

    def close(self) -> None: ...


class BytesBody:
    def __init__(self, data: bytes) -> None:
        self._data = data

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        await sink.write(self._data[start:stop])

    def close(self) -> None:
        pass


class StreamBody:
    """A stream that already holds just the bytes that will be asked for, in that order."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._surplus = b""

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        while stop is None or start < stop:
            data = self._surplus or await self._stream.read()
            if not data:
                if stop is None:
                    return
                raise BrokenBody("the body ended early")
            wanted = len(data) if stop is None else min(len(data), stop - start)
            self._surplus = data[wanted:]
            await sink.write(data[:wanted])
            start += wanted

    def close(self) -> None:
        self._stream.close()


class Discard:
    """A sink for bodies that are fetched only to be stored."""

    source = Source.LOCAL

    def __init__(self) -> None:
        self.size = 0

    async def write(self, data: bytes | memoryview) -> None:
        self.size += len(data)

    async def send_file(self, file: Descriptor, start: int, stop: int) -> None:
        self.size += stop - start


class _Collect:
    source = Source.LOCAL

    def __init__(self, limit: float) -> None:
        self.parts: list[bytes | memoryview] = []
        self._room = limit

    async def write(self, data: bytes | memoryview) -> None:
        self._room -= len(data)
        if self._room < 0:
            raise BrokenBody("the body is too large to hold in memory")
        self.parts.append(data)

    async def send_file(self, file: Descriptor, start: int, stop: int) -> None:
        await self.write(file.read(start, stop))


async def read_all(body: Body, limit: float = math.inf) -> bytes:
    sink = _Collect(limit)
    await body.send(sink, 0, None)
    return b"".join(sink.parts)

"""One request on a connection, and the framing of its response (RFC 9112)."""

import time
from collections import deque
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import TYPE_CHECKING

from proxy.bodies import Descriptor
from proxy.rules.cache_status import Source
from proxy.rules.routes import Refusal
from proxy.tasks import Signal

if TYPE_CHECKING:
    from proxy.serve.connection import Connection

_STATUS_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}\r\n" for status in HTTPStatus}
_JOINED_UP_TO = 64 * 1024
_UPLOAD_BUFFER = 256 * 1024


class Upload:
    """A request's body as it arrives."""

    def __init__(self, connection: "Connection", expects_continue: bool) -> None:
        self._connection = connection
        self._expects_continue = expects_continue
        self._chunks: deque[bytes] = deque()
        self._buffered = 0
        self._changed = Signal()
        self.is_complete = False

    def feed(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._buffered += len(chunk)
        if self._buffered > _UPLOAD_BUFFER:
            self._connection.pause_reading()
        self._changed.notify()

    def end(self) -> None:
        self.is_complete = True
        self._changed.notify()

    async def __aiter__(self) -> AsyncIterator[bytes]:
        if self._expects_continue and not self._chunks:
            await self._connection.wire.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        while self._chunks or not self.is_complete:
            if self._chunks:
                self._buffered -= len(self._chunks[0])
                yield self._chunks.popleft()
            else:
                self._connection.resume_reading()
                await self._connection.wire.wait_for_viewer(self._changed.wait())


class Exchange:
    """It is also the Sink for the response's body."""

    __slots__ = (
        "_chunked",
        "_unsent_head",
        "_wire",
        "arrived",
        "fields",
        "is_http_1_0",
        "keep_alive",
        "method",
        "refusal",
        "sent",
        "source",
        "status",
        "target",
        "upload",
        "viewer",
    )

    def __init__(self, connection: "Connection", method: str, target: str, fields: dict[str, str]) -> None:
        self._wire = connection.wire
        self.viewer = connection.viewer
        self.method, self.target, self.fields = method, target, fields
        self.arrived = time.perf_counter()
        self.upload: Upload | None = None
        self.refusal: Refusal | None = None
        """Set if the request could not be read."""
        self.keep_alive = False
        self.is_http_1_0 = False
        self.status = 0
        self.source = Source.LOCAL
        self.sent: dict[Source, int] = {}
        self._unsent_head = b""
        self._chunked = False

    def start(self, status: int, headers: str, length: int | None) -> bool:
        """Returns whether a body is to follow. The head waits to go out with its first bytes."""
        self.status = status
        may_have_body = status not in (204, 304)
        has_body = may_have_body and self.method != "HEAD"
        if length is not None and may_have_body:
            headers += f"Content-Length: {length}\r\n"
        elif has_body and self.is_http_1_0:
            self.keep_alive = False
        elif has_body:
            self._chunked = True
            headers += "Transfer-Encoding: chunked\r\n"
        if self.upload and not self.upload.is_complete:
            self.keep_alive = False
        if not self.keep_alive:
            headers += "Connection: close\r\n"
        elif self.is_http_1_0:
            headers += "Connection: keep-alive\r\n"
        line = _STATUS_LINES.get(status) or f"HTTP/1.1 {status} Unknown\r\n"
        self._unsent_head = f"{line}{headers}\r\n".encode("latin-1")
        return has_body

    async def flush(self) -> None:
        if head := self._unsent_head:
            self._unsent_head = b""
            await self._wire.write(head)

    async def write(self, data: bytes | memoryview) -> None:
        if not (size := len(data)):
            return
        if self._chunked:
            data = b"".join((b"%x\r\n" % size, data, b"\r\n"))
        if self._unsent_head:
            if size <= _JOINED_UP_TO:
                data, self._unsent_head = self._unsent_head + data, b""
            else:
                await self.flush()
        await self._wire.write(data)
        self.sent[self.source] = self.sent.get(self.source, 0) + size

    async def send_file(self, file: Descriptor, start: int, stop: int) -> None:
        if self._chunked:
            self._unsent_head += b"%x\r\n" % (stop - start)
        head, self._unsent_head = self._unsent_head, b""
        await self._wire.send_file(head, file, start, stop)
        if self._chunked:
            await self._wire.write(b"\r\n")
        self.sent[self.source] = self.sent.get(self.source, 0) + stop - start

    async def finish(self) -> None:
        if self._chunked:
            self._unsent_head += b"0\r\n\r\n"
        await self.flush()

    def abort(self) -> None:
        """End the connection so that the viewer cannot take what it has for the whole."""
        self.keep_alive = False
        self._wire.cut_short(needs_reset=self.is_http_1_0)

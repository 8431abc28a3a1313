"""One HTTP/1.1 connection: httptools parses its requests, and one task answers them in order."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import cast

import httptools

from proxy.rules.routes import Refusal
from proxy.serve.exchange import Exchange, Upload
from proxy.serve.wire import ViewerGone, Wire
from proxy.settings import Limits
from proxy.tasks import Tasks

Handler = Callable[[Exchange], Awaitable[None]]

_MAX_PIPELINED = 16
_MAX_FIELDS = 200
_LINGER = 2
"""Seconds to go on reading after a last answer: closing on unread bytes would reset it away."""
_FIRST_REQUEST = 0.5
"""Seconds for which a stopping node waits for a new connection's request, which no client would repeat."""
_PARSED_AT_ONCE = 16 * 1024


class Connection(asyncio.Protocol):
    wire: Wire

    def __init__(self, handler: Handler, limits: Limits, tasks: Tasks, open_now: set["Connection"]) -> None:
        self._handler, self._limits, self._tasks, self._open_now = handler, limits, tasks, open_now
        self.viewer = ""
        self._parser = httptools.HttpRequestParser(self)
        self._target = b""
        self._fields: dict[str, str] = {}
        self._head_size = 0
        self._unfinished_bytes = 0
        self._in_head = False
        self._upload: Upload | None = None
        self._unparsed = b""
        self._waiting: deque[Exchange] = deque()
        self._current: Exchange | None = None
        self._wakeup: asyncio.Future[None] | None = None
        self._accepts_more = True
        self._paused = self._closing = False
        self._gone_since = math.inf

    # What the listener calls

    def check_deadline(self, now: float) -> None:
        # A viewer who has closed its side may still be reading, but is not waited for.
        if self.wire.is_overdue(now) or (now > self._gone_since + 0.5 and not self.wire.is_blocked):
            self.wire.cut_short(needs_reset=self._current is not None)

    def wind_down(self) -> None:
        """Close once the request in hand, if any, is answered."""
        self._closing = True
        if self._current:
            self._current.keep_alive = False
        elif not self._waiting and not self._in_head and time.monotonic() > self._expected_until:
            self.wire.transport.close()

    # What the transport calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.wire = Wire(cast(asyncio.Transport, transport), self._limits.stall_timeout)
        self.wire.deadline = time.monotonic() + self._limits.header_timeout
        address = transport.get_extra_info("peername")
        self.viewer = address[0] if isinstance(address, tuple) else ""
        self._expected_until = time.monotonic() + _FIRST_REQUEST
        self._open_now.add(self)
        self._task = self._tasks.spawn(self._answer_all(), "a connection")
        if len(self._open_now) > self._limits.connections:
            self._refuse(503, "this node has all the connections that it may have")

    def connection_lost(self, exc: Exception | None) -> None:
        self._open_now.discard(self)
        self._task.cancel()
        del self._parser, self._task  # Both refer back to us, and the task to the body that it was sending.

    def data_received(self, data: bytes) -> None:
        while data and self._accepts_more:
            if len(self._waiting) >= _MAX_PIPELINED:
                self._unparsed += data
                self.pause_reading()
                return
            size = len(data) if self._upload else _PARSED_AT_ONCE
            self._parse(data[:size])
            data = data[size:]

    def eof_received(self) -> bool:
        self._gone_since = time.monotonic()
        has_work = bool(self._current or self._waiting) and self._upload is None
        return has_work and self.wire.transport.can_write_eof()

    def pause_writing(self) -> None:
        self.wire.pause()

    def resume_writing(self) -> None:
        self.wire.resume()

    def pause_reading(self) -> None:
        if not self._paused and not self.wire.transport.is_closing():
            self._paused = True
            self.wire.transport.pause_reading()

    def resume_reading(self) -> None:
        if self._paused and not self.wire.transport.is_closing():
            self._paused = False
            self.wire.transport.resume_reading()
            unparsed, self._unparsed = self._unparsed, b""
            self.data_received(unparsed)

    # What the parser calls

    def on_url(self, part: bytes) -> None:
        self._in_head = True
        self._target += part

    def on_header(self, raw_name: bytes, raw_value: bytes) -> None:
        name, value = raw_name.decode("latin-1").lower(), raw_value.decode("latin-1").rstrip(" \t")
        self._head_size += len(name) + len(value) + 4
        if name in self._fields:
            value = self._fields[name] + ("; " if name == "cookie" else ", ") + value
        self._fields[name] = value

    def on_headers_complete(self) -> None:
        fields, parser = self._fields, self._parser
        target = self._target.decode(errors="surrogateescape")
        exchange = Exchange(self, parser.get_method().decode(), target, fields)
        exchange.is_http_1_0 = parser.get_http_version() != "1.1"
        exchange.keep_alive = parser.should_keep_alive() and not parser.should_upgrade()
        if len(self._target) + self._head_size > self._limits.header_size or len(fields) > _MAX_FIELDS:
            return self._refuse_as_too_large()
        if "transfer-encoding" in fields or fields.get("content-length", "0").lstrip("0"):
            if parser.should_upgrade() or fields.get("transfer-encoding", "chunked").lower() != "chunked":
                return self._refuse(501, "the request's body is in a form that cannot be passed on")
            expects = fields.get("expect", "").lower() == "100-continue" and not exchange.is_http_1_0
            exchange.upload = self._upload = Upload(self, expects)
        self._fields, self._in_head, self._unfinished_bytes = {}, False, 0
        return self._enqueue(exchange)

    def on_body(self, chunk: bytes) -> None:
        if self._upload:
            self._unfinished_bytes = 0
            self._upload.feed(chunk)

    def on_message_complete(self) -> None:
        self._target, self._head_size = b"", 0
        if self._upload:
            self._upload.end()
            self._upload, self._fields = None, {}  # trailers are dropped

    def _parse(self, data: bytes) -> None:
        is_first = not self._unfinished_bytes
        self._unfinished_bytes += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            self._accepts_more = False  # It gets an ordinary answer, and nothing after it is HTTP.
        except httptools.HttpParserError:
            if self._upload:
                self.wire.cut_short(needs_reset=True)
            self._refuse(400, "this is not a valid HTTP/1.1 request")
        if self._unfinished_bytes > self._limits.header_size:
            self._refuse_as_too_large()
        elif self._unfinished_bytes and is_first and not (self._current or self._waiting):
            self.wire.deadline = min(self.wire.deadline, time.monotonic() + self._limits.header_timeout)

    def _refuse_as_too_large(self) -> None:
        status = 414 if len(self._target) >= self._limits.header_size else 431
        self._refuse(
            status, f"a request may have {_MAX_FIELDS} headers and {self._limits.header_size:,} bytes"
        )

    def _refuse(self, status: int, reason: str) -> None:
        exchange = Exchange(self, "-", "-", {})
        exchange.refusal = Refusal(status, reason)
        self._enqueue(exchange)
        self._accepts_more = False

    def _enqueue(self, exchange: Exchange) -> None:
        if self._accepts_more:
            self._waiting.append(exchange)
            if self._wakeup and not self._wakeup.done():
                self._wakeup.set_result(None)

    async def _answer_all(self) -> None:
        loop, wire = asyncio.get_running_loop(), self.wire
        try:
            while True:
                if not self._waiting:
                    self._wakeup = loop.create_future()
                    await self._wakeup
                exchange = self._current = self._waiting.popleft()
                exchange.keep_alive &= not self._closing
                wire.deadline = math.inf
                await self._handler(exchange)
                self._current = None
                if not exchange.keep_alive or (self._gone_since < math.inf and not self._waiting):
                    return self._close(lingering=bool(exchange.refusal or self._upload or self._waiting))
                timeout = self._limits.header_timeout if self._in_head else self._limits.idle_timeout
                wire.deadline = time.monotonic() + timeout
                if self._paused:
                    self.resume_reading()
        except ViewerGone:
            wire.transport.abort()
        except BaseException:
            wire.transport.abort()
            raise

    def _close(self, lingering: bool) -> None:
        transport = self.wire.transport
        self._accepts_more = False
        self._waiting.clear()
        self.wire.deadline = time.monotonic() + _LINGER
        if lingering and not transport.is_closing() and transport.can_write_eof():
            transport.write_eof()
            self.resume_reading()
        else:
            transport.close()

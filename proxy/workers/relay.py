"""A worker's way to the owner: HTTP/1.1 over a Unix socket, read only as far as the owner writes it."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import quote

from proxy.bodies import BrokenBody, Sink
from proxy.rules.headers import serialize
from proxy.rules.ranges import Span
from proxy.rules.request import Request
from proxy.serve.exchange import Exchange, Upload
from proxy.workers.messages import RELAY_HEADER

_CHUNK = 256 * 1024
_MAX_IDLE = 32
_FRAMING = ("Content-Length: ", "Transfer-Encoding: ", "Connection: ")
_BROKEN = (OSError, asyncio.IncompleteReadError)

Line = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@dataclass
class _Reply:
    reader: asyncio.StreamReader
    status: int
    headers: str
    length: int | None

    async def send_body(self, sink: Sink) -> None:
        if self.length is not None:
            return await self._send(sink, self.length)
        while size := int(await self.reader.readuntil(), 16):
            await self._send(sink, size)
            await self.reader.readuntil()
        await self.reader.readuntil()
        return None

    async def _send(self, sink: Sink, size: int) -> None:
        while size:
            if not (data := await self.reader.read(min(size, _CHUNK))):
                raise BrokenBody("the owner cut the answer short")
            await sink.write(data)
            size -= len(data)


class Relay:
    def __init__(self, address: bytes, owner_pass: str) -> None:
        self._address, self._pass = address, owner_pass
        self._idle: list[Line] = []

    async def pass_on(self, exchange: Exchange) -> None:
        """The owner answers, counts and logs it as if the viewer had come to it."""
        fields = {"host": ""} | exchange.fields | {RELAY_HEADER: f"{self._pass},{exchange.viewer},"}
        fields.pop("expect", None)
        try:
            async with self._ask(exchange.method, exchange.target, fields, exchange.upload) as reply:
                if exchange.start(reply.status, reply.headers, reply.length):
                    await exchange.flush()
                    await reply.send_body(exchange)
            await exchange.finish()
        except BrokenBody:
            exchange.abort()

    async def send_part(self, sink: Sink, request: Request, version: str, span: Span) -> None:
        """Of a file whose slice went while the file was being sent. Raises BrokenBody."""
        resource = request.resource
        fields = request.sequel(resource, span.header()).fields
        fields |= {"host": resource.host, RELAY_HEADER: f"{self._pass},{request.viewer},{quote(version)}"}
        async with self._ask("GET", resource.target, fields, None) as reply:
            if reply.status != 206:
                raise BrokenBody("the file changed or went at the origin while it was being sent")
            await reply.send_body(sink)

    def close(self) -> None:
        while self._idle:
            self._idle.pop()[1].close()

    @asynccontextmanager
    async def _ask(
        self, method: str, target: str, fields: Mapping[str, str], upload: Upload | None
    ) -> AsyncIterator[_Reply]:
        """The block must read the whole body. Raises BrokenBody."""
        writer = sending = None
        try:
            reader, writer = line = await self._line()
            start = f"{method} {target} HTTP/1.1\r\n".encode(errors="surrogateescape")
            writer.write(start + serialize(fields.items()).encode("latin-1") + b"\r\n")
            if upload:  # The answer may come before all of it is sent.
                sending = asyncio.create_task(_send_upload(upload, writer, "transfer-encoding" in fields))
            head = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
            yield _parse(reader, head)
            if "\r\nConnection: close" not in head and len(self._idle) < _MAX_IDLE:
                self._idle.append(line)
                writer = None
        except _BROKEN as error:
            raise BrokenBody(f"no answer from the owner: {error}") from None
        finally:
            if sending:
                sending.cancel()
            if writer:
                writer.transport.abort()

    async def _line(self) -> Line:
        while self._idle:
            if not (line := self._idle.pop())[0].at_eof():
                return line
            line[1].close()
        end = socket.socket(socket.AF_UNIX)
        try:
            end.connect(self._address)  # This waits only if the owner's whole backlog is taken.
        except OSError:
            end.close()
            raise
        return await asyncio.open_unix_connection(sock=end, limit=4 * _CHUNK)


def _parse(reader: asyncio.StreamReader, head: str) -> _Reply:
    status_line, *lines = head.split("\r\n")[:-2]
    length = next((int(line.split()[1]) for line in lines if line.startswith(_FRAMING[0])), None)
    headers = "".join([f"{line}\r\n" for line in lines if not line.startswith(_FRAMING)])
    return _Reply(reader, int(status_line.split()[1]), headers, length)


async def _send_upload(upload: Upload, writer: asyncio.StreamWriter, is_chunked: bool) -> None:
    try:
        async for chunk in upload:
            writer.write(b"%x\r\n%b\r\n" % (len(chunk), chunk) if is_chunked else chunk)
            await writer.drain()
        if is_chunked:
            writer.write(b"0\r\n\r\n")
    except (OSError, RuntimeError):  # uvloop raises the second on a closed transport.
        return  # The owner has answered already, or the reader will find it gone.

"""Writing to a socket at its reader's pace, from memory or straight from a file.

Every write is waited for until the kernel has taken all of it. So a slow viewer costs no memory beyond one
chunk, and the transport's buffer is empty whenever `sendfile` goes past it.
"""

import asyncio
import math
import os
import socket
import struct
import time
from contextlib import suppress

from proxy.bodies import BrokenBody, Descriptor

_TURN = 4 * 2**20
"""Bytes after which a viewer who never makes us wait lets the others have their turn."""
_COPIED_AT_ONCE = 128 * 1024
_MORE = int(getattr(socket, "MSG_MORE", 0))


class ViewerGone(Exception):
    pass


class _Borrowed(socket.socket):
    """A transport's socket, for the one flag that the transport cannot pass. It is not ours to close."""

    def __del__(self) -> None:
        self.detach()


class Wire:
    __slots__ = ("_drained", "_socket", "_stall_timeout", "_this_turn", "_unsent", "deadline", "transport")

    def __init__(self, transport: asyncio.Transport, stall_timeout: float) -> None:
        self.transport = transport
        self.deadline = math.inf
        """When the viewer will have kept us waiting too long, on the monotonic clock."""
        self._stall_timeout = stall_timeout
        is_plain = transport.get_extra_info("sslcontext") is None
        own = transport.get_extra_info("socket")
        self._socket = _Borrowed(own.family, own.type, own.proto, own.fileno()) if is_plain else None
        self._drained: asyncio.Future[None] | None = None
        self._unsent = self._this_turn = 0
        transport.set_write_buffer_limits(0 if is_plain else _COPIED_AT_ONCE)

    @property
    def is_blocked(self) -> bool:
        return self._drained is not None

    def pause(self) -> None:
        self._drained = asyncio.get_running_loop().create_future()

    def resume(self) -> None:
        drained, self._drained = self._drained, None
        if drained and not drained.done():
            drained.set_result(None)

    def is_overdue(self, now: float) -> bool:
        if self._drained and (unsent := self.transport.get_write_buffer_size()) != self._unsent:
            self._unsent, self.deadline = unsent, now + self._stall_timeout
        return now > self.deadline

    async def wait_for_viewer(self, progress: asyncio.Future[None]) -> None:
        self.deadline = time.monotonic() + self._stall_timeout
        self._this_turn = 0
        await progress
        self.deadline = math.inf

    async def write(self, data: bytes | memoryview) -> None:
        if self.transport.is_closing():
            raise ViewerGone
        self.transport.write(data)
        if self._drained:
            await self.wait_for_viewer(self._drained)

    async def send_file(self, head: bytes, file: Descriptor, start: int, stop: int) -> None:
        if head and (head := self._begin(head)):
            await self.write(head)
        self._this_turn += stop - start
        while start < stop:
            if self._socket is None:
                sent = min(stop - start, _COPIED_AT_ONCE)
                await self.write(file.read(start, start + sent))
            elif not (sent := self._send_at_once(self._socket.fileno(), file, start, stop)):
                # The socket is full. uvloop will not watch a descriptor that a transport owns, so one
                # byte goes through the transport, which says when there is room again.
                sent = 1
                await self.write(file.read(start, start + 1))
            start += sent
        if self._this_turn > _TURN:
            self._this_turn = 0
            await asyncio.sleep(0)

    def cut_short(self, needs_reset: bool) -> None:
        """A plain close shows that a framed body is unfinished. Only a reset says so of an unframed one."""
        if needs_reset and not self.transport.is_closing():
            with suppress(OSError):
                linger = struct.pack("ii", 1, 0)
                self.transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, linger
                )
        self.transport.abort()

    def _begin(self, head: bytes) -> bytes:
        """Have a head leave in one packet with the body's first bytes. Returns what is left of it."""
        if self._socket is None or self.transport.is_closing():
            return head
        try:
            return head[self._socket.send(head, _MORE) :]
        except OSError:
            return head

    def _send_at_once(self, fd: int, file: Descriptor, start: int, stop: int) -> int:
        # Once the transport is closing, its descriptor may already be another viewer's.
        if self.transport.is_closing():
            raise ViewerGone
        try:
            sent = os.sendfile(fd, file.fd, start, stop - start)
        except BlockingIOError:
            return 0
        except (ConnectionError, TimeoutError):
            raise ViewerGone from None
        except OSError as error:
            raise BrokenBody(f"a cache file cannot be sent: {error.strerror}") from None
        if not sent:
            raise BrokenBody("a cache file was cut short")
        return sent

"""The owner's side: keeping workers running, answering what they pass on, and hearing their reports."""

import asyncio
import dataclasses
import hmac
import logging
import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from urllib.parse import unquote

from msgspec import structs

from proxy.active import Active
from proxy.bodies import BrokenBody
from proxy.fetch.answer import Answerer
from proxy.rules.ranges import parse_range, resolve
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.serve.connection import Handler
from proxy.serve.exchange import Exchange
from proxy.serve.listener import Listener
from proxy.settings import Limits
from proxy.sockets import Sockets
from proxy.tasks import Tasks
from proxy.values import Duration, Size
from proxy.workers.messages import RELAY_HEADER, Brief, Channel, Report, Rules

log = logging.getLogger(__name__)

_PAUSE_BEFORE_REPLACING = 0.5
_TIME_TO_EXIT = 2
_LONG = Duration("1d")


class Crew:
    def __init__(
        self,
        active: Active,
        sockets: Sockets,
        trusted_since: int,
        handle: Handler,
        cache: Answerer,
        on_report: Callable[[Report], None],
        tasks: Tasks,
    ) -> None:
        self._active, self._sockets, self._trusted_since = active, sockets, trusted_since
        self._handle, self._cache, self._on_report, self._tasks = handle, cache, on_report, tasks
        self._pass = secrets.token_hex(16)
        self._listener = Listener(self._answer, self._limits, tasks)
        self._running: dict[subprocess.Popen[bytes], Channel] = {}
        self._keepers: list[asyncio.Task[None]] = []
        self._is_stopping = False
        self.connections: dict[int, int] = {}
        """By the pid of each worker that is serving."""
        self.on_death: Callable[[], None] = lambda: None

    async def start(self) -> None:
        if count := self._active.settings.workers - 1:
            # An abstract address leaves no file behind. Any local process can reach it, hence the pass.
            listening = socket.socket(socket.AF_UNIX)
            listening.bind("")
            self._address = listening.getsockname()
            await self._listener.serve(listening)
            self._keepers = [self._tasks.spawn(self._keep_one(), "keeping a worker") for _ in range(count)]

    def tell_of_reload(self) -> None:
        for channel in self._running.values():
            channel.send(self._rules())

    async def drain(self, seconds: float) -> None:
        self._is_stopping = True
        for process in self._running:
            process.terminate()
        if self._keepers:
            await asyncio.wait(self._keepers, timeout=seconds + _TIME_TO_EXIT)
        await self._listener.drain(0)

    async def _keep_one(self) -> None:
        while not self._is_stopping:
            try:
                ending = f"ended with status {await self._run_one()}"
            except OSError as error:
                ending = f"could not be started ({error.strerror})"
            if not self._is_stopping:
                log.warning("a worker %s, and is replaced", ending)
                self.on_death()
                await asyncio.sleep(_PAUSE_BEFORE_REPLACING)

    async def _run_one(self) -> int:
        viewer_fds, tls_fds = (
            [s.fileno() for s in each] for each in (self._sockets.viewers, self._sockets.tls)
        )
        ours, theirs = socket.socketpair()
        channel = await Channel.over(ours)
        # -P: a folder named `proxy` in the working directory must not be taken for ours.
        command = [sys.executable, "-P", "-m", "proxy.workers", str(theirs.fileno()), str(os.getpid())]
        try:
            with theirs:
                if self._is_stopping:
                    return 0
                process = subprocess.Popen(command, pass_fds=[theirs.fileno(), *viewer_fds, *tls_fds])
            name, trusted_since = self._active.name, self._trusted_since
            channel.send(
                Brief(name, self._rules(), trusted_since, viewer_fds, tls_fds, self._address, self._pass)
            )
            return await self._attend(process, channel)
        finally:
            await channel.close()

    async def _attend(self, process: subprocess.Popen[bytes], channel: Channel) -> int:
        self._running[process] = channel
        try:
            while report := await channel.receive():
                self.connections[process.pid] = report.connections
                self._on_report(report)
                await asyncio.sleep(0)
        finally:
            del self._running[process]
            self.connections.pop(process.pid, None)
            process.kill()
            status = await asyncio.to_thread(process.wait)
        return status

    def _rules(self) -> Rules:
        return Rules(self._active.settings, dataclasses.replace(self._active.access, tls=None))

    def _limits(self) -> Limits:
        """The worker has held the viewer to the real ones."""
        limits = self._active.settings.limits
        size = Size(2 * limits.header_size + 4096)
        return structs.replace(
            limits, connections=10**6, header_size=size, idle_timeout=_LONG, stall_timeout=_LONG
        )

    async def _answer(self, exchange: Exchange) -> None:
        shown, viewer, version = (*exchange.fields.pop(RELAY_HEADER, "").split(",", 2), "", "")[:3]
        if not hmac.compare_digest(shown.encode(), self._pass.encode()):
            return exchange.abort()
        exchange.viewer = viewer
        if not version:
            return await self._handle(exchange)
        with suppress(Refusal, BrokenBody):
            return await self._send_part(exchange, unquote(version))
        return exchange.abort()

    async def _send_part(self, exchange: Exchange, version: str) -> None:
        """For a viewer whom the worker has admitted, and will count."""
        resource = self._active.router.resolve(exchange.fields["host"], exchange.target)
        answer = await self._cache.answer(Request("GET", resource, exchange.fields, exchange.viewer))
        with closing(answer.body):
            if answer.head.version != version or answer.as_is:
                raise BrokenBody("the file changed")
            (span,) = resolve(parse_range(exchange.fields["range"]), answer.head.length or 0)
            exchange.start(206, "", span.stop - span.start)
            await answer.body.send(exchange, *span)

"""A worker process, from its brief to its end."""

import asyncio
import logging
import os
import signal
import socket

from msgspec import structs

from planner.model.files import InputError
from proxy.active import Active
from proxy.fetch.answer import Answer
from proxy.logs import set_up_logging
from proxy.memory import FullCollections
from proxy.metrics import Metrics
from proxy.rules.request import Request
from proxy.serve.access_log import AccessLog
from proxy.serve.exchange import Exchange
from proxy.serve.listener import Listener
from proxy.serve.viewers import Viewers
from proxy.store.directory import Directory
from proxy.tasks import Tasks
from proxy.tls import Reloadable, server_context
from proxy.workers.hits import ForTheOwner, Hits, Shelf
from proxy.workers.messages import Brief, Channel, Report, Rules, Served
from proxy.workers.relay import Relay

log = logging.getLogger(__name__)

_REPORT_EVERY = 0.05
_SWEEP_EVERY = 1
_MOST_SERVED = 50_000


async def work(end: socket.socket) -> None:
    """Serve until SIGTERM."""
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    channel = await Channel.over(end)
    if brief := await channel.receive():
        worker = Worker(brief, channel)
        await worker.start()
        await stopping.wait()
        await worker.stop()
    await channel.close()


class Worker:
    def __init__(self, brief: Brief, channel: Channel) -> None:
        settings = brief.rules.settings
        set_up_logging(settings.log.level)
        self._brief, self._channel = brief, channel
        self._active = active = Active(brief.name, settings, brief.rules.access)
        self._tasks, self._metrics, self._access_log = Tasks(), Metrics(), AccessLog(active)
        self._shelf = Shelf(Directory(settings.cache.dir.absolute()), brief.trusted_since)
        self._relay = Relay(brief.owner_address, brief.owner_pass)
        hits = Hits(active, self._shelf, self._relay)
        self._viewers = Viewers(active, hits, self._metrics, self._access_log, self._note)
        self._listener = Listener(self._handle, lambda: active.settings.limits, self._tasks)
        self._tls: Reloadable | None = None
        self._served: dict[tuple[str, str | None], Served] = {}
        self._reported_connections = -1

    async def start(self) -> None:
        for fd in self._brief.viewer_fds:
            await self._listener.serve(socket.socket(fileno=fd))
        await self._load_certificate()
        self._tasks.spawn(self._obey(), "listening to the owner")
        self._tasks.every(_REPORT_EVERY, self._report_if_heard, "reporting to the owner")
        self._tasks.every(5, FullCollections().run_if_due, "collecting garbage")
        self._tasks.every(_SWEEP_EVERY, self._shelf.open_files.close_unlinked, "closing evicted files")

    async def stop(self) -> None:
        await self._listener.drain(self._active.settings.limits.drain_timeout)
        await self._tasks.close()
        self._relay.close()
        self._report()

    async def _handle(self, exchange: Exchange) -> None:
        try:
            return await self._viewers.handle(exchange)
        except ForTheOwner:
            pass
        if self._shelf.damaged:
            self._report()  # The owner may have the same file open, and trust it.
        return await self._relay.pass_on(exchange)

    async def _obey(self) -> None:
        while rules := await self._channel.receive():
            assert isinstance(rules, Rules)
            self._active.adopt(rules.settings, rules.access)
            logging.getLogger().setLevel(rules.settings.log.level.upper())
            await self._load_certificate()
        os._exit(1)  # The owner is gone, and another may take the directory and the ports.

    async def _load_certificate(self) -> None:
        if not (tls := self._active.settings.tls):
            return
        try:
            context = server_context(tls.certificate, tls.key)
        except InputError as error:
            log.warning("a worker cannot load the certificate: %s", error)
            return
        if self._tls:
            self._tls.replace(context)
        else:
            self._tls = Reloadable(context)
            for fd in self._brief.tls_fds:
                await self._listener.serve(socket.socket(fileno=fd), context)

    def _note(self, request: Request, answer: Answer, sent: int) -> None:
        if (served := self._served.get(wants := request.wants)) is None:
            if len(self._served) >= _MOST_SERVED:
                return
            resource = request.resource
            head = structs.replace(answer.head, lines=())
            served = self._served[wants] = Served(
                resource.host, resource.target, request.fields, request.viewer, head
            )
        served.sent += sent
        served.times += 1

    def _report_if_heard(self) -> None:
        if not self._channel.is_backed_up:
            self._report()

    def _report(self) -> None:
        shelf, connections = self._shelf, len(self._listener.connections)
        counts = self._metrics.take_counts()
        if counts or shelf.used or shelf.damaged or connections != self._reported_connections:
            served, entries = list(self._served.values()), self._access_log.take()
            used, damaged = list(shelf.used.items()), list(shelf.damaged.items())
            self._channel.send(Report(connections, counts, entries, served, used, damaged))
            self._served, shelf.used, shelf.damaged = {}, {}, {}
            self._reported_connections = connections

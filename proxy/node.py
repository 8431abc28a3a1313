"""A node: the one place where the parts are put together, started and stopped."""

import asyncio
import logging
import socket
import time
from dataclasses import dataclass

from aiohttp import web

from proxy.active import Active
from proxy.admin.app import Admin
from proxy.admin.status import describe
from proxy.fetch.answer import Answer
from proxy.fetch.parts import CacheParts
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.rules.cache_status import Result
from proxy.rules.kinds import Kind
from proxy.rules.request import Request
from proxy.serve.access_log import AccessLog
from proxy.serve.listener import Listener, url_of
from proxy.serve.viewers import Viewers
from proxy.settings import Settings
from proxy.store.directory import Directory
from proxy.store.state import StateFile, state_directory
from proxy.store.store import Store
from proxy.tasks import Tasks

log = logging.getLogger(__name__)

_SAVE_EVERY = 10
_WAIT_FOR_INDEX = 0.5
"""Seconds. A small cache is loaded by then, and stores from its first request; a large one loads behind."""


@dataclass(frozen=True)
class Sockets:
    viewers: socket.socket
    admin: socket.socket


class Node:
    def __init__(self, settings: Settings, directory: Directory, sockets: Sockets) -> None:
        """The directory must be claimed."""
        self._sockets = sockets
        name = settings.name or f"{socket.gethostname()}:{sockets.viewers.getsockname()[1]}"
        self.active = active = Active(settings, name)
        self._tasks, self._metrics = Tasks(), Metrics()
        self._store = Store(directory, settings.cache.size, self._metrics)
        self._catalog_file = StateFile(state_directory(settings) / "catalog", self._store)
        catalog = Catalog.load(self._catalog_file.read() or b"")
        self._parts = parts = CacheParts(active, self._store, catalog, self._tasks, self._metrics)
        self._access_log = AccessLog(active, catalog.video_of)
        viewers = Viewers(active, parts.cache, self._metrics, self._access_log, self._served)
        self._listener = Listener(viewers.handle, lambda: active.settings.limits, self._tasks)
        admin = Admin(active, parts, self._metrics, self._status, lambda: self._is_ready)
        self._admin = web.AppRunner(admin.app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
        self._started = time.monotonic()
        self._is_ready = False
        self._connect_gauges()

    async def start(self) -> None:
        await asyncio.wait(
            [self._tasks.spawn(self._store.load(), "loading the index")], timeout=_WAIT_FOR_INDEX
        )
        await self._admin.setup()
        await web.SockSite(self._admin, self._sockets.admin).start()
        await self._listener.serve(self._sockets.viewers)
        self._tasks.every(0.25, self._access_log.flush, "writing the access log")
        self._tasks.every(1, self._store.save_recency, "saving recency")
        self._tasks.every(_SAVE_EVERY, self._save, "saving what was learned")
        self._is_ready = True
        log.info("viewers at %s, admin at %s", url_of(self._sockets.viewers), url_of(self._sockets.admin))

    async def stop(self) -> None:
        self._is_ready = False
        await self._listener.drain(self.active.settings.limits.drain_timeout)
        await self._admin.cleanup()
        await self._tasks.close()
        await self._parts.client.close()
        await self._access_log.flush()
        await self._save()
        await self._store.close()

    def _served(self, request: Request, answer: Answer, size: int) -> None:
        status = answer.status
        if answer.head.kind is Kind.MEDIA and (
            status.stored or status.result is not Result.MISS or answer.head.slice_size
        ):
            self._parts.prefetcher.follow(request)

    async def _save(self) -> None:
        if (catalog := self._parts.catalog).changed:
            await self._catalog_file.write(await asyncio.to_thread(b"".join, catalog.dump_in_pieces()))

    def _status(self) -> dict[str, object]:
        return describe(self.active, self._parts, self._metrics) | {
            "uptime": round(time.monotonic() - self._started),
            "connections": len(self._listener.connections),
            "tasks": len(self._tasks),
        }

    def _connect_gauges(self) -> None:
        metrics, store = self._metrics, self._store
        metrics.connections.read = lambda: len(self._listener.connections)
        metrics.fills_in_flight.read = lambda: len(self._parts.fills)
        metrics.cache_size.read = lambda: store.size
        metrics.cache_limit.read = lambda: store.limit
        metrics.cache_objects.read = lambda: len(store.index)
        metrics.videos.read = lambda: self._parts.catalog.videos

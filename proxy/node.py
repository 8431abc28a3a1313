"""A node: the one place where the parts are put together, started and stopped."""

import asyncio
import logging
import os
import socket
import time

from aiohttp import web

from proxy.active import Active
from proxy.admin.app import Admin
from proxy.admin.cluster_routes import ClusterRoutes
from proxy.admin.page_routes import PageRoutes
from proxy.admin.status import describe
from proxy.cluster import account
from proxy.cluster.cluster import Cluster
from proxy.cluster.demand import Demand
from proxy.fetch.parts import CacheParts
from proxy.jccp.service import Transrating
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.serve.access_log import AccessLog
from proxy.serve.listener import Listener, url_of
from proxy.serve.viewers import Viewers
from proxy.setup import Setup
from proxy.sockets import Sockets
from proxy.store.directory import Directory
from proxy.store.state import StateFile, state_directory
from proxy.store.store import Store
from proxy.tasks import Tasks
from proxy.tls import Reloadable
from proxy.viewing import Viewing
from proxy.workers.crew import Crew

log = logging.getLogger(__name__)

_SAVE_EVERY = 10
_LAG_EVERY = 0.02
_WAIT_FOR_INDEX = 0.5
"""Seconds. A small cache is loaded by then, and stores from its first request; a large one loads behind."""


class Node:
    def __init__(self, setup: Setup, directory: Directory, sockets: Sockets) -> None:
        """The directory must be claimed."""
        settings, self._sockets = setup.settings, sockets
        name = settings.name or f"{socket.gethostname()}:{sockets.viewers[0].getsockname()[1]}"
        self._active = active = Active(name, settings, setup.access)
        self._tasks, self._metrics = tasks, metrics = Tasks(), Metrics()
        self._store = Store(directory, settings.cache.size, metrics)
        self._catalog_file = self._state_file("catalog")
        catalog = Catalog.load(self._catalog_file.read() or b"", settings.limits.catalog)
        self._parts = parts = CacheParts(active, self._store, catalog, tasks, metrics)
        self._demand = Demand(catalog, self._state_file("demand.json"))
        self._cluster: Cluster | None = None
        if setup.cluster:
            self._cluster = Cluster(
                active, setup.cluster, parts, self._demand, self._state_file, tasks, metrics
            )
        self._transrating: Transrating | None = None
        if setup.tools:
            self._transrating = Transrating(active, setup.tools, parts, self._cluster, tasks, metrics)
        self._access_log = AccessLog(active)
        viewing = Viewing(active, parts, self._demand, self._access_log, tasks, metrics)
        answerer = self._transrating.ladder if self._transrating else parts.cache
        viewers = Viewers(active, answerer, metrics, self._access_log, viewing.served_here)
        self._listener = Listener(viewers.handle, lambda: active.settings.limits, tasks)
        trusted_since = self._store.open_files.trusted_since
        self._crew = Crew(
            active, sockets, trusted_since, viewers.handle, parts.cache, viewing.served_by_worker, tasks
        )
        self._crew.on_death = metrics.worker_deaths.add
        self._tls = Reloadable(setup.access.tls) if setup.access.tls else None
        admin = Admin(active, parts, metrics, self._status, lambda: self._is_ready)
        admin.app.add_routes(ClusterRoutes(name, self._demand, self._cluster).routes)
        admin.app.add_routes(PageRoutes(active, parts, self._demand, self._cluster).routes)
        self._admin = web.AppRunner(admin.app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
        self._started = time.monotonic()
        self._is_ready = False
        self._connect_gauges()

    async def start(self) -> None:
        tasks, sockets = self._tasks, self._sockets
        await asyncio.wait([tasks.spawn(self._store.load(), "loading the index")], timeout=_WAIT_FOR_INDEX)
        await self._admin.setup()
        for listening in sockets.admin:
            await web.SockSite(self._admin, listening).start()
        if self._cluster:
            await self._cluster.start(sockets.peers)
        for listening in sockets.viewers:
            await self._listener.serve(listening)
        for listening in sockets.tls:
            await self._listener.serve(listening, self._tls.context if self._tls else None)
            log.info("viewers with TLS at %s", url_of(listening, "https"))
        await self._crew.start()
        tasks.every(0.25, self._write_access_log, "writing the access log")
        tasks.every(0.25, self._demand.digest, "counting demand")
        tasks.spawn(self._measure_lag(), "measuring the loop's lag")
        tasks.every(1, self._store.save_recency, "saving recency")
        tasks.every(_SAVE_EVERY, self._save, "saving what was learned")
        self._is_ready = True
        log.info("viewers at %s, admin at %s", url_of(sockets.viewers[0]), url_of(sockets.admin[0]))

    def adopt(self, setup: Setup) -> None:
        """Requests under way finish by the old settings."""
        self._active.adopt(setup.settings, setup.access)
        self._metrics.start_at_zero(route.name for route in self._active.router.routes)
        self._parts.catalog.limit = setup.settings.limits.catalog
        self._crew.tell_of_reload()
        if self._tls and setup.access.tls:
            self._tls.replace(setup.access.tls)
        if self._cluster and setup.cluster:
            self._cluster.adopt(setup.cluster)
        if self._transrating and setup.tools:
            self._transrating.adopt(setup.tools)

    async def stop(self) -> None:
        self._is_ready = False
        seconds = self._active.settings.limits.drain_timeout
        serving = (self._crew, self._listener, self._cluster)
        await asyncio.gather(*(each.drain(seconds) for each in serving if each))
        await self._admin.cleanup()
        await self._tasks.close()
        await self._parts.client.close()
        if self._cluster:
            await self._cluster.close()
        await self._write_access_log()
        await self._save()
        await self._store.close()

    def _connections(self) -> int:
        return len(self._listener.connections) + sum(self._crew.connections.values())

    async def _measure_lag(self) -> None:
        while True:
            due = time.monotonic() + _LAG_EVERY
            await asyncio.sleep(_LAG_EVERY)
            self._metrics.loop_lag.observe(max(time.monotonic() - due, 0))

    async def _write_access_log(self) -> None:
        await self._access_log.flush(self._parts.catalog.video_of)

    async def _save(self) -> None:
        if (catalog := self._parts.catalog).changed:
            await self._catalog_file.write(await asyncio.to_thread(b"".join, catalog.dump_in_pieces()))
        await self._demand.save()

    def _state_file(self, name: str) -> StateFile:
        return StateFile(state_directory(self._active.settings).absolute() / name, self._store)

    def _status(self) -> dict[str, object]:
        return describe(self._active, self._parts, self._metrics) | {
            "uptime": round(time.monotonic() - self._started),
            "connections": self._connections(),
            "workers": [os.getpid(), *self._crew.connections],
            "tasks": len(self._tasks),
            "cluster": self._cluster and account.describe_cluster(self._cluster, self._store, self._metrics),
            "transcode": self._transrating and self._transrating.describe(),
        }

    def _connect_gauges(self) -> None:
        metrics, store = self._metrics, self._store
        metrics.start_at_zero(route.name for route in self._active.router.routes)
        metrics.connections.read = self._connections
        metrics.workers.read = lambda: 1 + len(self._crew.connections)
        metrics.fills_in_flight.read = lambda: len(self._parts.fills)
        metrics.cache_size.read = lambda: store.size
        metrics.cache_limit.read = lambda: store.limit
        metrics.cache_objects.read = lambda: len(store.index)
        metrics.videos.read = lambda: self._parts.catalog.videos
        if self._cluster:
            account.connect_gauges(self._cluster, store, metrics)

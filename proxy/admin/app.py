"""The admin listener's routes."""

import asyncio
import dataclasses
import json
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from proxy.active import Active
from proxy.admin.guard import guard
from proxy.fetch.parts import CacheParts
from proxy.fetch.warm import Warming
from proxy.metrics import Metrics
from proxy.rules.routes import Refusal

Body = TypeVar("Body")

_PROGRESS_EVERY = 0.1


class _PurgeBody(msgspec.Struct, forbid_unknown_fields=True):
    url: str | None = None
    prefix: str | None = None
    video: str | None = None


class _WarmBody(msgspec.Struct, forbid_unknown_fields=True):
    url: str


class Admin:
    def __init__(
        self,
        active: Active,
        parts: CacheParts,
        metrics: Metrics,
        status: Callable[[], Mapping[str, object]],
        is_ready: Callable[[], bool],
    ) -> None:
        self._active, self._parts, self._status, self._is_ready = active, parts, status, is_ready
        self._registry = metrics.registry()
        self.app = web.Application(middlewares=[guard(active)])
        self.app.add_routes(
            [
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._health),
                web.get("/readyz", self._readiness),
                web.get("/status", self._show_status),
                web.post("/purge", self._purge),
                web.post("/warm", self._warm),
            ]
        )

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(self._registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def _health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, _: web.Request) -> web.Response:
        return (
            web.Response(text="ready\n") if self._is_ready() else web.Response(status=503, text="not ready\n")
        )

    async def _show_status(self, _: web.Request) -> web.Response:
        return web.json_response(self._status())

    async def _purge(self, request: web.Request) -> web.Response:
        purger = self._parts.purger
        match await read_body(request, _PurgeBody):
            case _PurgeBody(url=str(url), prefix=None, video=None):
                purge = purger.of_url(url)
            case _PurgeBody(url=None, prefix=str(prefix), video=None):
                purge = purger.of_prefix(prefix)
            case _PurgeBody(url=None, prefix=None, video=str(video)):
                purge = purger.of_video(video)
            case _:
                raise Refusal(400, "give one of url, prefix and video")
        # A purge that has begun goes on even if whoever asked for it leaves.
        return web.json_response({"removed": await asyncio.shield(purger.purge(purge))})

    async def _warm(self, request: web.Request) -> web.StreamResponse:
        """Answers with a line of JSON for each step of progress."""
        resources = self._active.router.meant_by((await read_body(request, _WarmBody)).url)
        if len(resources) > 1:
            raise Refusal(400, "several origins serve this path: give a URL with its host")
        files = await self._parts.warmer.files_of(resources[0])
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        await response.prepare(request)
        reported = 0.0

        async def report(progress: Warming, *, always: bool = False) -> None:
            nonlocal reported
            if always or time.monotonic() - reported > _PROGRESS_EVERY:
                reported = time.monotonic()
                await response.write(json.dumps(dataclasses.asdict(progress)).encode() + b"\n")

        await report(Warming(len(files)))
        await report(await self._parts.warmer.warm(files, report), always=True)
        return response


async def read_body(request: web.Request, kind: type[Body]) -> Body:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Refusal(400, f"the request's body: {error}") from None

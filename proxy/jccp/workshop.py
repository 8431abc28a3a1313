"""Carrying out recipes. Identical ones share a job, which ends when the last who wait for it have left."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import xxhash
from msgspec.structs import replace

from proxy.fetch.copies import remember_source, suits
from proxy.jccp.encoder import Encoder
from proxy.jccp.materials import Material, Materials
from proxy.jccp.recipes import Addition, CannotMake, Recipe, Substitute
from proxy.media.boxes import Malformed
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.cache_status import Source
from proxy.rules.head import Head
from proxy.rules.headers import members, without
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.store import Store
from proxy.tasks import Tasks
from proxy.transrate.probe import Probe, probe
from proxy.transrate.rungs import AddedRung, OriginRung

Read = Callable[[Request], Awaitable[Material]]

_OF_THE_SOURCE = frozenset(
    {"etag", "last-modified", "content-md5", "content-digest", "repr-digest", "digest", "cache-control"}
)
_PEAK_TO_AVERAGE = 1.1
_TS_FRAMING = 1.1


class Product(NamedTuple):
    head: Head
    data: bytes
    source: Source
    """Where the higher rung came from."""


@dataclass
class _Job:
    task: asyncio.Task[Product | CannotMake | Refusal]
    waiting: int = 0


class Workshop:
    def __init__(
        self, encoder: Encoder, materials: Materials, store: Store, tasks: Tasks, metrics: Metrics
    ) -> None:
        self._encoder, self._materials, self._store = encoder, materials, store
        self._tasks, self._metrics = tasks, metrics
        self._jobs: dict[Hashable, _Job] = {}
        self._models: Recent[str, tuple[Probe, Probe | None]] = Recent(seconds=60, most=2048)

    async def make(
        self, request: Request, recipe: Recipe, read: Read, read_model: Read, queue: bool
    ) -> Product:
        """Raises CannotMake, or Refusal if the origin was asked for the source and did not give it."""
        name = (request.resource.key, request.variant(("origin", "authorization")))
        if job := self._jobs.get(name):
            self._metrics.transrate_jobs.add("merged")
        else:
            work = self._outcome(self._make(request, recipe, read, read_model, queue))
            job = self._jobs[name] = _Job(self._tasks.spawn(work, "transrating"))
        job.waiting += 1
        try:
            outcome = await asyncio.shield(job.task)
        finally:
            job.waiting -= 1
            if not job.waiting:
                job.task.cancel()
                del self._jobs[name]
        if isinstance(outcome, Exception):
            raise outcome
        if not suits(outcome.head, request):
            raise CannotMake("personal")
        return outcome

    @staticmethod
    async def _outcome(work: Awaitable[Product]) -> Product | CannotMake | Refusal:
        try:
            return await work
        except (CannotMake, Refusal) as error:
            return error

    async def _make(
        self, request: Request, recipe: Recipe, read: Read, read_model: Read, queue: bool
    ) -> Product:
        wanted, init = recipe.rung, recipe.source_init
        rung: OriginRung | AddedRung
        if isinstance(wanted, Addition):
            if wanted.encoder != self._encoder.tools.identity:
                raise CannotMake("other-encoder")
            rung = AddedRung(wanted.width, wanted.height, wanted.bitrate, wanted.level)
        else:
            rung = await self._origin_rung(request, recipe, wanted, read_model)
        source_request = self._materials.request_for(request, recipe.source)
        made_from = (source_request.resource.key, secrets.token_hex(8))
        # Before the source is read, so that a purge of it from now on takes the product too.
        remember_source(self._store, made_from)
        source = await read(source_request)
        if isinstance(wanted, Addition) and isinstance(rung, AddedRung) and wanted.init_only and init:
            data = (await self._encoder.encode_init(recipe.job, source.data, init, rung)).init or b""
        else:
            made = await self._encoder.encode(
                recipe.job, source.data, init, rung, ahead=request.background, queue=queue
            )
            data = made.segment
        return Product(_head_of(data, source.head, made_from), data, source.source)

    async def _origin_rung(
        self, request: Request, recipe: Recipe, wanted: Substitute, read_model: Read
    ) -> OriginRung:
        model, twin = self._models.get(wanted.rungs) or (None, None)
        if wanted.model and (model is None or (wanted.twin and twin is None)):
            sample = await read_model(self._materials.request_for(request, wanted.model))
            model = await _probe(sample.data, wanted.init)
            twin = await self._twin(request, wanted.twin, recipe.source_init) if wanted.twin else None
            self._models.put(wanted.rungs, (model, twin))
        if model is None:
            if wanted.init is None:
                raise CannotMake("needs-segment")
            model = await _probe(None, wanted.init)
        bitrate = _video_bitrate(wanted.bandwidth, model, is_ts=wanted.init is None)
        return OriginRung(model, twin, bitrate, self._encoder.settings.substitute_avc1)

    async def _twin(self, request: Request, target: str, init: bytes | None) -> Probe | None:
        try:
            return await _probe(
                (await self._materials.held(self._materials.request_for(request, target))).data, init
            )
        except CannotMake:
            return None


async def _probe(segment: bytes | None, init: bytes | None) -> Probe:
    try:
        return await asyncio.to_thread(probe, segment, init)
    except Malformed:
        raise CannotMake("corrupt-source") from None


def _video_bitrate(bandwidth: int | None, model: Probe, is_ts: bool) -> int | None:
    """As much as keeps a segment's peak within what the manifest declares for all of it."""
    if not bandwidth:
        return None
    room = bandwidth / (_TS_FRAMING if is_ts else 1) - model.audio_bitrate
    return round(max(room / _PEAK_TO_AVERAGE, min(model.video_bitrate, bandwidth))) or None


def _head_of(data: bytes, source: Head, made_from: tuple[str, str]) -> Head:
    """It lives as long as its source would have, and has a validator that no other bytes share."""
    control = ", ".join([*members(source.fields.get("cache-control")), "no-transform"])
    own = (("ETag", f'"made-{xxhash.xxh3_128_hexdigest(data)}"'), ("Cache-Control", control))
    lines = (*without(source.lines, _OF_THE_SOURCE), *own)
    return replace(source, lines=lines, length=len(data), slice_size=0, origin_etag=None, made_from=made_from)

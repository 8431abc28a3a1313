"""Filling the cache with a whole video before viewers come."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

from proxy import clock
from proxy.active import Active
from proxy.bodies import BrokenBody, Discard, read_all
from proxy.fetch.answer import Answer, Answerer, spans_to_send
from proxy.fetch.manifests import Manifests
from proxy.rules.cache_status import Result
from proxy.rules.kinds import MANIFESTS
from proxy.rules.request import Request
from proxy.rules.routes import Refusal, Resource

_CONCURRENCY = 4
_MAX_PLAYLISTS = 1000
_MAX_REDIRECTS = 5
_ERRORS_SHOWN = 5


@dataclass
class Warming:
    """How far it has come."""

    files: int = 0
    done: int = 0
    already_held: int = 0
    failed: int = 0
    bytes: int = 0
    errors: list[str] = field(default_factory=list)


class Warmer:
    def __init__(self, active: Active, cache: Answerer, manifests: Manifests) -> None:
        self._active, self._cache, self._manifests = active, cache, manifests

    async def files_of(self, resource: Resource) -> list[Request]:
        """A request for each media file of a manifest, or for the file itself. Raises Refusal."""
        top = Request("GET", resource, {}, background=True, exact=True)
        pending, seen, files = [top], {resource.key}, {}
        while pending:
            request, answer = await self._get(pending.pop(0))
            with closing(answer.body):
                if answer.head.kind not in MANIFESTS:
                    files[request.wants] = request
                    continue
                playlists, listed = await self._references(request, answer)
            files |= {sequel.wants: sequel for sequel in listed}
            for playlist in playlists:
                if playlist.resource.key not in seen and len(seen) < _MAX_PLAYLISTS:
                    seen.add(playlist.resource.key)
                    pending.append(playlist)
        return list(files.values())

    async def warm(self, files: list[Request], report: Callable[[Warming], Awaitable[None]]) -> Warming:
        progress, remaining = Warming(len(files)), iter(files)

        async def work() -> None:
            for request in remaining:
                try:
                    size, was_held = await self.fetch(request)
                    progress.bytes += size
                    progress.already_held += was_held
                except Refusal as refusal:
                    progress.failed += 1
                    progress.errors = [*progress.errors, str(refusal)][:_ERRORS_SHOWN]
                progress.done += 1
                await report(progress)

        async with asyncio.TaskGroup() as group:
            for _ in range(_CONCURRENCY):
                group.create_task(work())
        return progress

    async def fetch(self, request: Request) -> tuple[int, bool]:
        """One file's size, and whether it was here already. Raises Refusal."""
        request, answer = await self._get(request)
        head, status, sink = answer.head, answer.status, Discard()
        with closing(answer.body):
            spans = [(0, None)] if head.length is None else spans_to_send(request, head)
            if status.result is Result.HIT:
                await asyncio.sleep(0)
                return sum((stop or 0) - start for start, stop in spans), True
            if status.result is not Result.REVALIDATED and not (status.stored or head.slice_size):
                raise Refusal(
                    507, f"{request.resource.path}: the origin forbids storing it, or there is no room"
                )
            try:
                for start, stop in spans:
                    await answer.body.send(sink, start, stop)
            except BrokenBody as error:
                raise Refusal(502, f"{request.resource.path}: {error}") from None
        return sink.size, False

    async def _get(self, request: Request) -> tuple[Request, Answer]:
        for _ in range(_MAX_REDIRECTS):
            try:
                answer = await self._cache.answer(replace(request, must_keep=True))
            except Refusal as refusal:
                raise Refusal(refusal.status, f"{request.resource.path}: {refusal}") from None
            if answer.head.status < 300:
                return request, answer
            answer.body.close()
            location = answer.head.fields.get("location")
            if not location or not (moved := self._sequel(request, location, request.fields.get("range"))):
                break
            request = moved
        raise Refusal(502, f"{request.resource.path}: the origin answered {answer.head.status}")

    async def _references(self, request: Request, answer: Answer) -> tuple[list[Request], list[Request]]:
        manifest = None
        if (answer.head.length or 0) <= self._active.settings.limits.manifest_size:
            try:
                data = await read_all(answer.body)
            except BrokenBody as error:
                raise Refusal(502, f"{request.resource.path}: {error}") from None
            manifest = await self._manifests.parse_copy(request.resource, answer.head, data)
        if manifest is None:
            raise Refusal(422, f"{request.resource.path} cannot be read as a manifest")
        playlists = [self._sequel(request, target) for target in manifest.playlists]
        files = await asyncio.to_thread(
            lambda: [self._sequel(request, *file) for file in manifest.files(clock.now())]
        )
        return list(filter(None, playlists)), list(filter(None, files))

    def _sequel(self, request: Request, reference: str, byte_range: str | None = None) -> Request | None:
        resource = self._active.router.follow(request.resource, request.resource.lend_parameters(reference))
        return request.sequel(resource, byte_range) if resource else None

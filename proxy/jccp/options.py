"""What a segment that is missing could be made from, and the recipe for each source."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from planner.policy.budget import Job
from proxy import clock
from proxy.cluster.cluster import Cluster
from proxy.fetch.parts import CacheParts
from proxy.jccp.added import AddedTarget, RungFacts
from proxy.jccp.encoder import Encoder
from proxy.jccp.materials import Materials
from proxy.jccp.recipes import Addition, CannotMake, Recipe, Substitute
from proxy.media.substitutes import Piece, Substitutes
from proxy.media.suitability import Declined, rung_obstacle
from proxy.recent import Recent
from proxy.rules.request import Request
from proxy.rules.routes import Refusal, target_of
from proxy.store.names import file_name
from proxy.transrate.outcomes import Decline
from proxy.transrate.rungs import added_rung

_USUAL_FRAME_RATE = 30.0
_PLAYLIST_PATIENCE = 0.3


@dataclass(frozen=True)
class Option:
    key: str
    rungs: str
    """Names the source's rung and the wanted one."""
    job: Job
    recipe: Callable[[], Awaitable[Recipe]]
    """It may have to fetch init segments, so it is only made for a step that is taken."""


@dataclass(frozen=True)
class Options:
    """As JCCP wants them: rungs are named by their bitrates."""

    video: str
    wanted: int
    sources: dict[int, Option]
    is_added: bool = False


class Finder:
    """Its methods raise CannotMake."""

    def __init__(
        self,
        parts: CacheParts,
        cluster: Cluster | None,
        encoder: Encoder,
        materials: Materials,
        facts: RungFacts,
    ) -> None:
        self._parts, self._cluster, self._encoder = parts, cluster, encoder
        self._materials, self._facts = materials, facts
        self._models: Recent[tuple[str, str], str] = Recent(seconds=3600, most=8192)
        """For each rung, the key of the segment that was last fetched as the origin made it."""

    def note_fetched(self, key: str) -> None:
        if listing := self._parts.catalog.find(key):
            self._models.put((listing.video, listing.rung), key)

    async def for_origin_rung(self, request: Request) -> Options:
        catalog, key = self._parts.catalog, request.resource.key
        await self._learn_peers_playlists(request)
        if isinstance(found := catalog.substitutes(key, clock.now()), Declined):
            raise CannotMake(found)
        video, wanted = catalog.video_of(key), found.wanted
        sources, bitrate = {}, wanted.rung.bandwidth or 1
        for piece in found.sources:
            bitrate = max(piece.rung.bandwidth or 0, bitrate + 1)
            rungs = f"{key[: -len(target_of(key))]}{video} {piece.rung.name} {wanted.rung.name} {wanted.init}"
            job = _job(piece, (wanted.rung.width or 0) * (wanted.rung.height or 0))
            sources[bitrate] = Option(
                piece.key, rungs, job, partial(self._substitute, request, found, piece, rungs, job)
            )
        return Options(video, wanted.rung.bandwidth or 1, sources)

    async def for_added_rung(self, request: Request, added: AddedTarget) -> Options:
        """Raises Refusal too."""
        piece, is_init = await self._facts.source_of(request, added.source)
        if piece.encrypted or piece.by_ranges:
            raise CannotMake(Declined.ENCRYPTED if piece.encrypted else Declined.BYTE_RANGES, lasting=True)
        if obstacle := rung_obstacle(piece.rung):
            raise CannotMake(obstacle, lasting=True)
        rung = added_rung(piece.rung.width or 0, piece.rung.height or 0, *added.step)
        if isinstance(rung, Decline):
            raise CannotMake(rung)
        addition = Addition(
            rung.width, rung.height, rung.bitrate, rung.level, self._encoder.tools.identity, is_init
        )
        job, video = _job(piece, rung.width * rung.height), self._parts.catalog.video_of(piece.key)

        async def recipe() -> Recipe:
            return Recipe(piece.target, await self._materials.init(request, piece.init), addition, job)

        option = Option(piece.key, f"{video} {piece.rung.name} {added.step.name}", job, recipe)
        return Options(
            video, rung.bitrate, {max(piece.rung.bandwidth or 0, rung.bitrate + 1): option}, is_added=True
        )

    async def _substitute(
        self, request: Request, found: Substitutes, source: Piece, rungs: str, job: Job
    ) -> Recipe:
        wanted, twin = found.wanted, None
        if model := await self._held_model(request, found):
            moment = self._parts.catalog.substitutes(model.key, clock.now())
            twins = moment.sources if isinstance(moment, Substitutes) else []
            twin = next(
                (t.target for t in twins if (t.rung.name, t.init) == (source.rung.name, source.init)), None
            )
        init, source_init = [await self._materials.init(request, piece.init) for piece in (wanted, source)]
        rung = Substitute(rungs, init, model.target if model else None, twin, wanted.rung.bandwidth)
        return Recipe(source.target, source_init, rung, job)

    async def _held_model(self, request: Request, found: Substitutes) -> Piece | None:
        """A segment of the wanted rung, as the origin made it, that is stored here."""
        catalog, wanted = self._parts.catalog, found.wanted
        last = self._models.get((catalog.video_of(wanted.key), wanted.rung.name))
        for piece in (*found.samples, catalog.describe(last) if last else None):
            if piece is None or piece.init != wanted.init or piece.key == wanted.key:
                continue
            if await self._materials.copy_of(self._materials.request_for(request, piece.target)):
                self.note_fetched(piece.key)
                return piece
        return None

    async def _learn_peers_playlists(self, request: Request) -> None:
        """An HLS rung that only a peer's viewers watch is unknown here until its playlist is read."""
        catalog, key = self._parts.catalog, request.resource.key
        if self._cluster is None or not (listing := catalog.find(key)):
            return
        wanted = [
            self._materials.request_for(request, target_of(playlist))
            for playlist in catalog.playlists_above(key)
            if (listing.live or playlist not in catalog)
            and self._cluster.members.holders(file_name(playlist))
        ]
        with suppress(TimeoutError, Refusal):
            async with asyncio.timeout(max(_PLAYLIST_PATIENCE, self._cluster.members.settings.timeout)):
                for playlist_request in wanted:
                    (await self._parts.cache.answer(playlist_request)).body.close()


def _job(source: Piece, target_pixels: int) -> Job:
    rung = source.rung
    return Job(
        source.duration,
        (rung.width or 0) * (rung.height or 0),
        target_pixels,
        rung.frame_rate or _USUAL_FRAME_RATE,
    )

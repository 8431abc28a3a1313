"""Adding rungs to a manifest, for as long as the node can keep the promise."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from proxy import clock
from proxy.cluster.cluster import Cluster
from proxy.fetch.parts import CacheParts
from proxy.jccp.added import RungFacts, describe
from proxy.jccp.encoder import Encoder
from proxy.jccp.materials import Materials
from proxy.jccp.recipes import CannotMake
from proxy.media import ladder_dash, ladder_hls
from proxy.media.ladder import Step
from proxy.media.substitutes import Piece
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.head import Head
from proxy.rules.kinds import Kind
from proxy.rules.request import Request
from proxy.rules.routes import Refusal, target_of
from proxy.transrate.outcomes import Decline
from proxy.transrate.rungs import added_rung


class Advertiser:
    def __init__(
        self,
        parts: CacheParts,
        cluster: Cluster | None,
        encoder: Encoder,
        materials: Materials,
        facts: RungFacts,
        sustains: Callable[[str], bool],
        metrics: Metrics,
    ) -> None:
        self._catalog, self._cluster, self._encoder = parts.catalog, cluster, encoder
        self._materials, self._facts, self._sustains, self._metrics = materials, facts, sustains, metrics
        self._wrappers: Recent[str, bytes] = Recent(seconds=600, most=4096)
        """Empty for a playlist that is served as it is. A player that reloads one must get the same kind."""

    def offers(self, key: str) -> tuple[Step, ...]:
        return self._encoder.tools.ladder if self._sustains(self._catalog.video_of(key)) else ()

    async def extend(self, request: Request, head: Head, body: bytes, ladder: tuple[Step, ...]) -> bytes:
        """The same bytes if no rung can be added."""
        key = request.resource.key
        if head.kind is Kind.DASH:
            return await asyncio.to_thread(ladder_dash.add_rungs, body, ladder, _codec_of) if ladder else body
        if b"#EXT-X-STREAM-INF" not in body:
            if (
                "_HLS_" in key
                or not self._catalog.is_top(key)
                or not (wrapper := await self._wrapper(request))
            ):
                return body
            body = wrapper
        target, sources = target_of(key), {}
        for playlist in ladder_hls.source_playlists(body, target) if ladder else ():
            try:
                sources[playlist] = await self._source(request, playlist)
            except CannotMake as refusal:
                self._metrics.transrate_declined.add(refusal.reason)
            except Refusal:
                continue
        return await asyncio.to_thread(ladder_hls.add_rungs, body, target, ladder, _codec_of, sources)

    async def _source(self, viewer: Request, playlist: str) -> ladder_hls.Source:
        """A segment is probed, so that what is advertised is true and can be made."""
        request = self._materials.request_for(viewer, playlist)
        body = (await self._materials.fetched(request)).data
        piece = self._first_piece(request.resource.key)
        probed = await self._facts.probe(viewer, piece)
        codecs = describe(probed, piece).codecs
        return ladder_hls.Source(body, probed.audio_bitrate or None, codecs)

    async def _wrapper(self, request: Request) -> bytes:
        key = request.resource.key
        if (wrapper := self._wrappers.get(key)) is None:
            wrapper = b""
            if self._encoder.settings.wrap_playlists and not (
                self._cluster and await self._cluster.is_nested(key)
            ):
                with suppress(CannotMake, Refusal):
                    piece = self._first_piece(key)
                    rung = describe(await self._facts.probe(request, piece), piece)
                    if any(step.height < (rung.height or 0) for step in self._encoder.tools.ladder):
                        wrapper = ladder_hls.wrap(target_of(key), rung)
        self._wrappers.put(key, wrapper)
        return wrapper

    def _first_piece(self, playlist: str) -> Piece:
        if (piece := self._catalog.segment_under(playlist, clock.now())) is None:
            raise CannotMake("unlisted")
        if piece.encrypted or piece.by_ranges:
            raise CannotMake("encrypted" if piece.encrypted else "byte-ranges")
        return piece


def _codec_of(width: int, height: int, _frame_rate: float | None, bitrate: int) -> str:
    rung = added_rung(width, height, height, bitrate)
    return "avc1" if isinstance(rung, Decline) else rung.codec

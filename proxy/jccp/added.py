"""The sources of added rungs: which file a URL means, and what a manifest leaves unsaid about it."""

import asyncio
from typing import NamedTuple

from msgspec.structs import replace

from proxy import clock
from proxy.jccp.materials import Materials
from proxy.jccp.recipes import CannotMake
from proxy.jccp.setup import Tools
from proxy.media.boxes import Malformed
from proxy.media.catalog import Catalog
from proxy.media.ladder import Step, UnknownRung, mark, unmark
from proxy.media.substitutes import Piece
from proxy.media.tracks import Rung
from proxy.recent import Recent
from proxy.rules.request import Request
from proxy.transrate.probe import Probe, probe

_TS_FRAMING = 1.1
_PEAK_TO_AVERAGE = 1.3
"""One segment has to stand for all, and a manifest declares the heaviest."""


class AddedTarget(NamedTuple):
    source: str
    step: Step


def stamped(target: str, tools: Tools) -> str:
    """The target under which an added rung's file is kept, so that two encoders' files are never mixed."""
    return mark(target, tools.identity)


def unstamped(target: str, tools: Tools) -> AddedTarget | None:
    """None for a target that `stamped` did not give."""
    stamp = mark("?", tools.identity)[1:]
    try:
        marked = unmark(target.removesuffix(stamp), tools.ladder) if target.endswith(stamp) else None
    except UnknownRung:
        return None
    return AddedTarget(marked.source, marked.step) if marked and marked.step else None


class RungFacts:
    """Its methods raise CannotMake or Refusal."""

    def __init__(self, catalog: Catalog, materials: Materials) -> None:
        self._catalog, self._materials = catalog, materials
        self._probes: Recent[tuple[str, str], Probe] = Recent(seconds=3600, most=2048)

    async def source_of(self, viewer: Request, target: str) -> tuple[Piece, bool]:
        """The segment to work from, and whether `target` is not that but its init."""
        key = self._materials.request_for(viewer, target).resource.key
        described = self._catalog.describe(key)
        piece = described or self._catalog.segment_under(key, clock.now())
        is_init = piece is not None and described is None
        # Behind a load balancer, the playlist may have been served by another node. MPEG-TS needs none.
        piece = piece or Piece(key, Rung(key.rpartition("/")[0]), None, 0, encrypted=False, by_ranges=False)
        if not (
            (piece.rung.width and piece.rung.height and piece.duration) or piece.encrypted or piece.by_ranges
        ):
            probed = await self.probe(viewer, piece)
            duration = piece.duration or float(probed.seconds)
            piece = Piece(piece.key, describe(probed, piece), piece.init, duration, probed.encrypted, False)
        return piece, is_init

    async def probe(self, viewer: Request, piece: Piece) -> Probe:
        """Of this segment, or of an earlier one of its rung."""
        rung = (piece.key.rpartition("/")[0], f"{self._catalog.video_of(piece.key)} {piece.rung.name}")
        if (probed := self._probes.get(rung)) is None:
            init = await self._materials.init(viewer, piece.init)
            segment = await self._materials.fetched(self._materials.request_for(viewer, piece.target))
            try:
                probed = await asyncio.to_thread(probe, segment.data, init)
            except Malformed:
                raise CannotMake("container") from None
            self._probes.put(rung, probed)
        return probed


def describe(probed: Probe, piece: Piece) -> Rung:
    """What a multivariant playlist would have declared."""
    if probed.picture is None:
        raise CannotMake("encrypted" if probed.encrypted else "codec", lasting=True)
    framing = 1 if piece.init else _TS_FRAMING
    return replace(
        piece.rung,
        bandwidth=round((probed.video_bitrate * _PEAK_TO_AVERAGE + probed.audio_bitrate) * framing),
        width=probed.picture.width,
        height=probed.picture.height,
        codecs=",".join([probed.codec, *(audio.codec for audio in probed.audio)]),
        frame_rate=float(probed.frame_rate) if probed.frame_rate else None,
        video_range="PQ" if probed.hdr else "SDR",
        ladder=piece.rung.ladder or "",
    )

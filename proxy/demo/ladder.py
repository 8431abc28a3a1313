"""Encoding footage as an HLS ladder of fMP4 segments."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ffmpeg

from proxy.demo.children import ChildFailed, child
from proxy.demo.footage import MAX_SECONDS, MIN_SIDE, Footage, ffmpeg_command

MASTER_PLAYLIST = "master.m3u8"
SEGMENT_SECONDS = 2

_BOXES = ((1280, 720), (640, 360))  # Long side and short side: they turn with the picture.
_BITRATE_AT_720P = 2_500_000


@dataclass(frozen=True)
class Rung:
    width: int
    height: int

    @property
    def name(self) -> str:
        return f"{min(self.width, self.height)}p"

    @property
    def bitrate(self) -> int:
        """Small pictures need more bits for each pixel."""
        return max(int(_BITRATE_AT_720P * (self.width * self.height / (1280 * 720)) ** 0.75), 50_000)


def choose_rungs(width: int, height: int) -> list[Rung]:
    """The picture fitted into each box, largest first. None is larger than the picture, and no two alike."""
    rungs: dict[str, Rung] = {}
    for long_side, short_side in _BOXES:
        scale = min(long_side / max(width, height), short_side / min(width, height), 1)
        rung = Rung(_even(width * scale), _even(height * scale))
        rungs.setdefault(rung.name, rung)
    return list(rungs.values())


def rung_below(lowest: Rung) -> Rung | None:
    """For the nodes to add."""
    half = Rung(_even(lowest.width / 2), _even(lowest.height / 2))
    return half if min(half.width, half.height) >= 2 * MIN_SIDE else None


async def encode_ladder(
    footage: Footage, rungs: Sequence[Rung], folder: Path, on_progress: Callable[[float], None]
) -> None:
    """Writes the playlists and segments into the folder, reporting the seconds of footage done."""
    command = ffmpeg_command(_hls_output(footage, rungs), "-loglevel", "error", "-progress", "pipe:1")
    async with child(command, cwd=folder) as process:
        assert process.stdout
        assert process.stderr
        log, _ = await asyncio.gather(process.stderr.read(), _follow_progress(process.stdout, on_progress))
        if status := await process.wait():
            last_words = log.decode(errors="replace").splitlines()[-5:]
            raise ChildFailed("\n".join([f"ffmpeg ended with status {status}", *last_words]))


def _even(side: float) -> int:
    """4:2:0 video has even sides."""
    return max(round(side) // 2 * 2, 2)


def _hls_output(footage: Footage, rungs: Sequence[Rung]) -> Any:
    pictures = footage.video.filter("fps", str(footage.frame_rate), start_time=0).split()
    streams = [
        pictures[index].filter("scale", rung.width, rung.height, flags="bilinear").filter("setsar", 1)
        for index, rung in enumerate(rungs)
    ]
    variants = [f"v:{index},name:{rung.name}" for index, rung in enumerate(rungs)]
    if footage.audio is not None:
        # A player stalls wherever one track is missing, so silence fills the sound out to the picture.
        sounds = (
            footage.audio.filter("aresample", 48_000, first_pts=0, **{"async": 1}).filter("apad").asplit()
        )
        streams += [sounds[index] for index in range(len(rungs))]
        variants = [f"a:{index},{variant}" for index, variant in enumerate(variants)]
    rates = {
        f"{option}:v:{index}": rung.bitrate
        for index, rung in enumerate(rungs)
        for option in ("b", "maxrate", "bufsize")
    }
    return ffmpeg.output(
        *streams,
        "%v/index.m3u8",
        t=MAX_SECONDS,
        shortest=None,
        map_metadata=-1,
        map_chapters=-1,
        vcodec="libx264",
        preset="ultrafast",
        pix_fmt="yuv420p",
        force_key_frames=f"expr:gte(t,n_forced*{SEGMENT_SECONDS})",
        **rates,
        acodec="aac",
        aac_coder="fast",
        ac=2,
        audio_bitrate="96k",
        f="hls",
        hls_time=SEGMENT_SECONDS,
        hls_playlist_type="vod",
        hls_flags="independent_segments",
        hls_segment_type="fmp4",
        hls_segment_filename="%v/%d.m4s",
        start_number=1,
        master_pl_name=MASTER_PLAYLIST,
        var_stream_map=" ".join(variants),
    )


async def _follow_progress(report: asyncio.StreamReader, on_progress: Callable[[float], None]) -> None:
    async for line in report:
        key, _, value = line.strip().partition(b"=")
        if key == b"out_time_us" and value.isdigit():
            on_progress(int(value) / 1e6)

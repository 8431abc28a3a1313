"""What the demo shows: the start of a user's file, or a generated clip."""

import math
import re
import stat
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import ffmpeg
import imageio_ffmpeg

from planner.model.files import InputError
from proxy.demo.children import child

MAX_SECONDS = 60
MIN_SIDE = 16
MAX_FRAME_RATE = 30

# ffmpeg draws text files as video, with these demuxers.
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}


@dataclass(frozen=True)
class Footage:
    title: str
    video: Any  # ffmpeg-python's streams have no types.
    audio: Any | None
    width: int  # As shown: upright, in square pixels.
    height: int
    frame_rate: Fraction
    seconds: float | None  # Of the whole; some containers do not say.


def generated_clip() -> Footage:
    """The Game of Life in turning colours. For speed, it is drawn one pixel to a cell and the grid once."""
    width, height, cell, rate, seconds = 1280, 720, 16, 24, 20
    columns, rows = width // cell, height // cell
    palette = f"n=3:c0=0x2dd4bf:c1=0x818cf8:c2=0xfbbf24:x0=0:y0=0:x1={columns - 1}:y1={rows - 1}"
    colours = ffmpeg.input(
        f"gradients=s={columns}x{rows}:r={rate}:{palette}:speed=0.004", f="lavfi", t=seconds
    )
    cells = (
        ffmpeg.input(
            f"life=s={columns}x{rows}:r=6:ratio=0.3:seed=11:death_color=0x282828", f="lavfi", t=seconds
        )
        .filter("fps", rate)
        .filter("format", "gbrp")
        .filter("lagfun", decay=0.88)
    )
    board = (
        ffmpeg.filter([colours.filter("format", "gbrp"), cells], "blend", all_mode="multiply")
        .filter("format", "yuv444p")
        .filter("scale", width, height, flags="neighbor")
        .filter("format", "yuv420p")
    )
    grid = ffmpeg.input(f"color=white:s={width}x{height}:r=1:d=1,drawgrid=w={cell}:h={cell}:t=2", f="lavfi")
    video = ffmpeg.filter([board, grid], "blend", c0_mode="darken")
    return Footage("Game of Life, a generated clip", video, None, width, height, Fraction(rate), seconds)


async def open_footage(file: Path) -> Footage:
    """Learns what the file holds by decoding its first frames, since the wheel has no ffprobe."""
    _require_regular_file(file)
    # With the protocol spelled out, no name reads as an option or a URL.
    source = ffmpeg.input(f"file:{file.absolute()}", protocol_whitelist="file")
    video, audio = source["V:0"], source["a:0"]  # A capital V leaves out cover art.
    listing, log = await _list_first_frames(video)
    size = re.search(r"^#dimensions 0: (\d+)x(\d+)\n#sar 0: (\d+)/(\d+)", listing, re.MULTILINE)
    tick = re.search(r"^#tb 0: (\d+/\d+)", listing, re.MULTILINE)
    container = re.search(r"^Input #0, (\w+)", log, re.MULTILINE)
    frames = listing.count("\n0,")
    if not (size and tick and container and frames) or container[1] in _TEXT_FORMATS:
        raise InputError(f"{file}: holds no video that ffmpeg can decode")
    if frames == 1:
        raise InputError(f"{file}: a still picture, not a video")
    width, height = _in_square_pixels(*map(int, size.groups()))
    if min(width, height) < MIN_SIDE:
        raise InputError(f"{file}: the picture is {width}x{height}; each side must be {MIN_SIDE} or more")
    has_audio = re.search(r"^ +Stream #0:\S+ Audio: (?!none)", log, re.MULTILINE)
    return Footage(
        title=file.name.encode(errors="replace").decode(),
        video=video,
        audio=audio if has_audio else None,
        width=width,
        height=height,
        frame_rate=_playable_rate(1 / Fraction(tick[1])),
        seconds=_duration(log),
    )


def ffmpeg_command(output: Any, *options: str) -> list[str]:
    program = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-hide_banner", "-nostats", *options]
    return list(output.compile(cmd=program))


def _require_regular_file(file: Path) -> None:
    try:
        if not stat.S_ISREG(file.stat().st_mode):
            raise InputError(f"{file}: not a regular file")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None


async def _list_first_frames(video: Any) -> tuple[str, str]:
    output = video.output("pipe:", f="framecrc", fps_mode="passthrough", **{"frames:v": 2})
    async with child(ffmpeg_command(output)) as process:
        listing, log = await process.communicate()
    return listing.decode(), log.decode(errors="replace")


def _in_square_pixels(width: int, height: int, pixel_width: int, pixel_height: int) -> tuple[int, int]:
    """Anamorphic pictures get their shape by shrinking one side, never by stretching the other."""
    shape = pixel_width / pixel_height if pixel_width and pixel_height else 1
    return round(width * min(shape, 1)), round(height / max(shape, 1))


def _playable_rate(rate: Fraction) -> Fraction:
    """Every n-th frame of fast footage. Slide shows repeat frames, so that each segment has some."""
    return max(rate / math.ceil(rate / MAX_FRAME_RATE), Fraction(10))


def _duration(log: str) -> float | None:
    clock = re.search(r"^  Duration: (\d+):(\d+):([\d.]+)", log, re.MULTILINE)
    return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]) if clock else None

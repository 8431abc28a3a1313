"""Clips of one segment for odd cases, and ffmpeg as an independent judge of what was made."""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from proxy.media.boxes import walk
from proxy.transrate.outcomes import Made
from tests.support.streams import ffmpeg

_CONTAINERS = {
    "ts": "-f mpegts",
    "mp4": "-f mp4 -movflags empty_moov+default_base_moof+skip_trailer+frag_custom",
}


@cache
def clip(container, options="", size="128x72", rate=25, frames=10):
    """A segment and its init segment, which is None for "ts"."""
    data = ffmpeg(
        f"-f lavfi -i testsrc2=size={size}:rate={rate},trim=end_frame={frames} -f lavfi -i sine=duration=0.3",
        f"-c:v libx264 -preset superfast -threads 1 {_CONTAINERS[container]} {options} -",
    )
    if container == "ts":
        return data, None
    cut = next(start for kind, _, start in walk(data) if kind == b"moof")
    return data[cut:], data[:cut]


async def made(attempt):
    outcome = await attempt
    assert isinstance(outcome, Made), outcome
    return outcome


def joined(init, segments):
    return (init or b"") + b"".join(segments)


def packets(data, streams):
    """Each packet's time in seconds, and its checksum."""
    return _listing(data, f"-map 0:{streams} -c copy")


def decoded_times(data):
    return [time for time, _ in _listing(data, "-map 0:v -fps_mode passthrough -enc_time_base demux")]


def luma(data, width, height):
    raw = ffmpeg(
        f"-threads 1 -i - -an -fps_mode passthrough -s {width}x{height} -pix_fmt yuv420p -f rawvideo -",
        stdin=data,
    )
    return np.frombuffer(raw, np.uint8).reshape(-1, height * 3 // 2, width)[:, :height].astype(float)


def psnr(pictures, reference):
    error = np.mean((pictures - reference) ** 2)
    return 10 * math.log10(255**2 / error) if error else math.inf


def _listing(data, options):
    lines = ffmpeg(f"-threads 1 -copyts -i - {options} -f framecrc -", stdin=data).decode().splitlines()
    (tick,) = [Fraction(line.split()[-1]) for line in lines if line.startswith("#tb")]
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    return [(int(row[2]) * tick, row[5].strip()) for row in rows]

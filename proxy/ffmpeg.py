"""Where ffmpeg is, and what it is told. Nothing here runs it on any media."""

import shutil
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import ffmpeg
import imageio_ffmpeg

from proxy.media.h264_parameters import BASELINE, HIGH, MAIN, Colour

X264 = "libx264"

_PROFILES = {BASELINE: "baseline", MAIN: "main", HIGH: "high"}
_SAMPLE_ASPECT_LIMIT = 0xFFFF


class NoFfmpeg(Exception):
    """There is no ffmpeg to run."""


@dataclass(frozen=True)
class Encoding:
    """The H.264 to be made of one segment's frames."""

    width: int
    height: int
    sample_aspect: Fraction | None
    colour: Colour
    frame_rate: Fraction
    bitrate: int
    profile: int
    level: int
    reordered_frames: int  # 0: no B-frames. 1: B-frames. 2: B-frames that others may refer to.
    parameter_set_id: int = 0  # Only x264 can choose it.


def find_ffmpeg(configured: Path | str | None = None) -> str:
    """The configured path or command, or else the binary that comes with imageio-ffmpeg."""
    try:
        wanted = str(configured or imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError as error:
        raise NoFfmpeg("imageio-ffmpeg has no ffmpeg that runs here: configure a path to one") from error
    if (found := shutil.which(wanted)) is None:
        raise NoFfmpeg(f"{wanted} is not a program that can be run")
    return str(Path(found).absolute())


def transrate_command(binary: str, encoding: Encoding, encoder: str, preset: str | None) -> list[str]:
    """Bare H.264 comes in. It goes out in MPEG-TS, whose timestamps tell the order of the new frames."""
    source = ffmpeg.input(
        "pipe:0",
        format="h264",
        protocol_whitelist="pipe",
        probesize=32,  # Probing would decode the first frames twice.
        r=encoding.frame_rate,
        threads=1,
        err_detect="explode",
        strict="strict",  # Or the decoder guesses how far frames are reordered, and drops some if wrong.
    )
    colour = encoding.colour
    colour_range = "pc" if colour.full_range else "tv"
    options = {
        "c:v": encoder,
        "profile:v": _PROFILES[encoding.profile],
        "level:v": encoding.level,
        "b:v": encoding.bitrate,
        "maxrate": encoding.bitrate,
        "bufsize": encoding.bitrate,
        "g": 9999,
        "bf": 3 if encoding.reordered_frames else 0,
        "threads": 1,
        "pix_fmt": "yuv420p",
        "color_range": colour_range,
        "color_primaries": colour.primaries,
        "color_trc": colour.transfer,
        "colorspace": colour.matrix,
        "fps_mode": "passthrough",
        "enc_time_base:v": "1/90000",  # It goes into the SPS, which must not vary with the frame rate.
    }
    if preset:
        options["preset"] = preset
    if encoder == X264:
        options["x264-params"] = _x264_parameters(encoding)
    scaled = source.filter(
        "scale", encoding.width, encoding.height, in_range=colour_range, out_range=colour_range
    ).filter("setsar", encoding.sample_aspect or 0, max=_SAMPLE_ASPECT_LIMIT)
    arguments = scaled.output("pipe:1", format="mpegts", **options).get_args()
    return [binary, "-nostdin", "-xerror", "-loglevel", "error", "-filter_complex_threads", "1", *arguments]


def trial_command(binary: str, encoder: str, preset: str | None) -> list[str]:
    """Encodes one black frame to bare H.264, to show that an encoder and a preset work."""
    options = {"c:v": encoder, "frames:v": 1, "threads": 1} | ({"preset": preset} if preset else {})
    arguments = (
        ffmpeg.input("color=size=256x144", format="lavfi")
        .output("pipe:1", format="h264", **options)
        .get_args()
    )
    return [binary, "-nostdin", "-loglevel", "error", *arguments]


def _x264_parameters(encoding: Encoding) -> str:
    parameters = {
        "stitchable": 1,
        "scenecut": 0,
        "sps-id": encoding.parameter_set_id,
        "b-pyramid": "normal" if encoding.reordered_frames > 1 else "none",
        # x264 names the least profile that it needs, and with the fastest preset that would not be High.
        "8x8dct": int(encoding.profile == HIGH),
    }
    return ":".join(f"{name}={value}" for name, value in parameters.items())

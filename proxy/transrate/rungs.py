"""The two kinds of rung that a segment can be made for."""

from dataclasses import dataclass

from proxy.media.h264_parameters import HIGH, codec_string, lowest_level
from proxy.media.ladder import Step
from proxy.transrate.outcomes import Decline
from proxy.transrate.probe import Probe

MAX_ADDED_FRAME_RATE = 60


@dataclass(frozen=True)
class OriginRung:
    """A rung that the origin has, between whose own segments the made one must fit."""

    model: Probe  # Of any segment of it that the origin made; for fMP4, the init segment alone may do.
    twin: Probe | None = None  # Of the source rung's segment of the model's number. It proves alignment.
    bitrate: int | None = None  # Of the video alone. By default, the model's.
    allow_in_band_parameters: bool = False  # Under avc1 they bend the standard, though browsers play them.


@dataclass(frozen=True)
class AddedRung:
    """A rung that the edge adds, as `added_rung` gives it."""

    width: int
    height: int
    bitrate: int  # Of the video alone.
    level: int

    @property
    def codec(self) -> str:
        return codec_string(HIGH, 0, self.level)


def added_rung(source_width: int, source_height: int, height: int, bitrate: int) -> AddedRung | Decline:
    """The size and codec that such a rung will have. A manifest tells all that this needs.

    For that, the level allows for the highest frame rate.
    """
    if height > source_height:
        return Decline.UPSCALE
    width, height = Step(height, bitrate).size(source_width, source_height)
    level = lowest_level(width, height, MAX_ADDED_FRAME_RATE, bitrate)
    return Decline.TOO_LARGE if level is None else AddedRung(width, height, bitrate, level)

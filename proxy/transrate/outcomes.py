"""How an attempt to make a segment ends."""

from dataclasses import dataclass, field
from enum import StrEnum


class Decline(StrEnum):
    """Why it cannot be done safely. Other segments of the same rungs will mostly fare the same."""

    ENCRYPTED = "encrypted"
    CODEC = "codec"  # Not 8-bit 4:2:0 H.264 of one format, a frame to a sample.
    CONTAINER = "container"  # Not one video stream, or past the limits of the parsers.
    HDR = "hdr"
    INTERLACED = "interlaced"
    OPEN_GOP = "open-gop"
    TOO_LARGE = "too-large"
    UPSCALE = "upscale"
    NOT_ALIGNED = "not-aligned"
    AUDIO_NOT_ALIGNED = "audio-not-aligned"  # Muxed fMP4 whose rungs cut the audio at different places.
    PICTURE_DIFFERS = "picture-differs"  # The rungs differ in shape or colour.
    TRACKS_DIFFER = "tracks-differ"  # The rungs differ in container, audio or metadata streams.
    NEEDS_SEGMENT = "needs-segment"  # The target rung's init segment alone does not tell enough.
    IN_BAND_PARAMETERS = "in-band-parameters"  # Under avc1: not allowed, or not possible with this encoder.


class Failure(StrEnum):
    """What went wrong with this one attempt."""

    CORRUPT_SOURCE = "corrupt-source"
    FFMPEG = "ffmpeg"  # It did not start, crashed or reported an error, perhaps in the source's pictures.
    TIMEOUT = "timeout"
    BAD_OUTPUT = "bad-output"


@dataclass(frozen=True)
class Work:
    """What a job's cost grows with, in pixels."""

    decoded: int
    encoded: int

    @classmethod
    def of(cls, frames: int, source_size: tuple[int, int], target_size: tuple[int, int]) -> "Work":
        return cls(frames * source_size[0] * source_size[1], frames * target_size[0] * target_size[1])


@dataclass(frozen=True)
class Made:
    segment: bytes = field(repr=False)
    init: bytes | None = field(repr=False)  # For an added rung in fMP4: what this segment plays under.
    work: Work
    cpu_seconds: float


@dataclass(frozen=True)
class NotMade:
    reason: Decline | Failure
    detail: str
    cpu_seconds: float = 0.0


class GiveUp(Exception):
    """Ends an attempt from wherever it has got to."""

    def __init__(self, reason: Decline | Failure, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason
        self.detail = detail

"""Which rungs may be transrated, as far as a manifest tells. The media itself has the last word."""

import re
from enum import StrEnum

from proxy.media.tracks import Listed, Rung, Track


class Declined(StrEnum):
    UNLISTED = "unlisted"
    """No manifest describes it as a video segment of known size on this edge."""
    ENCRYPTED = "encrypted"
    BYTE_RANGES = "byte-ranges"
    HDR = "hdr"
    CODEC = "codec"
    NOT_ALIGNED = "not-aligned"
    NO_HIGHER_RUNG = "no-higher-rung"


_VIDEO = re.compile(r"avc[1-4]|hvc1|hev1|dv(?:h[1e]|a[1v])|dav1|av01|vp0?[89]|vvc1|vvi1|mp4v", re.IGNORECASE)
_DOLBY_VISION = re.compile(r"dv|dav1", re.IGNORECASE)
# The Baseline, Main, Extended and High profiles, in hexadecimal or the old decimal form: 8 bits, 4:2:0.
_PLAIN_H264 = re.compile(
    r"avc[13](?:\.(?:(?:42|4d|58|64)[0-9a-f]{4}|(?:66|77|88|100)\.[0-9]+))?", re.IGNORECASE
)
_TEXT = ("wvtt", "stpp")


def video_codecs(rung: Rung) -> list[str]:
    return [codec for codec in _codecs(rung) if _VIDEO.match(codec)]


def other_codecs(rung: Rung) -> list[str]:
    return [codec for codec in _codecs(rung) if not _VIDEO.match(codec)]


def may_have_audio(rung: Rung) -> bool:
    return not rung.codecs or any(not codec.startswith(_TEXT) for codec in other_codecs(rung))


def rank(rung: Rung) -> tuple[int, int]:
    return rung.height or 0, rung.bandwidth or 0


def rung_obstacle(rung: Rung) -> Declined | None:
    codecs = video_codecs(rung)
    if rung.ladder is None or not (rung.width and rung.height):
        return Declined.UNLISTED
    if rung.video_range != "SDR" or any(map(_DOLBY_VISION.match, codecs)):
        return Declined.HDR
    if rung.container == "webm" or (rung.codecs and not (codecs and all(map(_PLAIN_H264.fullmatch, codecs)))):
        return Declined.CODEC
    return None


def track_obstacle(track: Track) -> Declined | None:
    """What stands in the way of transrating every segment of a track."""
    if not isinstance(track, Listed):
        ranged = track.init and track.init[1]
        return Declined.ENCRYPTED if track.encrypted else Declined.BYTE_RANGES if ranged else None
    if any(segment.encrypted for segment in track.segments):
        return Declined.ENCRYPTED
    for segment in track.segments:
        if segment.range or (segment.init and segment.init[1]):
            return Declined.BYTE_RANGES
    return None


def _codecs(rung: Rung) -> list[str]:
    return [name for codec in (rung.codecs or "").split(",") if (name := codec.strip())]

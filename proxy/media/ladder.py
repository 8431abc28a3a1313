"""Rungs that the edge adds: their sizes, their bandwidth and their URLs.

The URL of an added rung's playlist, init or segment is its source's with one more parameter, as in
/films/one/720p/7.ts?reelmesh-rung=360p-700k, so nothing need be remembered to serve it. The bitrate is in
the name so that a change of settings does not mix old and new segments.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from proxy.media.suitability import may_have_audio, other_codecs
from proxy.media.tracks import Rung
from proxy.rules.routes import RUNG_PARAMETER

ORIGINAL = "source"
"""The rung under which a wrapped media playlist is found unchanged."""

_PEAK = 1.1
"""How far a segment may overshoot the encoder's bitrate, with a buffer of one second."""
_TS_FRAMING = 1.1
_ASSUMED_AUDIO = 192_000


class Step(NamedTuple):
    """An entry of the configured ladder."""

    height: int
    bitrate: int
    """Of the video alone."""

    @property
    def name(self) -> str:
        return f"{self.height}p-{self.bitrate // 1000}k"

    def size(self, width: int, height: int) -> tuple[int, int]:
        """The width and height that keep a source's shape. They are even, as 4:2:0 asks."""
        even = max(2, self.height - self.height % 2)
        return 2 * max(min(round(width * even / max(height, 1) / 2), width // 2), 1), even


CodecOf = Callable[[int, int, float | None, int], str]
"""The avc1 string of what the encoder makes for a width, height, frame rate (if declared) and bitrate."""


class Marked(NamedTuple):
    source: str
    """The target without the rung's parameter."""
    step: Step | None
    """None for ORIGINAL: serve the source as it is, and do not wrap it again."""


class UnknownRung(Exception):
    """A URL names a rung that is not configured: answer 404."""


@dataclass(frozen=True, slots=True)
class Added:
    step: Step
    width: int
    height: int
    codecs: str
    peak: int
    average: int


def mark(reference: str, rung: str) -> str:
    """A source's target or reference, made to name a rung (`Step.name`) of it."""
    address, hash_sign, fragment = reference.partition("#")
    return f"{address}{'&' if '?' in address else '?'}{RUNG_PARAMETER}={rung}{hash_sign}{fragment}"


def unmark(target: str, ladder: Sequence[Step]) -> Marked | None:
    """The inverse of `mark`, wherever the parameter stands. None for a target without it.

    Raises UnknownRung, so that viewers cannot order encodes of their own choosing.
    """
    if RUNG_PARAMETER not in target:
        return None
    path, _, query = target.partition("?")
    prefix, parameters = RUNG_PARAMETER + "=", query.split("&")
    if not (names := [p.removeprefix(prefix) for p in parameters if p.startswith(prefix)]):
        return None
    steps: dict[str, Step | None] = {ORIGINAL: None, **{step.name: step for step in ladder}}
    if len(names) > 1 or names[0] not in steps:
        raise UnknownRung
    others = [p for p in parameters if not p.startswith(prefix)]
    return Marked(f"{path}?{'&'.join(others)}" if others else path, steps[names[0]])


def rungs_below(
    source: Rung, lowest: Rung, ladder: Sequence[Step], codec_of: CodecOf, audio_bitrate: int | None
) -> Iterator[Added]:
    """The steps that are both smaller and lighter than `lowest`, as made from `source`, highest first."""
    if not (source.width and source.height):
        return
    if audio_bitrate is None:
        audio_bitrate = _ASSUMED_AUDIO if may_have_audio(source) else 0
    framing = 1.0 if source.container == "mp4" else _TS_FRAMING
    for step in sorted({step.name: step for step in ladder}.values(), reverse=True):
        peak = math.ceil(round((step.bitrate * _PEAK + audio_bitrate) * framing, 3))
        if step.height < (lowest.height or 0) and peak < (lowest.bandwidth or math.inf):
            width, height = step.size(source.width, source.height)
            codecs = [codec_of(width, height, source.frame_rate, step.bitrate), *other_codecs(source)]
            average = round((step.bitrate + audio_bitrate) * framing)
            yield Added(step, width, height, ",".join(codecs), peak, average)


def floor_of(rungs: Sequence[Rung]) -> Rung:
    """The least height and the least bandwidth among video rungs."""
    return Rung(
        height=min((rung.height for rung in rungs if rung.height), default=None),
        bandwidth=min((rung.bandwidth for rung in rungs if rung.bandwidth), default=None),
    )

"""What HLS and DASH have in common: rungs, and their segments as a list or as a template.

A *name* is an edge target in a manifest that has just been read, and a cache key in the catalog.
The catalog stores these structures: add fields only at the end, with a default.
"""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import attrgetter

from msgspec import Struct, structs

from proxy.media.references import Site

File = tuple[str, str | None]
"""A name, and the value of a Range header if only a part of the file is meant."""

ENDLESS = 2**40
"""The count of a run that goes on until further notice."""

VARIABLE = re.compile(r"\$(Number|Time)(?:%0([0-9]{1,2})d)?\$")


class Rung(Struct, frozen=True, array_like=True):
    """What a manifest declares about one rendition."""

    name: str = "main"
    bandwidth: int | None = None
    width: int | None = None
    height: int | None = None
    codecs: str | None = None
    frame_rate: float | None = None
    video_range: str = "SDR"
    ladder: str | None = None
    """The same for rungs of one manifest that show the same pictures; None for all but video."""
    container: str | None = None
    """The container, "ts", "mp4" or "webm", where the manifest says."""


class Segment(Struct, frozen=True, array_like=True, gc=False):
    name: str | None
    """None for a gap, or a file on another host."""
    range: str | None
    start: float
    """Seconds from the start of the playlist, or of the presentation."""
    duration: float
    date: float | None = None
    init: File | None = None
    encrypted: bool = False


class Listed(Struct, frozen=True, array_like=True, tag="listed"):
    """A track whose segments are named one by one."""

    rung: Rung
    first: int
    segments: list[Segment]
    extras: dict[str, bool] = {}
    """Inits, indexes, parts and hinted files, and whether each is addressed by ranges."""
    skipped: int = 0
    """Segments before the first that a delta update leaves out."""
    borrowed: bool = False
    """An I-frame playlist, which may point into the files of another track."""

    @property
    def end(self) -> int:
        return self.first + len(self.segments)

    @property
    def count(self) -> int:
        return len(self.segments)

    @property
    def seconds(self) -> float:
        return (
            self.segments[-1].start + self.segments[-1].duration - self.segments[0].start
            if self.segments
            else 0.0
        )

    def segment(self, number: int) -> Segment | None:
        return self.segments[number - self.first] if self.first <= number < self.end else None

    def middle(self) -> Segment | None:
        return self.segment((self.first + self.end) // 2)

    def files(self, now: float) -> Iterator[File]:
        inits = set()
        for segment in self.segments:
            if segment.init and segment.init not in inits:
                inits.add(segment.init)
                yield segment.init
            if segment.name:
                yield segment.name, segment.range


class Run(Struct, frozen=True, array_like=True, gc=False):
    """Consecutive segments of equal duration, in ticks."""

    number: int
    time: int
    duration: int
    count: int

    @property
    def end(self) -> int:
        return self.time + self.duration * self.count


class Templated(Struct, frozen=True, array_like=True, tag="templated"):
    """A track whose segments' names follow from their number or time."""

    rung: Rung
    pattern: str
    """A name in which only $Number$ and $Time$ are left to fill in."""
    init: File | None
    runs: list[Run]
    timescale: int
    shift: float
    """Seconds from the start of the presentation to tick 0."""
    epoch: float | None
    """When a live presentation began."""
    depth: float
    """For how long a live segment stays available."""
    encrypted: bool

    @property
    def first(self) -> int:
        return self.runs[0].number if self.runs else 0

    @property
    def count(self) -> int:
        return max(0, self.runs[-1].number + self.runs[-1].count - self.first) if self.runs else 0

    @property
    def seconds(self) -> float:
        return max(0, self.runs[-1].end - self.runs[0].time) / self.timescale if self.runs else 0.0

    def segment(self, number: int) -> Segment | None:
        position = bisect_right(self.runs, number, key=attrgetter("number")) - 1
        if position < 0 or number >= (run := self.runs[position]).number + run.count:
            return None
        return self._segment(run, number - run.number)

    def middle(self) -> Segment | None:
        run = self.runs[len(self.runs) // 2] if self.runs else None
        return self._segment(run, run.count // 2) if run else None

    def number_of(self, name: str) -> int | None:
        if not (found := expression(self.pattern).fullmatch(name)):
            return None
        values = found.groupdict()
        number = int(values["Number"]) if "Number" in values else self._number_at(int(values["Time"]))
        segment = None if number is None else self.segment(number)
        return number if segment and segment.name == name else None

    def number_at(self, seconds: float) -> int | None:
        return self._number_at(round((seconds - self.shift) * self.timescale))

    def is_available(self, segment: Segment, now: float) -> bool:
        return self.epoch is None or self.epoch + segment.start + segment.duration <= now

    def files(self, now: float) -> Iterator[File]:
        if self.init:
            yield self.init
        for run in self.runs:
            first, end = 0, run.count
            if self.epoch is not None:
                ticks = (now - self.epoch - self.shift) * self.timescale - run.time
                end = min(end, math.floor(ticks / run.duration))
                first = max(first, math.floor((ticks - self.depth * self.timescale) / run.duration))
            for index in range(first, end):
                yield self._name(run, index), None

    def _number_at(self, tick: int) -> int | None:
        position = bisect_right(self.runs, tick, key=attrgetter("time")) - 1
        if position < 0 or tick >= (run := self.runs[position]).end:
            return None
        return run.number + (tick - run.time) // run.duration

    def _name(self, run: Run, index: int) -> str:
        values = {"Number": run.number + index, "Time": run.time + index * run.duration}
        return VARIABLE.sub(lambda found: str(values[found[1]]).zfill(int(found[2] or 0)), self.pattern)

    def _segment(self, run: Run, index: int) -> Segment:
        start = self.shift + (run.time + index * run.duration) / self.timescale
        duration = run.duration / self.timescale
        return Segment(self._name(run, index), None, start, duration, None, self.init, self.encrypted)


Track = Listed | Templated


class Reading(Struct):
    """All that a reader finds in a manifest."""

    sites: list[Site]
    playlists: dict[str, Rung] = {}
    tracks: dict[str, Track] = {}
    """By an identifier that stays the same when a live manifest is updated."""
    live: bool = False
    period: float | None = None
    epoch: float | None = None


def byte_range(first: int, length: int) -> str:
    return f"bytes={first}-{first + length - 1}"


def rung_name(height: int | None, bandwidth: int | None) -> str:
    return f"{height}p" if height else f"{bandwidth // 1000}k" if bandwidth else "main"


def named_apart(rungs: Sequence[Rung]) -> list[Rung]:
    """Rungs that share a name get their bandwidth added to it, and if need be a count."""
    shared = Counter(rung.name for rung in rungs)
    taken: Counter[str] = Counter()
    result = []
    for rung in rungs:
        name = rung.name
        if shared[name] > 1 and rung.height and rung.bandwidth:
            name += f"-{rung.bandwidth // 1000}k"
        taken[name] += 1
        result.append(structs.replace(rung, name=name if taken[name] == 1 else f"{name}-{taken[name]}"))
    return result


@lru_cache(maxsize=4096)
def expression(pattern: str) -> re.Pattern[str]:
    """What the names made from a template look like."""
    pieces = VARIABLE.split(pattern)
    source, seen = re.escape(pieces[0]), set()
    for variable, width, literal in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        digits = f"[0-9]{{1,{max(20, int(width or 0))}}}"
        source += (digits if variable in seen else f"(?P<{variable}>{digits})") + re.escape(literal)
        seen.add(variable)
    return re.compile(source)

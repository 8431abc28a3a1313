"""The numbers and times of a representation's segments, from a SegmentTimeline or a fixed duration."""

import math
from typing import NamedTuple

from proxy.media import numbers
from proxy.media.markup import Element, children
from proxy.media.mpd import Period, Representation
from proxy.media.references import Links
from proxy.media.tracks import ENDLESS, Run


class _Frame(NamedTuple):
    """All that a representation's runs depend on."""

    timeline: Element | None
    duration: int
    start_number: int
    end_number: int
    start: int
    end: int | None
    open_ended: bool


class Timelines:
    """Works out a timeline once for all the representations that inherit it."""

    def __init__(self, links: Links, live: bool) -> None:
        self._links, self._live = links, live
        self._known: dict[_Frame, list[Run]] = {}

    def runs(self, period: Period, source: Representation, timescale: int) -> list[Run]:
        start, is_list = source.number("presentationTimeOffset", 0), source.mode == "SegmentList"
        ticks = None if period.duration is None else math.ceil(round(period.duration * timescale, 3))
        frame = _Frame(
            timeline=next(iter(source.parts("SegmentTimeline")), None),
            duration=source.number("duration", 0),
            start_number=source.number("startNumber", 1),
            end_number=source.number("endNumber", numbers.LARGEST),
            start=start,
            end=None if ticks is None or is_list else start + ticks,
            open_ended=self._live or is_list or source.holder("endNumber") is not None,
        )
        if frame not in self._known:
            self._links.spend(0 if frame.timeline is None else 4 * len(frame.timeline))
            self._known[frame] = _runs(frame)
        return self._known[frame]


def _runs(frame: _Frame) -> list[Run]:
    entries: list[tuple[int | None, int | None, int | None, int | None]]
    if frame.timeline is None:
        entries = [(None, frame.start, frame.duration, None)]
    else:
        entries = [
            (numbers.whole(s.get("n")), numbers.whole(s.get("t")), numbers.whole(s.get("d")), _count(s))
            for s in children(frame.timeline, "S")
        ]
    runs, number, time = [], frame.start_number, 0
    following = [*(entry[1] for entry in entries[1:]), frame.end]
    for (first, start, duration, count), until in zip(entries, following, strict=False):
        number, time = number if first is None else first, time if start is None else start
        if not duration or max(number, time) >= numbers.LARGEST:
            break
        if count is None:
            count = ENDLESS * frame.open_ended if until is None else -((time - until) // duration)
        if (count := min(count, frame.end_number + 1 - number, ENDLESS)) > 0:
            runs.append(Run(number, time, duration, count))
            number, time = number + count, time + duration * count
    return runs


def _count(entry: Element) -> int | None:
    """None if it repeats until the next entry, or the end of the period."""
    repeats = entry.get("r", "")
    return None if repeats.startswith("-") else (numbers.whole(repeats) or 0) + 1

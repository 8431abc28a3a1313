"""From a media file's key to its track, without expanding templates."""

import re
from collections import defaultdict
from typing import NamedTuple

from proxy.media.records import Record
from proxy.media.tracks import VARIABLE, Listed, Segment, Templated, Track, expression

_DIGITS = re.compile(r"[0-9]+")
_MAX_CANDIDATES = 64
_MAX_NUMBERS = 24


class Place(NamedTuple):
    record: Record
    track: Track
    number: int | None
    """None for an init or a part, and for a live segment that the manifest does not cover."""

    @property
    def segment(self) -> Segment | None:
        return None if self.number is None else self.track.segment(self.number)

    def by_ranges(self, key: str) -> bool:
        if isinstance(self.track, Listed):
            return self.track.extras.get(key, False) or bool(self.segment and self.segment.range)
        return bool(self.track.init and self.track.init[0] == key and self.track.init[1])

    def number_for(self, key: str, range_header: str | None) -> int | None:
        """The segment that a request is for, where one file may hold many."""
        if not (isinstance(self.track, Listed) and self.segment and self.segment.range):
            return self.number
        wanted = (range_header or "").replace(" ", "").lower()
        numbered = enumerate(self.track.segments, self.track.first)
        return next((number for number, s in numbered if s.range == wanted and s.name == key), None)


class Places:
    def __init__(self) -> None:
        self._named: dict[str, tuple[Record, Track, int | None]] = {}
        self._templates: defaultdict[str, dict[int, tuple[Record, Templated]]] = defaultdict(dict)

    def add(self, record: Record) -> None:
        for track in record.tracks.values():
            if isinstance(track, Templated):
                self._templates[_stem(track.pattern)][id(track)] = record, track
            for name, number in _numbered(track).items():
                if not (isinstance(track, Listed) and track.borrowed and name in self._named):
                    self._named[name] = record, track, number

    def remove(self, record: Record) -> None:
        for track in record.tracks.values():
            if isinstance(track, Templated):
                stem = _stem(track.pattern)
                del self._templates[stem][id(track)]
                if not self._templates[stem]:
                    del self._templates[stem]
            for name in _numbered(track):
                if (place := self._named.get(name)) and place[0] is record:
                    del self._named[name]

    def find(self, key: str) -> Place | None:
        if place := self._named.get(key):
            return Place(*place)
        uncovered = None
        starts = [digits.start() for digits in _DIGITS.finditer(key)][-_MAX_NUMBERS:]
        for start in reversed(starts):
            candidates = self._templates.get(key[:start], {})
            for _, (record, track) in zip(
                range(_MAX_CANDIDATES), reversed(candidates.values()), strict=False
            ):
                if (number := track.number_of(key)) is not None:
                    return Place(record, track, number)
                if not uncovered and record.was_live and expression(track.pattern).fullmatch(key):
                    uncovered = Place(record, track, None)
        return uncovered


def _stem(pattern: str) -> str:
    """What comes before the digits of the first variable."""
    return VARIABLE.split(pattern)[0].rstrip("0123456789")


def _numbered(track: Track) -> dict[str, int | None]:
    """Each file named outright, with the number of its latest segment."""
    if isinstance(track, Templated):
        return {track.init[0]: None} if track.init else {}
    names: dict[str, int | None] = dict.fromkeys(track.extras)
    names.update({s.name: number for number, s in enumerate(track.segments, track.first) if s.name})
    return names

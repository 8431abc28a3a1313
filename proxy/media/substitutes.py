"""Finds the segments of higher rungs from which a segment of a rung that the origin has can be made."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

from msgspec import structs

from proxy.media.places import Place
from proxy.media.records import Record
from proxy.media.suitability import Declined, other_codecs, rank, rung_obstacle
from proxy.media.tracks import File, Listed, Rung, Segment, Templated, Track
from proxy.rules.routes import target_of

_TOLERANCE = 0.012
"""Seconds: more than a playlist's rounding, and less than a frame."""
_DATE_TOLERANCE = 0.1
_SAMPLE_OFFSETS = (-1, -2, 1, -3, 2, 3)
_CONTAINERS = {"ts": "ts", "m2ts": "ts", "m4s": "mp4", "mp4": "mp4", "m4v": "mp4", "cmfv": "mp4"}


@dataclass(frozen=True, slots=True)
class Piece:
    """One media segment. Its targets have no parameter that is left out of keys: add the viewer's own."""

    key: str
    rung: Rung
    """With the container filled in, where the segment's name or its having an init tells."""
    init: File | None
    """The edge target and range of its init segment."""
    duration: float
    encrypted: bool
    by_ranges: bool

    @property
    def target(self) -> str:
        return target_of(self.key)


@dataclass(frozen=True, slots=True)
class Substitutes:
    wanted: Piece
    samples: list[Piece]
    """Neighbours in the same rung and under the same init, to learn PIDs and the decode delay from."""
    sources: list[Piece]
    """The same moment in each higher rung that suits, nearest first. Never empty."""


def piece_of(place: Place, rung: Rung) -> Piece | None:
    if not (segment := place.segment) or not segment.name:
        return None
    extension = segment.name.partition("?")[0].rpartition(".")[2].lower()
    container = rung.container or _CONTAINERS.get(extension, "mp4" if segment.init else None)
    init = (target_of(segment.init[0]), segment.init[1]) if segment.init else None
    described = structs.replace(rung, container=container)
    return Piece(
        segment.name, described, init, segment.duration, segment.encrypted, place.by_ranges(segment.name)
    )


def is_above(rung: Rung, other: Rung) -> bool:
    wide_enough = (rung.width or 0) >= (other.width or 0)
    return rung.ladder == other.ladder and wide_enough and rank(rung) > rank(other)


def substitutes(
    place: Place, rung: Rung, ladder: Iterable[tuple[Record, Track, Rung]], now: float
) -> Substitutes | Declined:
    """If no higher rung suits, the reason is the nearest one's."""
    if not (segment := place.segment) or not (wanted := piece_of(place, rung)):
        return Declined.UNLISTED
    if obstacle := _obstacle(wanted):
        return obstacle
    outcomes = [
        _source(place, segment, wanted, Place(record, track, None), higher, now)
        for record, track, higher in sorted(ladder, key=lambda entry: rank(entry[2]))
        if is_above(higher, rung)
    ]
    if sources := [outcome for outcome in outcomes if isinstance(outcome, Piece)]:
        return Substitutes(wanted, _samples(place, wanted, now), sources)
    return next((outcome for outcome in outcomes if isinstance(outcome, Declined)), Declined.NO_HIGHER_RUNG)


def _obstacle(piece: Piece) -> Declined | None:
    if piece.encrypted:
        return Declined.ENCRYPTED
    return Declined.BYTE_RANGES if piece.by_ranges else rung_obstacle(piece.rung)


def _source(
    place: Place, segment: Segment, wanted: Piece, other: Place, rung: Rung, now: float
) -> Piece | Declined | None:
    """None if the other rung is not known to have that moment."""
    mine, theirs = place.record, other.record
    if (mine.restarted or 0) > theirs.seen or (theirs.restarted or 0) > mine.seen:
        return None  # one of the two playlists is still that of an earlier run
    other = other._replace(number=_same_moment(place, segment, other.track))
    if not (match := other.segment) or not _exists(other, now) or not (source := piece_of(other, rung)):
        return None
    if obstacle := _obstacle(source):
        return obstacle
    if not _can_copy(source.rung, wanted.rung):
        return Declined.CODEC
    return source if _are_aligned(place, segment, match, wanted.rung, source.rung) else Declined.NOT_ALIGNED


def _can_copy(source: Rung, wanted: Rung) -> bool:
    """Audio is copied, and the container stays."""
    if source.container and wanted.container and source.container != wanted.container:
        return False
    return not (source.codecs and wanted.codecs) or set(other_codecs(source)) == set(other_codecs(wanted))


def _same_moment(place: Place, segment: Segment, track: Track) -> int | None:
    middle = segment.duration / 2
    if isinstance(track, Templated):
        return track.number_at(segment.start + middle)
    if not place.record.was_live:
        position = bisect_right(track.segments, segment.start + middle, key=attrgetter("start")) - 1
        return track.first + position
    if segment.date is None or not track.segments or track.segments[-1].date is None:
        return place.number
    for number in range(track.end - 1, track.first - 1, -1):  # viewers are near the end
        other = track.segments[number - track.first]
        if other.date is not None and other.date <= segment.date + middle < other.date + other.duration:
            return number
    return None


def _are_aligned(place: Place, segment: Segment, match: Segment, rung: Rung, higher: Rung) -> bool:
    if rung.frame_rate and higher.frame_rate and abs(rung.frame_rate - higher.frame_rate) > 0.01:
        return False
    if not segment.duration or abs(segment.duration - match.duration) > _TOLERANCE:
        return False
    if not (place.record.was_live and isinstance(place.track, Listed)):
        return abs(segment.start - match.start) <= _TOLERANCE
    return segment.date is None or match.date is None or abs(segment.date - match.date) <= _DATE_TOLERANCE


def _exists(place: Place, now: float) -> bool:
    segment = place.segment
    return segment is not None and (isinstance(place.track, Listed) or place.track.is_available(segment, now))


def _samples(place: Place, wanted: Piece, now: float) -> list[Piece]:
    around = [place._replace(number=(place.number or 0) + offset) for offset in _SAMPLE_OFFSETS]
    pieces = [piece_of(other, wanted.rung) for other in around if _exists(other, now)]
    return [p for p in pieces if p and p.init == wanted.init and p.key != wanted.key and not _obstacle(p)]

"""What the catalog tells about one media file, and about the size of a video."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from proxy.media.places import Place
from proxy.media.records import Record
from proxy.media.tracks import Listed, Rung, Track

Rendition = tuple[Record, Track, Rung]


@dataclass(frozen=True, slots=True)
class Listing:
    """What the manifests say about a media file."""

    video: str
    rung: str
    live: bool
    by_ranges: bool
    duration: float | None
    """None for what is not one segment: an init, a part, a file addressed by ranges."""
    bitrate: int | None
    position: int = 0
    """The segment's place in its rung (in its period, for DASH), from 0. Also 0 if `of` is 1."""
    of: int = 1
    """How many segments the rung has; 1 if it is live or is one file."""
    seen: float = 0.0
    """When its manifest was last learned."""


def listing_of(key: str, place: Place, rung: Rung, video: str) -> Listing:
    record, track, number = place
    segment, by_ranges = place.segment, place.by_ranges(key)
    duration = segment.duration or None if segment and not segment.range else None
    count = 1 if record.live or by_ranges else max(1, track.count)
    position = 0 if number is None else min(max(0, number - track.first), count - 1)
    return Listing(
        video, rung.name, record.live, by_ranges, duration, rung.bandwidth, position, count, record.seen
    )


def sizes(renditions: Iterable[Rendition]) -> dict[str, int | None]:
    """Periods add up. Of rungs with one name in several manifests, as for HLS and DASH, so do the files."""
    totals: dict[str, int | None] = {}
    for _, track, rung in _on_demand(renditions):
        size, earlier = round((rung.bandwidth or 0) * track.seconds / 8), totals.get(rung.name, 0)
        totals[rung.name] = earlier + size if size and earlier is not None else None
    return totals


def longest(renditions: Iterable[Rendition]) -> int:
    counts: Counter[tuple[str, str]] = Counter()
    for record, track, rung in _on_demand(renditions):
        counts[record.key, rung.name] += track.count
    return max([1, *counts.values()])


def _on_demand(renditions: Iterable[Rendition]) -> list[Rendition]:
    return [
        (record, track, rung)
        for record, track, rung in renditions
        if not record.live and not (isinstance(track, Listed) and track.borrowed)
    ]

"""What a new copy of a manifest means: progress, an older copy that came late, or a new run of the encoder.

Taking progress for a restart costs a few fetches. The opposite mistake plays yesterday's pictures.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import islice

from msgspec import structs

from proxy.media.contents import Contents
from proxy.media.records import Record, names_in
from proxy.media.tracks import ENDLESS, Listed, Templated, Track

_HISTORY = 60
"""Segments remembered after they leave a live window, for viewers who lag."""
_LATE_SEGMENTS = 3
_DATE_TOLERANCE = 1.0
_DURATION_TOLERANCE = 0.01
_CLOCK_TOLERANCE = 60.0
_MAX_ENUMERATED = 2000


@dataclass(frozen=True, slots=True)
class Outdated:
    """Stored copies that an encoder made before it started again under the same names."""

    before: dict[str, float] = field(default_factory=dict)
    """Copies of these keys are outdated if they were received before the time given."""
    everything: Contents | None = None
    """Media files, too many to list, of which all copies held now are outdated."""

    def __bool__(self) -> bool:
        return bool(self.before) or self.everything is not None


class _Change(IntEnum):
    PROGRESS = 0
    LATE = 1
    RESTART = 2


def update(old: Record, new: Record) -> tuple[Record, Outdated]:
    """The record to keep, and what must no longer be served."""
    now = new.seen
    pairs = [(old.tracks[name], track) for name, track in new.tracks.items() if name in old.tracks]
    change = max((_compare(old, new, *pair) for pair in pairs), default=_Change.PROGRESS)
    if old.epoch is not None and new.epoch is not None and abs(old.epoch - new.epoch) > _DATE_TOLERANCE:
        change = _Change.RESTART
    if new.live and not old.live and old.tracks and change is _Change.PROGRESS:
        change = _Change.LATE if old.was_live and _is_recent(old, new, 2.0) else _Change.RESTART
    if change is _Change.LATE:
        return old, Outdated()
    new.was_live |= old.was_live
    if change is _Change.RESTART:
        new.restarted = now
        return new, _earlier_run(old, new)
    new.restarted = old.restarted
    if old.live == new.live and pairs and all(_end(known) == _end(track) for known, track in pairs):
        new.advanced = old.advanced
    before: dict[str, float] = {}
    for name, track in new.tracks.items():
        known = old.tracks.get(name)
        if old.was_live and isinstance(known, Listed) and isinstance(track, Listed):
            before |= _reused(old, known, track, now)
            new.tracks[name] = _with_history(known, track)
    return new, Outdated(before)


def _compare(old: Record, new: Record, known: Track, track: Track) -> _Change:
    if isinstance(known, Listed) and isinstance(track, Listed):
        return _compare_lists(old, new, known, track)
    if isinstance(known, Templated) and isinstance(track, Templated) and known.runs and track.runs:
        last = track.runs[-1]
        if new.live and track.timescale == known.timescale:
            if abs(known.shift - track.shift) > _DATE_TOLERANCE and known.pattern == track.pattern:
                return _Change.RESTART
            if known.runs[-1].count < ENDLESS:
                behind = (known.runs[-1].end - last.end) / last.duration
                return _judge_delay(old, new, behind, last.duration / track.timescale)
    return _Change.PROGRESS


def _compare_lists(old: Record, new: Record, known: Listed, track: Listed) -> _Change:
    number = min(known.end, track.end) - 1
    was, current = known.segment(number), track.segment(number)
    dated = new.epoch is not None
    if was and current:
        if was.date is not None and current.date is not None:
            dated = True
            if abs(was.date - current.date) > _DATE_TOLERANCE:
                return _Change.RESTART
        if was.name == current.name and abs(was.duration - current.duration) > _DURATION_TOLERANCE:
            return _Change.RESTART
    if not (old.live or new.live):
        recut = was and current and was.name == current.name and known.end != track.end
        return _Change.RESTART if recut else _Change.PROGRESS
    recent = (track.segments or known.segments)[-10:]
    duration = sum(segment.duration for segment in recent) / max(1, len(recent)) or 1.0
    gained = track.end - known.end
    if gained < 0:
        return _judge_delay(old, new, -gained, duration)
    # A stream gains media as fast as time passes. If it did not while nobody watched, it is another run.
    elapsed, media = new.seen - old.seen, gained * duration
    if was and current:
        stood_still = new.live and not dated and elapsed > 2 * media + 3 * duration + _CLOCK_TOLERANCE
        return _Change.RESTART if stood_still and was.name == current.name else _Change.PROGRESS
    unseen = (track.first - known.end) * duration
    return _Change.RESTART if unseen > 2 * elapsed + _CLOCK_TOLERANCE else _Change.PROGRESS


def _judge_delay(old: Record, new: Record, segments_behind: float, duration: float) -> _Change:
    if segments_behind <= 0:
        return _Change.PROGRESS
    is_late = segments_behind <= _LATE_SEGMENTS and _is_recent(old, new, duration)
    return _Change.LATE if is_late else _Change.RESTART


def _is_recent(old: Record, new: Record, duration: float) -> bool:
    return new.seen - old.advanced <= _LATE_SEGMENTS * max(duration, 1.0)


def _end(track: Track) -> int:
    return track.end if isinstance(track, Listed) else track.runs[-1].end if track.runs else 0


def _earlier_run(old: Record, new: Record) -> Outdated:
    now = new.seen
    before = {name: now for track in new.tracks.values() for name in names_in(track)}
    templates = [track for track in new.tracks.values() if isinstance(track, Templated)]
    for track in templates:
        files = islice(track.files(now), _MAX_ENUMERATED // len(templates))
        before |= {name: now for name, _ in files}
    templates += [track for track in old.tracks.values() if isinstance(track, Templated)]
    return Outdated(before, Contents((), [(track, True) for track in templates]) if templates else None)


def _reused(old: Record, known: Listed, track: Listed, now: float) -> dict[str, float]:
    """Newly listed names that an earlier run, or an earlier turn of a ring of names, may have used."""
    fresh = [segment for segment in track.segments[max(0, known.end - track.first) :] if segment.name]
    if not fresh and old.restarted is None:
        return {}
    held = {(segment.name, segment.range) for segment in known.segments}
    before = {s.name: now for s in fresh if s.name and (s.name, s.range) in held}
    if old.restarted is not None:
        unseen = set(names_in(track)).difference(names_in(known))
        before = dict.fromkeys(unseen, old.restarted) | before
    return before


def _with_history(known: Listed, track: Listed) -> Listed:
    """A track that begins with the segments that a delta update skips, and some that have left the window."""
    if not known.first <= track.first <= known.end:
        return track
    earlier = known.segments[: track.first - known.first][-(track.skipped + _HISTORY) :]
    extras = {s.init[0]: s.init[1] is not None for s in earlier if s.init} | track.extras
    segments = track.segments
    if track.skipped and earlier:  # the tags that set these may have been skipped too
        init, encrypted = earlier[-1].init, earlier[-1].encrypted
        segments = [
            structs.replace(s, init=s.init or init, encrypted=s.encrypted or encrypted) for s in segments
        ]
    return structs.replace(
        track, first=track.first - len(earlier), segments=earlier + segments, extras=extras
    )

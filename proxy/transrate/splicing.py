"""What a substitute must be like to fit between the origin's own segments, and when it cannot. Pure."""

from fractions import Fraction

from proxy.media import ts
from proxy.media.mp4_init import Movie, Track
from proxy.transrate.outcomes import Decline, GiveUp
from proxy.transrate.probe import Probe
from proxy.transrate.rungs import OriginRung

_TOLERANCE = Fraction(2, 1000)  # Seconds. Timestamps that have been through RTMP are in milliseconds.


def check_alignment(source: Probe, rung: OriginRung) -> None:
    """A twin proves that the rungs are cut alike. Without one, the model can only fail to disprove it."""
    model = rung.model
    if not model.times:
        return
    if rung.twin is not None:
        aligned = _same_times(rung.twin, model)
    elif abs(_offset(source, model)) < min(source.seconds, model.seconds) - _TOLERANCE:
        aligned = _same_times(source, model)
    else:
        frame = source.seconds / source.frame_count
        step = source.seconds if source.frame_count == model.frame_count else frame
        same_rate = abs(frame * model.frame_count - model.seconds) <= _TOLERANCE
        aligned = same_rate and _steps(_offset(source, model), step) is not None
    if not aligned:
        raise GiveUp(Decline.NOT_ALIGNED, "the rungs' segments do not hold the same frames")


def check_audio_cuts(source: Probe, rung: OriginRung, delay: int) -> None:
    """For muxed fMP4, where a gap or an overlap in the audio makes browsers drop the video with it.

    Packagers that cut by decode time, as ffmpeg does, cut it elsewhere in a rung with another delay.
    """
    model, twin = rung.model, rung.twin
    # Every rung's audio starts together in the first segment, so that one proves nothing.
    if twin is not None and model.times and _follows_another(model):
        starts = zip(sorted(twin.audio_starts), sorted(model.audio_starts), strict=False)
        alike = all(abs(ours - theirs) <= _TOLERANCE for ours, theirs in starts)
    else:
        alike = abs(rescale(source.decode_delay, source, model) - delay) <= _TOLERANCE * model.timescale
    if source.audio and not alike:
        raise GiveUp(Decline.AUDIO_NOT_ALIGNED, "the rungs may cut their audio at different places")


def decode_delay(source: Probe, model: Probe) -> int:
    """The target rung's, in its own timescale."""
    if model.times:
        return model.decode_delay
    if isinstance(source.layout, Movie) and isinstance(model.layout, Movie):
        ours, theirs = source.layout.video, model.layout.video
        reordering = [found.picture and found.picture.reordered_frames for found in (source, model)]
        # Either both edit lists cancel the delay, or the packager has done the same to both rungs.
        if ours.media_time == source.decode_delay and (theirs.media_time or reordering[1] == 0):
            return theirs.media_time
        if reordering[0] == reordering[1] and rescale(ours.shift, ours, theirs) == theirs.shift:
            return rescale(source.decode_delay, ours, theirs)
    raise GiveUp(Decline.NEEDS_SEGMENT, "the init segment does not tell the rung's decode delay")


def sequence_shift(source: Probe, rung: OriginRung) -> int:
    """What to add to the source's fragment numbers to have the target rung's."""
    model, twin = rung.model, rung.twin
    if not model.sequence_numbers:
        return 0
    if twin is not None and len(twin.sequence_numbers) == len(model.sequence_numbers):
        first = source.sequence_numbers[0] + model.sequence_numbers[0] - twin.sequence_numbers[0]
    elif (segments := _steps(_offset(source, model), model.seconds)) is not None:
        first = model.sequence_numbers[0] + segments * len(model.sequence_numbers)
    else:
        return 0
    return first - source.sequence_numbers[0] if first >= 0 else 0


def stream_map(source: ts.Program | Movie, target: ts.Program | Movie) -> dict[int, int]:
    """The target's PID or track id for each of the source's, video aside."""
    ours, theirs = _streams(source), _streams(target)
    if type(source) is not type(target) or [kind for kind, _ in ours] != [kind for kind, _ in theirs]:
        raise GiveUp(Decline.TRACKS_DIFFER, "the rungs differ in container, audio or metadata streams")
    ids = {old: new for (_, old), (_, new) in zip(ours, theirs, strict=True)}
    if isinstance(source, ts.Program) and isinstance(target, ts.Program):
        if target.clock_pid in (target.video.pid, ts.NO_PID):
            return ids
        # The clock is then copied, with the stream that carries it or on a PID of its own.
        if source.clock_pid not in (source.video.pid, ts.NO_PID) and target.clock_pid not in ids.values():
            ids.setdefault(source.clock_pid, target.clock_pid)
        if ids.get(source.clock_pid) != target.clock_pid:
            raise GiveUp(Decline.TRACKS_DIFFER, "the rungs carry their clocks on different streams")
    return ids


def rescale(time: int, old: Track | Probe, new: Track | Probe) -> int:
    return (2 * time * new.timescale + old.timescale) // (2 * old.timescale)


def _follows_another(found: Probe) -> bool:
    """A first segment may start late, but not with a later fragment's number as well."""
    return found.times[0] >= found.duration and found.sequence_numbers[0] > 1


def _streams(layout: ts.Program | Movie) -> list[tuple[str, int]]:
    """What each is and its id. Those that are alike keep their order."""
    if isinstance(layout, Movie):
        found = [(repr((t.handler, t.codec, t.timescale, t.audio)), t.id) for t in layout.others]
    else:
        found = [(repr((stream.kind, stream.audio)), stream.pid) for stream in layout.others]
    return sorted(found, key=lambda stream: stream[0])


def _offset(one: Probe, other: Probe) -> Fraction:
    """By how many seconds one starts after the other."""
    if isinstance(one.layout, ts.Program):
        return Fraction(ts.since(one.times[0], other.times[0]), ts.TIMESCALE)
    return Fraction(one.times[0], one.timescale) - Fraction(other.times[0], other.timescale)


def _steps(offset: Fraction, step: Fraction) -> int | None:
    steps = round(offset / step) if step else 0
    return steps if abs(offset - steps * step) <= _TOLERANCE else None


def _same_times(one: Probe, other: Probe) -> bool:
    if one.frame_count != other.frame_count or abs(_offset(one, other)) > _TOLERANCE:
        return False
    return all(
        abs(rescale(a - one.times[0], one, other) - (b - other.times[0])) <= _TOLERANCE * other.timescale
        for a, b in zip(one.times, other.times, strict=True)
    )

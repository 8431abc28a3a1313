"""What goes to the encoder, and how its frames become a segment that has been checked. Pure."""

from collections.abc import Iterator
from dataclasses import replace

from proxy.media import mp4_fragments, ts, ts_writing
from proxy.media.h264 import DELIMITER, Frame, Unit, join_annex_b, join_prefixed
from proxy.media.h264_parameters import HIGH, relabelled
from proxy.media.mp4_fragments import NOT_SYNC, SYNC, Run, Sample
from proxy.media.mp4_init import LENGTH_SIZE, Movie, with_video
from proxy.transrate.jobs import Job
from proxy.transrate.outcomes import Decline, Failure, GiveUp
from proxy.transrate.probe import Contents, Probe, probe
from proxy.transrate.splicing import rescale


def bare_video(source: Contents, frames: int | None = None) -> bytes:
    """The first so many frames, with nothing that decoding does not need."""
    layout = source.probe.layout
    units = [DELIMITER, *(layout.video.parameter_sets if isinstance(layout, Movie) else ())]
    for index, frame in enumerate(source.frames[:frames]):
        units += [DELIMITER] * bool(index) + [*frame.only(Unit.SPS, Unit.PPS, Unit.SLICE, Unit.IDR)]
    return join_annex_b(units)


def new_init(job: Job, encoded: list[Frame]) -> bytes | None:
    if not encoded[0].only(Unit.SPS):
        raise GiveUp(Failure.BAD_OUTPUT, "the encoder gave no parameter sets")
    if job.added and isinstance(job.model.layout, Movie):
        return with_video(job.model.layout, _parameter_sets(encoded[0], job))
    return None


def assemble(source: Contents, job: Job, encoded: list[Frame]) -> tuple[bytes, bytes | None]:
    """The segment, and the init segment if it has one of its own."""
    if len(encoded) != len(source.frames):
        raise GiveUp(Failure.BAD_OUTPUT, f"{len(encoded)} frames came of {len(source.frames)}")
    frames = list(_retimed(source, job, encoded))
    layout, init = job.model.layout, new_init(job, encoded)
    if isinstance(layout, Movie):
        segment = _write_mp4(source, job, layout, frames)
        made = probe(segment, init or layout.init)
    else:
        assert isinstance(source.container, ts.Segment)
        if any(frame.pts < frame.dts for frame in frames):
            raise GiveUp(Failure.BAD_OUTPUT, "the frames are reordered further than the decode delay allows")
        segment = ts_writing.write_segment(layout, frames, source.container.packets, job.streams)
        made = probe(segment)
    _check_times(made, source.probe, job)
    check_picture(made, job)
    return segment, init


def check_picture(made: Probe, job: Job) -> None:
    picture, wanted = made.picture, job.encoding
    if picture is None or not made.uniform or made.open_gop:
        raise GiveUp(Failure.BAD_OUTPUT, "the video does not stand alone")
    checks = {
        "size": (picture.width, picture.height) == (wanted.width, wanted.height),
        "aspect ratio": (picture.sample_aspect or 1) == (wanted.sample_aspect or 1),
        "colour": picture.colour == wanted.colour,
        "profile": picture.profile <= wanted.profile,
        "codec string": not job.added
        or (picture.profile, picture.constraints, picture.level) == (HIGH, 0, wanted.level),
    }
    if wrong := [name for name, right in checks.items() if not right]:
        raise GiveUp(Failure.BAD_OUTPUT, f"the encoder gave the wrong {' and '.join(wrong)}")


def _check_times(made: Probe, source: Probe, job: Job) -> None:
    times = tuple(rescale(time, source, made) for time in source.times)
    if made.times != times or made.decode_delay != job.decode_delay:
        raise GiveUp(Failure.BAD_OUTPUT, "the frames' times are not the source's")


def _parameter_sets(frame: Frame, job: Job) -> tuple[bytes, ...]:
    """Encoders differ in what they claim, but an added rung's codec string is already published."""
    return tuple(relabelled(unit, job.encoding.level) if job.added else unit for unit in frame.parameter_sets)


def _retimed(source: Contents, job: Job, encoded: list[Frame]) -> Iterator[Frame]:
    """The nth frame to be shown takes the time and the captions of the source's nth."""
    found, model = source.probe, job.model
    shown = sorted(source.frames, key=lambda frame: frame.pts)
    originals = dict(zip(sorted(frame.pts for frame in encoded), shown, strict=True))
    if rescale(found.decode_delay, found, model) == job.decode_delay:
        decode_times = [rescale(frame.dts, found, model) for frame in source.frames]
        decode_times[0] = rescale(found.times[0], found, model) - job.decode_delay  # Not a tick off.
    else:
        decode_times = [rescale(time, found, model) - job.decode_delay for time in found.times]
    in_band = not (job.added and isinstance(model.layout, Movie))
    for frame, dts in zip(encoded, decode_times, strict=True):
        original = originals[frame.pts]
        units = (*(_parameter_sets(frame, job) if in_band else ()), *original.captions, *frame.slices)
        yield Frame(rescale(original.pts, found, model), dts, units)


def _write_mp4(source: Contents, job: Job, target: Movie, frames: list[Frame]) -> bytes:
    """Every fragment keeps its place, its number of frames, and its other tracks' samples."""
    movie, segment = source.probe.layout, source.container
    assert isinstance(movie, Movie)
    assert isinstance(segment, mp4_fragments.Segment)
    video = target.video
    end = frames[0].dts + rescale(source.probe.duration, movie.video, video)
    ends = [*(frame.dts for frame in frames[1:]), max(end, frames[-1].dts + 1)]
    pending = iter(zip(frames, ends, strict=True))
    shifts = {track.id: track.shift for track in movie.others}
    new_shifts = {track.id: track.shift for track in target.others}

    def sample(frame: Frame, end: int) -> Sample:
        data = join_prefixed(frame.units, LENGTH_SIZE if job.added else video.length_size)
        return Sample(end - frame.dts, SYNC if frame.is_idr else NOT_SYNC, frame.pts - frame.dts, data)

    def remade(run: Run) -> Run:
        if run.track == movie.video.id:
            taken = [next(pending) for _ in run.samples]
            return Run(video.id, taken[0][0].dts + video.shift, [sample(*each) for each in taken])
        track = job.streams[run.track]
        start = run.start - shifts[run.track] + new_shifts[track]
        if start < min(run.start, 0):
            raise GiveUp(Decline.NOT_ALIGNED, "the source's audio starts before the target rung's")
        return replace(run, track=track, start=start)

    timelines = [[(t.id, t.timescale, t.shift) for t in each.tracks] for each in (movie, target)]
    fragments = [
        replace(
            fragment,
            clock=fragment.clock if timelines[0] == timelines[1] else b"",
            sequence=(fragment.sequence + job.sequence_shift) % (1 << 32),
            runs=[remade(run) for run in fragment.runs],
        )
        for fragment in segment.fragments
    ]
    return mp4_fragments.write_segment(replace(segment, fragments=fragments))

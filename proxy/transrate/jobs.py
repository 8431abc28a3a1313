"""Deciding, from probes alone, whether a segment can be made and exactly how. Pure."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

from proxy.ffmpeg import X264, Encoding
from proxy.media.h264_parameters import BASELINE, HIGH, MAIN, UNSPECIFIED, Picture
from proxy.media.mp4_init import Movie
from proxy.transrate import splicing
from proxy.transrate.outcomes import Decline, GiveUp, Work
from proxy.transrate.probe import Probe
from proxy.transrate.rungs import MAX_ADDED_FRAME_RATE, AddedRung, OriginRung

_MAX_PIXELS = 4096 * 2304
_MAX_SECONDS = 120
_MAX_FRAME_RATE = 300
_MIN_BITRATE = 8000
_LONE_FRAME_RATE = Fraction(25)  # For a segment of one frame, which may not tell its own.
_FRAME_RATE_SLACK = 1.05  # For jitter in timestamps.
_ASPECT_SLACK = 0.03  # Ladders round their sizes to multiples of 2, 8 or 16.
_SPS_IDS = range(7, 32)  # Clear of the low ones, which origins use.


@dataclass(frozen=True)
class Job:
    encoding: Encoding
    work: Work
    model: Probe  # Whose layout and timescale the result has: for an added rung, the source.
    decode_delay: int
    streams: dict[int, int] = field(repr=False)  # New PIDs or track ids by old, video aside.
    sequence_shift: int = 0
    added: bool = False


def plan(source: Probe, rung: OriginRung | AddedRung, encoder: str) -> Job:
    """Raises `GiveUp` with the reason to decline."""
    picture = _usable_picture(source, "the source")
    if not source.times:
        raise GiveUp(Decline.NEEDS_SEGMENT, "the source has no frames")
    if source.seconds > _MAX_SECONDS or _frame_rate(source) > _MAX_FRAME_RATE:
        raise GiveUp(Decline.TOO_LARGE, f"over {_MAX_SECONDS} s, or {_MAX_FRAME_RATE} frames a second")
    if isinstance(rung, AddedRung):
        job = _plan_added(source, picture, rung)
    else:
        job = _plan_substitute(source, picture, rung, encoder)
    if job.encoding.width > picture.width or job.encoding.height > picture.height:
        raise GiveUp(Decline.UPSCALE, f"the source is only {picture.width}x{picture.height}")
    return job


def _usable_picture(found: Probe, name: str) -> Picture:
    picture = found.picture
    if found.encrypted:
        raise GiveUp(Decline.ENCRYPTED, f"{name} is encrypted")
    if found.hdr:
        raise GiveUp(Decline.HDR, f"{name} is HDR")
    if picture is None:
        if found.codec == "avc3" and not found.times:
            raise GiveUp(Decline.NEEDS_SEGMENT, f"{name} has its parameter sets in its segments")
        raise GiveUp(Decline.CODEC, f"{name} is {found.codec}, with no H.264 parameter sets")
    if picture.profile not in (BASELINE, MAIN, HIGH) or (picture.bit_depth, picture.chroma_format) != (8, 1):
        raise GiveUp(Decline.CODEC, f"{name} is {found.codec}, not 8-bit 4:2:0 Baseline, Main or High")
    if picture.interlaced:
        raise GiveUp(Decline.INTERLACED, f"{name} is interlaced")
    if not found.uniform:
        raise GiveUp(Decline.CODEC, f"{name} changes format, or its frames do not each hold one picture")
    if picture.width * picture.height > _MAX_PIXELS:
        raise GiveUp(Decline.TOO_LARGE, f"{name} is {picture.width}x{picture.height}")
    if found.open_gop:
        raise GiveUp(Decline.OPEN_GOP, f"{name} has frames that may refer to another segment")
    return picture


def _plan_added(source: Probe, picture: Picture, rung: AddedRung) -> Job:
    if _frame_rate(source) > MAX_ADDED_FRAME_RATE * _FRAME_RATE_SLACK:
        raise GiveUp(Decline.TOO_LARGE, f"over {MAX_ADDED_FRAME_RATE} frames a second")
    shape = replace(picture, width=rung.width, height=rung.height, profile=HIGH, level=rung.level)
    # A width that was rounded to be even may be a pixel out.
    if abs(shape.aspect / picture.aspect - 1) > _ASPECT_SLACK + 1 / rung.width:
        raise GiveUp(Decline.PICTURE_DIFFERS, "the source is not of the shape that the rung was made for")
    job = _job(source, picture, shape, rung.bitrate, source, source.decode_delay)
    return replace(job, added=True)


def _plan_substitute(source: Probe, picture: Picture, rung: OriginRung, encoder: str) -> Job:
    model = rung.model
    shape = _usable_picture(model, "the target rung")
    _check_same_picture(picture, shape)
    bitrate = rung.bitrate or model.video_bitrate
    if not bitrate:
        raise GiveUp(Decline.NEEDS_SEGMENT, "the target rung's bitrate is not known")
    job = _job(source, picture, shape, bitrate, model, splicing.decode_delay(source, model))
    splicing.check_alignment(source, rung)
    if not isinstance(model.layout, Movie):
        return job
    splicing.check_audio_cuts(source, rung, job.decode_delay)
    if splicing.rescale(source.times[0], source, model) - job.decode_delay + model.layout.video.shift < 0:
        raise GiveUp(Decline.NOT_ALIGNED, "the source starts before the target rung's timeline")
    encoding = replace(job.encoding, parameter_set_id=_spare_parameter_set_id(rung, encoder))
    return replace(job, encoding=encoding, sequence_shift=splicing.sequence_shift(source, rung))


def _check_same_picture(picture: Picture, shape: Picture) -> None:
    if abs(shape.aspect / picture.aspect - 1) > _ASPECT_SLACK:
        raise GiveUp(Decline.PICTURE_DIFFERS, "the rungs differ in aspect ratio")
    for ours, theirs in zip(picture.colour, shape.colour, strict=True):
        if ours != theirs and UNSPECIFIED not in (ours, theirs):
            raise GiveUp(Decline.PICTURE_DIFFERS, "the rungs differ in colour")


def _spare_parameter_set_id(rung: OriginRung, encoder: str) -> int:
    """Under the origin's own id, ours would stay in force and garble the origin's next segment."""
    model = rung.model
    spare = next((n for n in _SPS_IDS if n not in model.parameter_set_ids), 0) if encoder == X264 else 0
    if model.codec.startswith("avc3"):
        # Where the init segment has none, the origin's segments must each bring their own.
        if spare or (isinstance(model.layout, Movie) and not model.layout.video.parameter_sets):
            return spare
    elif not rung.allow_in_band_parameters:
        raise GiveUp(Decline.IN_BAND_PARAMETERS, "the target rung is avc1, under which they are not allowed")
    if not spare:
        raise GiveUp(Decline.IN_BAND_PARAMETERS, f"{encoder} cannot give them an id of their own")
    return spare


def _job(source: Probe, picture: Picture, shape: Picture, bitrate: int, model: Probe, delay: int) -> Job:
    streams = splicing.stream_map(source.layout, model.layout)
    reordered = min(shape.reordered_frames or 0, 2)
    if not isinstance(model.layout, Movie):
        # Unlike fMP4, MPEG-TS cannot show a frame before its decode time.
        times = source.times
        while reordered and any(b - a > delay for a, b in zip(times, times[reordered:], strict=False)):
            reordered -= 1
    encoding = Encoding(
        width=shape.width,
        height=shape.height,
        sample_aspect=shape.sample_aspect,
        colour=picture.colour,
        frame_rate=_frame_rate(source).limit_denominator(1001),
        bitrate=max(bitrate, _MIN_BITRATE),
        profile=shape.profile,
        level=shape.level,
        reordered_frames=reordered,
    )
    work = Work.of(source.frame_count, (picture.width, picture.height), (shape.width, shape.height))
    return Job(encoding, work, model, delay, streams)


def _frame_rate(source: Probe) -> Fraction:
    return source.frame_rate if source.frame_rate and source.frame_count > 1 else _LONE_FRAME_RATE

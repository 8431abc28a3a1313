"""What a segment holds, found without ffmpeg. Pure, and bounded whatever the bytes."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise

from proxy.media import mp4_fragments, ts
from proxy.media.boxes import Malformed, Unsupported
from proxy.media.h264 import Frame, Unit
from proxy.media.h264_parameters import Picture, parameter_set_id, read_sps
from proxy.media.mp4_audio import Audio
from proxy.media.mp4_init import Movie, read_init

MAX_SEGMENT_BYTES = 64 << 20

_MAX_PARAMETER_SETS = 64


@dataclass(frozen=True)
class Probe:
    """It holds none of the media, so it is cheap to keep. Times are presentation times in `timescale`."""

    layout: ts.Program | Movie = field(repr=False)  # PIDs and stream types, or tracks and edit lists.
    codec: str  # In full, such as avc1.64001f, only for H.264 in the clear.
    encrypted: bool
    timescale: int
    audio: tuple[Audio, ...]
    picture: Picture | None = None  # Known only for H.264 in the clear, as is all that follows.
    hdr: bool = False
    parameter_set_ids: frozenset[int] = frozenset()
    times: tuple[int, ...] = field(default=(), repr=False)  # Of the frames, in rising order.
    decode_delay: int = 0  # The first frame's PTS less its DTS.
    duration: int = 0
    starts_with_idr: bool = False
    open_gop: bool = False
    uniform: bool = True  # One format throughout, and one picture in each frame.
    sequence_numbers: tuple[int, ...] = ()  # Of the fragments.
    audio_starts: tuple[Fraction, ...] = ()  # In seconds, for each audio track of an fMP4 segment.
    video_bitrate: int = 0
    audio_bitrate: int = 0

    @property
    def frame_count(self) -> int:
        return len(self.times)

    @property
    def first_pts(self) -> int | None:
        return self.times[0] if self.times else None

    @property
    def seconds(self) -> Fraction:
        return Fraction(self.duration, self.timescale)

    @property
    def frame_rate(self) -> Fraction | None:
        return self.frame_count / self.seconds if self.duration else None


@dataclass(frozen=True)
class Contents:
    """A segment taken apart."""

    probe: Probe
    frames: list[Frame] = field(repr=False)
    container: ts.Segment | mp4_fragments.Segment = field(repr=False)


def probe(segment: bytes | None, init: bytes | None = None) -> Probe:
    """Of an MPEG-TS segment, an fMP4 segment with its init segment, or that alone. Raises `Malformed`."""
    if segment is None and init is not None:
        return _probe_movie(read_init(init))
    return take_apart(segment or b"", init).probe


def take_apart(segment: bytes, init: bytes | None) -> Contents:
    if len(segment) > MAX_SEGMENT_BYTES:
        raise Unsupported(f"a segment may have {MAX_SEGMENT_BYTES} bytes")
    return _take_ts_apart(segment) if init is None else _take_mp4_apart(segment, read_init(init))


def _take_ts_apart(data: bytes) -> Contents:
    segment = ts.read_segment(data)
    program, frames = segment.program, segment.frames
    audio = tuple(stream.audio for stream in program.others if stream.audio)
    found = Probe(program, program.codec, segment.encrypted, ts.TIMESCALE, audio)
    if frames:
        # MPEG-TS does not say how long the last frame lasts.
        span = max(frame.pts for frame in frames) - min(frame.pts for frame in frames)
        duration = round(span * len(frames) / max(len(frames) - 1, 1))
        found = _with_frames(found, frames, (), duration, segment.audio_bytes)
    return Contents(found, frames, segment)


def _take_mp4_apart(data: bytes, movie: Movie) -> Contents:
    found = _probe_movie(movie)
    segment = mp4_fragments.read_segment(data, movie)
    if found.encrypted or not movie.video.length_size:
        return Contents(found, [], segment)
    frames = mp4_fragments.read_frames(segment, movie.video)
    duration = frames[-1].dts - frames[0].dts + segment.runs(movie.video)[-1].samples[-1].duration
    audio = [(track, runs) for track in movie.others if track.audio and (runs := segment.runs(track))]
    audio_bytes = sum(len(sample.data) for _, runs in audio for run in runs for sample in run.samples)
    found = replace(
        found,
        sequence_numbers=tuple(fragment.sequence for fragment in segment.fragments),
        audio_starts=tuple(Fraction(runs[0].start - track.shift, track.timescale) for track, runs in audio),
    )
    found = _with_frames(found, frames, movie.video.parameter_sets, duration, audio_bytes)
    return Contents(found, frames, segment)


def _probe_movie(movie: Movie) -> Probe:
    video = movie.video
    encrypted = any(track.encrypted for track in movie.tracks)
    audio = tuple(track.audio for track in movie.others if track.audio)
    hdr = video.colour is not None and video.colour.hdr
    found = Probe(movie, video.codec, encrypted, video.timescale, audio, hdr=hdr)
    return _with_parameter_sets(found, video.parameter_sets)


def _with_parameter_sets(found: Probe, units: tuple[bytes, ...]) -> Probe:
    distinct = dict.fromkeys(units)
    if len(distinct) > _MAX_PARAMETER_SETS:
        raise Unsupported(f"more than {_MAX_PARAMETER_SETS} parameter sets")
    pictures = [read_sps(unit) for unit in distinct if unit[0] & 0x1F == Unit.SPS]
    ids = found.parameter_set_ids.union(map(parameter_set_id, distinct))
    if not pictures:
        return replace(found, parameter_set_ids=ids)
    return replace(
        found,
        codec=found.codec[:4] + pictures[0].codec[4:],
        picture=pictures[0],
        hdr=found.hdr or pictures[0].colour.hdr,
        parameter_set_ids=ids,
        uniform=len(set(pictures)) == 1,
    )


def _with_frames(
    found: Probe, frames: list[Frame], out_of_band: tuple[bytes, ...], duration: int, audio_bytes: int
) -> Probe:
    times = tuple(sorted(frame.pts for frame in frames))
    if len(set(times)) != len(times) or any(a.dts >= b.dts for a, b in pairwise(frames)):
        raise Malformed("the frames' timestamps repeat or go backwards")
    in_band = tuple(unit for frame in frames for unit in frame.parameter_sets)
    found = _with_parameter_sets(found, in_band if frames[0].only(Unit.SPS) else out_of_band + in_band)
    first = frames[0]
    video_bytes = sum(len(unit) for frame in frames for unit in frame.units)
    per_second = 8 * found.timescale / duration if duration else 0
    return replace(
        found,
        times=times,
        decode_delay=first.pts - first.dts,
        duration=duration,
        starts_with_idr=first.is_idr,
        open_gop=not first.is_idr or first.pts != times[0] or any(frame.opens_gop for frame in frames),
        uniform=found.uniform and all(frame.pictures == 1 for frame in frames),
        video_bitrate=round(video_bytes * per_second),
        audio_bitrate=round(audio_bytes * per_second),
    )

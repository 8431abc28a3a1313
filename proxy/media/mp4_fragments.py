"""A media segment of a fragmented MP4 (ISO/IEC 14496-12, 8.8) as samples, read and written."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from proxy.media.boxes import Fields, Malformed, Unsupported, box, children, need, walk
from proxy.media.h264 import MAX_FRAMES, MAX_UNITS, Frame, split_prefixed
from proxy.media.mp4_init import Movie, Track

SYNC, NOT_SYNC = 0x0200_0000, 0x0101_0000  # Sample flags.

_MAX_SAMPLES = 32_768
_MAX_PARTS = 32_768  # Boxes in all the track fragments.
_BASE_IS_MOOF = 0x02_0000
_EVERY_FIELD = 0xF01  # A data offset; and for each sample a duration, size, flags and composition offset.
_INDEXED_BRANDS = (b"msix", b"sims", b"cmfi")


class Sample(NamedTuple):
    duration: int
    flags: int
    offset: int  # Composition time less decode time.
    data: bytes


@dataclass(frozen=True)
class Run:
    """One track's part of a fragment."""

    track: int
    start: int  # Decode time.
    samples: list[Sample]
    groups: bytes = b""  # Boxes that describe the samples further, such as audio's pre-roll.


@dataclass(frozen=True)
class Fragment:
    preamble: bytes  # The styp and emsg boxes before it.
    clock: bytes  # Its prft boxes, which name a track and a time on it.
    sequence: int
    runs: list[Run]


@dataclass(frozen=True)
class Segment:
    fragments: list[Fragment]
    trailer: bytes  # Any emsg after the last fragment.

    def runs(self, track: Track) -> list[Run]:
        return [run for fragment in self.fragments for run in fragment.runs if run.track == track.id]


def read_segment(data: bytes, movie: Movie) -> Segment:
    """Indexes are left out, since no offset in them outlasts a change of the samples."""
    reader = _RunReader(data, movie)
    fragments = []
    preamble: list[bytes] = []
    clock: list[bytes] = []
    for kind, body, start in walk(data):
        if kind == b"styp":
            preamble.append(_unindexed(body))
        elif kind in (b"emsg", b"prft"):
            (preamble if kind == b"emsg" else clock).append(box(kind, body))
        elif kind == b"moof":
            sequence = Fields(need(body, b"mfhd"), 4).number(4)
            runs = list(reader.runs(body, start))
            fragments.append(Fragment(b"".join(preamble), b"".join(clock), sequence, runs))
            preamble, clock = [], []
    return Segment(fragments, b"".join(preamble))


def read_frames(segment: Segment, video: Track) -> list[Frame]:
    """In presentation time: the edit list is applied."""
    frames: list[Frame] = []
    room = MAX_UNITS
    for run in segment.runs(video):
        dts = run.start - video.shift
        for sample in run.samples:
            frames.append(
                Frame(dts + sample.offset, dts, split_prefixed(sample.data, video.length_size, room))
            )
            room -= len(frames[-1].units)
            dts += sample.duration
    if not 0 < len(frames) <= MAX_FRAMES:
        raise Unsupported(f"{len(frames)} frames: a segment may have 1 to {MAX_FRAMES}")
    return frames


def write_segment(segment: Segment) -> bytes:
    parts = []
    for fragment in segment.fragments:
        moof = _moof(fragment, len(_moof(fragment, 0)) + 8)
        mdat = box(b"mdat", *(sample.data for run in fragment.runs for sample in run.samples))
        parts += [fragment.preamble, fragment.clock, moof, mdat]
    return b"".join([*parts, segment.trailer])


class _RunReader:
    """Keeps count across a segment, for a few bytes can claim many samples, or the same bytes many times."""

    def __init__(self, data: bytes, movie: Movie) -> None:
        self._data = data
        self._tracks = {track.id: track for track in movie.tracks}
        self._samples_left, self._parts_left, self._bytes_left = _MAX_SAMPLES, _MAX_PARTS, len(data)
        self._at = 0

    def runs(self, moof: bytes, moof_start: int) -> Iterator[Run]:
        self._at = moof_start
        for traf in children(self._counted(moof), b"traf"):
            header = Fields(need(self._counted(traf), b"tfhd"))
            (_, flags), track = header.version_and_flags(), self._tracks.get(header.number(4))
            if track is None:
                raise Malformed("a fragment has a track that the init segment lacks")
            if flags & 1:
                raise Unsupported("a fragment has offsets from the start of a file")
            header.raw(4 if flags & 2 else 0)
            defaults = [
                header.number(4) if flags & bit else default
                for bit, default in zip((0x08, 0x10, 0x20), track.defaults, strict=True)
            ]
            base = self._at = moof_start if flags & _BASE_IS_MOOF else self._at
            samples = [s for trun in children(traf, b"trun") for s in self._samples(trun, base, defaults)]
            tfdt = Fields(need(traf, b"tfdt"))
            start = tfdt.number(8, signed=True) if tfdt.version_and_flags()[0] else tfdt.number(4)
            groups = (box(kind, body) for kind, body, _ in walk(traf) if kind in (b"sgpd", b"sbgp", b"subs"))
            if samples:
                yield Run(track.id, start, samples, b"".join(groups))

    def _counted(self, parent: bytes) -> bytes:
        self._parts_left -= sum(1 for _ in walk(parent))
        if self._parts_left < 0:
            raise Unsupported(f"more than {_MAX_PARTS} boxes in fragments")
        return parent

    def _samples(self, trun: bytes, base: int, defaults: list[int]) -> Iterator[Sample]:
        fields = Fields(trun)
        (_, present), count = fields.version_and_flags(), fields.number(4)
        self._samples_left -= count
        if self._samples_left < 0:
            raise Unsupported(f"more than {_MAX_SAMPLES} samples")
        media = Fields(self._data, base + fields.number(4, signed=True) if present & 1 else self._at)
        first_flags = fields.number(4) if present & 4 else None
        for index in range(count):
            duration, size, flags = (
                fields.number(4) if present & bit else default
                for bit, default in zip((0x100, 0x200, 0x400), defaults, strict=True)
            )
            # Signed in either version, as players take it.
            offset = fields.number(4, signed=True) if present & 0x800 else 0
            self._bytes_left -= size
            if self._bytes_left < 0:
                raise Malformed("the samples are larger than the segment")
            flags = first_flags if index == 0 and first_flags is not None else flags
            yield Sample(duration, flags, offset, media.raw(size))
        self._at = media.at


def _unindexed(styp: bytes) -> bytes:
    brands = (styp[at : at + 4] for at in range(0, min(len(styp), 256), 4))
    return box(b"styp", *(b"msdh" if brand in _INDEXED_BRANDS else brand for brand in brands))


def _moof(fragment: Fragment, data_offset: int) -> bytes:
    trafs = []
    for run in fragment.runs:
        tfhd = box(b"tfhd", struct.pack(">II", _BASE_IS_MOOF, run.track))
        tfdt = box(b"tfdt", struct.pack(">Iq", 1 << 24, run.start))
        version = any(sample.offset < 0 for sample in run.samples)
        head = struct.pack(">IIi", version << 24 | _EVERY_FIELD, len(run.samples), data_offset)
        trafs.append(box(b"traf", tfhd, tfdt, box(b"trun", head, *_entries(run.samples)), run.groups))
        data_offset += sum(len(sample.data) for sample in run.samples)
    return box(b"moof", box(b"mfhd", struct.pack(">4xI", fragment.sequence)), *trafs)


def _entries(samples: Iterable[Sample]) -> Iterator[bytes]:
    return (struct.pack(">IIIi", s.duration, len(s.data), s.flags, s.offset) for s in samples)

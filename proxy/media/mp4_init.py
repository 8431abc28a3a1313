"""The init segment of a fragmented MP4 (ISO/IEC 14496-12 and -15): reading it, and changing its video."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

from proxy.media.boxes import Fields, Malformed, Unsupported, box, children, edited, find, need, walk
from proxy.media.h264 import Unit
from proxy.media.h264_parameters import Colour, read_sps
from proxy.media.mp4_audio import Audio, entry_name, read_sample_entry

MAX_INIT_BYTES = 1 << 18
LENGTH_SIZE = 4  # Of the NAL unit lengths under an init segment that is made here.

_MAX_TRACKS = 16
_VISUAL_ENTRY = 78  # The bytes before a visual sample entry's boxes.
_DESCRIPTIONS = (b"mdia", b"minf", b"stbl", b"stsd")
_STILL_TRUE = (b"pasp", b"colr")  # Of a smaller picture.


@dataclass(frozen=True)
class Track:
    id: int
    handler: bytes
    codec: str  # The type of its sample entry.
    timescale: int
    media_time: int  # Where its edit list starts in the media.
    empty_time: int  # How long its edit list waits before that, in the track's timescale.
    defaults: tuple[int, int, int]  # A sample's duration, size and flags.
    encrypted: bool
    audio: Audio | None = None
    colour: Colour | None = None
    length_size: int = 0
    parameter_sets: tuple[bytes, ...] = ()

    @property
    def shift(self) -> int:
        """Composition time less presentation time."""
        return self.media_time - self.empty_time


@dataclass(frozen=True)
class Movie:
    init: bytes
    video: Track
    others: tuple[Track, ...]

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.video, *self.others)


def read_init(init: bytes) -> Movie:
    if len(init) > MAX_INIT_BYTES:
        raise Unsupported(f"an init segment may have {MAX_INIT_BYTES} bytes")
    moov = need(init, b"moov")
    traks = children(moov, b"trak")
    if len(traks) > _MAX_TRACKS:
        raise Unsupported(f"more than {_MAX_TRACKS} tracks")
    extends = [Fields(trex).unpack("4xI4xIII") for trex in children(need(moov, b"mvex"), b"trex")]
    defaults = {track: (duration, size, flags) for track, duration, size, flags in extends}
    timescale = _timescale(need(moov, b"mvhd"))
    tracks = [_track(trak, timescale, defaults) for trak in traks]
    if len({track.id for track in tracks}) != len(tracks):
        raise Malformed("two tracks share an id")
    videos = [track for track in tracks if track.handler == b"vide"]
    if len(videos) != 1:
        raise Unsupported(f"{len(videos)} video tracks")
    return Movie(init, videos[0], tuple(track for track in tracks if track is not videos[0]))


def with_video(movie: Movie, parameter_sets: Sequence[bytes]) -> bytes:
    """The init segment for other H.264 video, of High profile, on the same tracks and timeline."""
    picture = read_sps(parameter_sets[0])

    def describe(stsd: bytes) -> bytes:
        _, old = _sample_entry(stsd)
        kept = [box(kind, body) for kind, body, _ in walk(old[_VISUAL_ENTRY:]) if kind in _STILL_TRUE]
        fields = old[:24] + struct.pack(">HH", picture.width, picture.height) + old[28:_VISUAL_ENTRY]
        return stsd[:8] + box(b"avc1", fields, _avc_configuration(parameter_sets), *kept)

    def resize(tkhd: bytes) -> bytes:
        shown_width = min(round(picture.aspect * picture.height), 0xFFFF)
        return tkhd[:-8] + struct.pack(">H2xH2x", shown_width, picture.height)

    def change(trak: bytes) -> bytes:
        if _handler(trak) != b"vide":
            return trak
        return edited(edited(trak, _DESCRIPTIONS, describe), [b"tkhd"], resize)

    # Whatever follows the moov, such as an index, describes the old media.
    file_type = (box(b"ftyp", body) for body in children(movie.init, b"ftyp"))
    return b"".join(file_type) + box(b"moov", edited(need(movie.init, b"moov"), [b"trak"], change))


def _after_dates(header: bytes) -> int:
    """The field that follows the creation and modification times, in mvhd, tkhd and mdhd alike."""
    return Fields(header, 20 if header[:1] == b"\1" else 12).number(4)


def _timescale(header: bytes) -> int:
    if not (timescale := _after_dates(header)):
        raise Malformed("a timescale of 0")
    return timescale


def _handler(trak: bytes) -> bytes:
    return need(trak, b"mdia", b"hdlr")[8:12]


def _sample_entry(stsd: bytes) -> tuple[bytes, bytes]:
    entries = [(kind, body) for kind, body, _ in walk(stsd[8:])]
    # Protected media may have a second entry for its clear lead.
    entries = [entry for entry in entries if entry[0].startswith(b"enc")][:1] or entries
    if len(entries) != 1:
        raise Unsupported(f"a track has {len(entries)} sample entries")
    return entries[0]


def _track(trak: bytes, movie_timescale: int, defaults: dict[int, tuple[int, int, int]]) -> Track:
    track_id = _after_dates(need(trak, b"tkhd"))
    timescale = _timescale(need(trak, b"mdia", b"mdhd"))
    kind, entry = _sample_entry(need(trak, *_DESCRIPTIONS))
    media_time, empty_time = _edit_list(find(trak, b"edts", b"elst"))
    track = Track(
        id=track_id,
        handler=_handler(trak),
        codec=entry_name(kind),
        timescale=timescale,
        media_time=media_time,
        empty_time=round(empty_time * timescale / movie_timescale),
        defaults=defaults.get(track_id, (0, 0, 0)),
        encrypted=kind.startswith(b"enc"),
    )
    if track.handler == b"soun":
        return replace(track, audio=read_sample_entry(kind, entry))
    return _with_picture(track, entry[_VISUAL_ENTRY:]) if track.handler == b"vide" else track


def _edit_list(elst: bytes | None) -> tuple[int, int]:
    empty_time = 0
    if elst is not None:
        fields = Fields(elst)
        version, _ = fields.version_and_flags()
        for _ in range(fields.number(4)):
            duration, media_time = fields.unpack("Qq4x" if version else "Ii4x")
            if media_time >= 0:
                return media_time, empty_time
            empty_time += duration
    return 0, empty_time


def _with_picture(track: Track, boxes: bytes) -> Track:
    if (colr := find(boxes, b"colr")) and colr[:4] in (b"nclx", b"nclc"):
        primaries, transfer, matrix = Fields(colr, 4).unpack("HHH")
        track = replace(track, colour=Colour(primaries, transfer, matrix, colr[10:11] >= b"\x80"))
    if track.codec not in ("avc1", "avc3"):
        return track
    fields = Fields(need(boxes, b"avcC"), 4)
    length_size = (fields.number(1) & 3) + 1
    units = [fields.raw(fields.number(2)) for mask in (0x1F, 0xFF) for _ in range(fields.number(1) & mask)]
    return replace(track, length_size=length_size, parameter_sets=tuple(filter(None, units)))


def _avc_configuration(parameter_sets: Sequence[bytes]) -> bytes:
    parts = [b"\1", parameter_sets[0][1:4], bytes([0xFC | LENGTH_SIZE - 1])]
    for kind, reserved in ((Unit.SPS, 0xE0), (Unit.PPS, 0)):
        units = [unit for unit in parameter_sets if unit[0] & 0x1F == kind]
        parts += [bytes([reserved | len(units)]), *(len(unit).to_bytes(2) + unit for unit in units)]
    return box(b"avcC", *parts, b"\xfd\xf8\xf8\0")  # 4:2:0, 8 bits, no extensions.

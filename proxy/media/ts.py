"""Reading one MPEG-TS segment (ISO/IEC 13818-1): its H.264 frames, and everything else as packets."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from proxy.media.boxes import Fields, Malformed, Unsupported
from proxy.media.h264 import MAX_FRAMES, MAX_UNITS, START_CODE, Frame, split_annex_b
from proxy.media.mp4_audio import Audio, read_adts

PACKET = 188
TIMESCALE = 90_000
WRAP = 1 << 33
NO_PID = 0x1FFF

_H264, _ADTS = 0x1B, 0x0F
_VIDEO = {_H264: "avc1", 0xDB: "avc1", 0x24: "hvc1", 0x33: "vvc1", 0x01: "mp1v", 0x02: "mp2v", 0x10: "mp4v"}
_AUDIO = {0x03: "mp4a.40.34", 0x04: "mp4a.40.34", 0x11: "mp4a.40.2", 0x81: "ac-3", 0x87: "ec-3"}
_PRIVATE, _AUDIO_DESCRIPTORS = 0x06, {0x6A: "ac-3", 0x7A: "ec-3"}  # How DVB marks Dolby audio.
_SAMPLE_AES = {0xDB, 0xCF, 0xC1, 0xC2}
_MAX_TABLE_PACKETS = 6  # A section has at most 1024 bytes.


class Stream(NamedTuple):
    pid: int
    kind: int  # The stream_type.
    audio: Audio | None = None


@dataclass(frozen=True)
class Program:
    tables: bytes  # The packets of the PAT and the PMT.
    pmt_pid: int
    clock_pid: int
    clock_lead: int  # By how much the PCR precedes the first frame's DTS.
    video: Stream
    others: tuple[Stream, ...]

    @property
    def codec(self) -> str:
        return _VIDEO[self.video.kind]


@dataclass(frozen=True)
class Segment:
    program: Program
    encrypted: bool
    frames: list[Frame]  # Empty unless clear H.264. Times run on past the wrap.
    packets: dict[int, list[bytes]]  # Of the other streams, by how many frames start before them.
    audio_bytes: int


def pid_of(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def since(time: int, earlier: int) -> int:
    """The difference, the short way round the 33-bit clock."""
    return (time - earlier + WRAP // 2) % WRAP - WRAP // 2


def read_segment(data: bytes) -> Segment:
    count = len(data) // PACKET
    if not data or len(data) % PACKET or data[::PACKET].count(0x47) != count:
        raise Malformed("not whole MPEG-TS packets")
    packets = [data[at : at + PACKET] for at in range(0, len(data), PACKET)]
    by_pid: dict[int, list[bytes]] = defaultdict(list)
    for packet in packets:
        by_pid[pid_of(packet)].append(packet)
    pat, pat_packets = _table(by_pid[0], 0)
    pmt_pid = _only_program(pat)
    pmt, pmt_packets = _table(by_pid[pmt_pid], 2)
    clock_pid = Fields(pmt).number(2) & NO_PID
    streams = list(_streams(pmt, by_pid))
    videos = [stream for stream in streams if stream.kind in _VIDEO]
    if len(videos) != 1:
        raise Unsupported(f"{len(videos)} video streams")
    video = videos[0]
    others = tuple(stream for stream in streams if stream is not video)
    if len({0, pmt_pid, *(stream.pid for stream in streams)}) != len(streams) + 2:
        raise Malformed("two streams share a PID")
    encrypted = any(stream.kind in _SAMPLE_AES for stream in streams) or max(data[3::PACKET]) >= 0x40
    for stream in (video, *(other for other in others if other.audio)):  # Cues are often sent twice.
        _check_continuity(by_pid[stream.pid])

    frames: list[Frame] = []
    copied: dict[int, list[bytes]] = {}
    if video.kind == _H264 and not encrypted:
        frames = _frames(by_pid[video.pid])
        copied = _interleaving(packets, video.pid, {clock_pid, *(s.pid for s in others)} - {NO_PID})
    lead = _clock_lead(by_pid[clock_pid], frames[0].dts) if frames else 0
    program = Program(pat_packets + pmt_packets, pmt_pid, clock_pid, lead, video, others)
    audio_bytes = sum(len(_elementary(packet)) for s in others if s.audio for packet in by_pid[s.pid])
    return Segment(program, encrypted, frames, copied, audio_bytes)


def _starts_unit(packet: bytes) -> bool:
    return bool(packet[1] & 0x40)


def _payload(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]


def _adaptation_flags(packet: bytes) -> int:
    return packet[5] if packet[3] & 0x20 and packet[4] else 0


def _elementary(packet: bytes) -> bytes:
    """The payload without its PES header."""
    payload = _payload(packet)
    return payload[9 + int.from_bytes(payload[8:9]) :] if _starts_unit(packet) else payload


def _starts_frame(packet: bytes) -> bool:
    """A PES packet without a PTS goes on with the frame before it."""
    return _starts_unit(packet) and _payload(packet)[7:8] >= b"\x80"


def _table(packets: list[bytes], table_id: int) -> tuple[bytes, bytes]:
    """The body of the first section, and the packets that hold it."""
    first = next((index for index, packet in enumerate(packets) if _starts_unit(packet)), len(packets))
    for end in range(first + 1, min(first + _MAX_TABLE_PACKETS, len(packets)) + 1):
        payload = b"".join(map(_payload, packets[first:end]))
        section = payload[1 + int.from_bytes(payload[:1]) :]
        size = 3 + (int.from_bytes(section[1:3]) & 0xFFF)
        if 12 <= size <= len(section) and section[0] == table_id:
            return section[8 : size - 4], b"".join(packets[first:end])
    raise Malformed(f"no {'PMT' if table_id else 'PAT'}")


def _only_program(pat: bytes) -> int:
    entries = (Fields(pat, at).unpack("HH") for at in range(0, len(pat), 4))
    pids: list[int] = [pid & NO_PID for number, pid in entries if number]
    if len(pids) != 1:
        raise Unsupported(f"{len(pids)} programs")
    return pids[0]


def _streams(pmt: bytes, by_pid: dict[int, list[bytes]]) -> Iterator[Stream]:
    fields = Fields(pmt, 2)
    fields.raw(fields.number(2) & 0xFFF)
    while fields.at < len(pmt):
        kind, pid = fields.number(1), fields.number(2) & NO_PID
        descriptors = fields.raw(fields.number(2) & 0xFFF)
        codec = _AUDIO.get(kind)
        while kind == _PRIVATE and len(descriptors) >= 2:
            codec = _AUDIO_DESCRIPTORS.get(descriptors[0], codec)
            descriptors = descriptors[2 + descriptors[1] :]
        if kind == _ADTS:
            first = next(filter(_starts_unit, by_pid[pid]), None)
            yield Stream(pid, kind, read_adts((_elementary(first) if first else b"").ljust(4, b"\0")))
        else:
            yield Stream(pid, kind, Audio(codec) if codec else None)


def _check_continuity(packets: list[bytes]) -> None:
    last = None
    for packet in packets:
        if packet[1] & 0x80:
            raise Malformed(f"a packet of PID {pid_of(packet)} is marked as damaged")
        if packet[3] & 0x10:
            if last is not None and (packet[3] - last) & 15 != 1 and not _adaptation_flags(packet) & 0x80:
                raise Malformed(f"a packet of PID {pid_of(packet)} is missing or repeated")
            last = packet[3]


def _frames(packets: list[bytes]) -> list[Frame]:
    starts = [index for index, packet in enumerate(packets) if _starts_frame(packet)]
    if not 0 < len(starts) <= MAX_FRAMES:
        raise Unsupported(f"{len(starts)} frames: a segment may have 1 to {MAX_FRAMES}")
    bodies = [b"".join(map(_elementary, packets[: starts[0]]))]
    for start, end in zip(starts, [*starts[1:], len(packets)], strict=True):
        rest_of_last, code, body = b"".join(map(_elementary, packets[start:end])).partition(START_CODE)
        bodies[-1] += rest_of_last
        bodies.append(code + body)
    if bodies[0].strip(b"\0"):
        raise Malformed("the segment starts inside a frame")
    frames = []
    first, _ = _timestamps(packets[starts[0]])
    room = MAX_UNITS
    for start, body in zip(starts, bodies[1:], strict=True):
        pts, dts = _timestamps(packets[start])
        frames.append(Frame(first + since(pts, first), first + since(dts, first), split_annex_b(body, room)))
        room -= body.count(START_CODE)
    return frames


def _timestamps(packet: bytes) -> tuple[int, int]:
    fields = Fields(_payload(packet))
    code, flags = fields.unpack("3s4xBx")
    if code != START_CODE:
        raise Malformed("a PES packet lacks its start code")
    pts = _timestamp(fields.number(5))
    return pts, _timestamp(fields.number(5)) if flags & 0x40 else pts


def _timestamp(field: int) -> int:
    return (field >> 33 & 7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF


def _interleaving(packets: list[bytes], video_pid: int, copied_pids: set[int]) -> dict[int, list[bytes]]:
    copied: dict[int, list[bytes]] = {}
    frames = 0
    for packet in packets:
        if (pid := pid_of(packet)) == video_pid:
            frames += _starts_frame(packet)
        elif pid in copied_pids:
            copied.setdefault(frames, []).append(packet)
    return copied


def _clock_lead(packets: list[bytes], dts: int) -> int:
    for packet in packets:
        if _adaptation_flags(packet) & 0x10:
            return max(since(dts, int.from_bytes(packet[6:11]) >> 7), 0)
    return 0

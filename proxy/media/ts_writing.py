"""Writing an MPEG-TS segment from new frames and another segment's audio and metadata."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from proxy.media.h264 import DELIMITER, START_CODE, Frame, join_annex_b
from proxy.media.ts import PACKET, WRAP, Program, pid_of

_ROOM = PACKET - 4
_DISCONTINUITY, _RANDOM_ACCESS, _HAS_CLOCK = 0x80, 0x40, 0x10


def write_segment(
    program: Program, frames: Sequence[Frame], packets: Mapping[int, list[bytes]], pids: Mapping[int, int]
) -> bytes:
    """`packets` are as `read_segment` gives them. `pids` renames them, and those it lacks are left out."""

    def copied(position: int) -> Iterator[bytes]:
        for packet in packets.get(position, ()):
            if (pid := pids.get(pid_of(packet))) is not None:
                yield struct.pack(">BH", 0x47, (packet[1] & 0xE0) << 8 | pid) + packet[3:]

    out = [program.tables, *copied(0)]
    counter = count()
    for position, frame in enumerate(frames, start=1):
        # The continuity counter cannot carry on from a neighbour that is not at hand, so it says so.
        flags = (_DISCONTINUITY if position == 1 else 0) | (_RANDOM_ACCESS if frame.is_idr else 0)
        adaptation = bytes([flags])
        if program.clock_pid == program.video.pid:
            clock = (frame.dts - program.clock_lead) % WRAP
            adaptation = bytes([flags | _HAS_CLOCK]) + (clock << 15 | 0x7E00).to_bytes(6)
        out += _packets(program.video.pid, _pes(frame), adaptation, counter)
        out += copied(position)
    return b"".join(out)


def _pes(frame: Frame) -> bytes:
    if frame.pts == frame.dts:
        times = b"\x80\x05" + _timestamp(2, frame.pts)
    else:
        times = b"\xc0\x0a" + _timestamp(3, frame.pts) + _timestamp(1, frame.dts)
    return START_CODE + b"\xe0\0\0\x84" + times + join_annex_b((DELIMITER, *frame.units))


def _timestamp(prefix: int, time: int) -> bytes:
    time %= WRAP
    return struct.pack(">BHH", prefix << 4 | time >> 29 | 1, time >> 14 & 0xFFFF | 1, time << 1 & 0xFFFF | 1)


def _packets(pid: int, pes: bytes, adaptation: bytes, counter: Iterator[int]) -> Iterator[bytes]:
    at = 0
    while at < len(pes):
        payload = pes[at : at + _ROOM - (1 + len(adaptation) if at == 0 else 0)]
        spare = _ROOM - len(payload)
        control = (0x30 if spare else 0x10) | next(counter) & 15
        header = struct.pack(">BHB", 0x47, (0x4000 if at == 0 else 0) | pid, control)
        field = bytes([max(spare - 1, 0)]) + (adaptation if at == 0 else b"\0")
        yield header + field.ljust(spare, b"\xff")[:spare] + payload
        at += len(payload)

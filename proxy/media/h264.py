"""H.264 frames as lists of NAL units, apart from any container."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from proxy.media.boxes import Fields, Malformed, Unsupported

MAX_FRAMES = 4096  # In a segment: over a minute at 60 frames a second.
MAX_UNITS = 65_536  # In a segment.
START_CODE = b"\0\0\1"
DELIMITER = b"\x09\xf0"

_REGISTERED_USER_DATA = 4  # ITU-T T.35, which carries A/53 captions.
_RECOVERY_POINT = 6
_MAX_SEI_BYTES = 4096
_MAX_SEI_MESSAGES = 16


class Unit(IntEnum):
    SLICE = 1
    IDR = 5
    SEI = 6
    SPS = 7
    PPS = 8


@dataclass(frozen=True, slots=True)
class Frame:
    pts: int
    dts: int
    units: tuple[bytes, ...]

    def only(self, *kinds: Unit) -> tuple[bytes, ...]:
        return tuple(unit for unit in self.units if unit[0] & 0x1F in kinds)

    @property
    def slices(self) -> tuple[bytes, ...]:
        return self.only(Unit.SLICE, Unit.IDR)

    @property
    def parameter_sets(self) -> tuple[bytes, ...]:
        return self.only(Unit.SPS, Unit.PPS)

    @property
    def is_idr(self) -> bool:
        return bool(self.only(Unit.IDR))

    @property
    def pictures(self) -> int:
        """How many pictures begin here: a slice whose first bit is set starts at macroblock 0."""
        return sum(unit[1:2] >= b"\x80" for unit in self.slices)

    @property
    def opens_gop(self) -> bool:
        """A place to start decoding, which frames that follow it may yet reach back across."""
        return not self.is_idr and any(kind == _RECOVERY_POINT for kind, _ in self._messages())

    @property
    def captions(self) -> tuple[bytes, ...]:
        """SEI units with this frame's captions, less the messages that describe how it was encoded."""
        return tuple(
            bytes([Unit.SEI]) + escape(message + b"\x80")
            for kind, message in self._messages()
            if kind == _REGISTERED_USER_DATA
        )

    def _messages(self) -> Iterator[tuple[int, bytes]]:
        for unit in self.only(Unit.SEI):
            yield from _sei_messages(unescape(unit[1:_MAX_SEI_BYTES]))


def split_annex_b(data: bytes, limit: int) -> tuple[bytes, ...]:
    pieces = data.split(START_CODE, limit + 1)[1:]
    if len(pieces) > limit:
        raise Unsupported(f"more than {MAX_UNITS} NAL units")
    return tuple(unit for piece in pieces if (unit := piece.rstrip(b"\0")))


def join_annex_b(units: Iterable[bytes]) -> bytes:
    return b"".join(b"\0" + START_CODE + unit for unit in units)


def split_prefixed(data: bytes, length_size: int, limit: int) -> tuple[bytes, ...]:
    fields = Fields(data)
    units: list[bytes] = []
    while fields.at < len(data):
        if len(units) == limit:
            raise Unsupported(f"more than {MAX_UNITS} NAL units")
        if not (unit := fields.raw(fields.number(length_size))):
            raise Malformed("an empty NAL unit")
        units.append(unit)
    return tuple(units)


def join_prefixed(units: Iterable[bytes], length_size: int) -> bytes:
    return b"".join(len(unit).to_bytes(length_size) + unit for unit in units)


def unescape(data: bytes) -> bytes:
    return data.replace(b"\0\0\3", b"\0\0")


def escape(data: bytes) -> bytes:
    escaped = bytearray()
    for byte in data:
        if byte <= 3 and escaped.endswith(b"\0\0"):
            escaped.append(3)
        escaped.append(byte)
    return bytes(escaped)


def _sei_messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each whole message with its type. Like decoders, this passes over a broken one."""
    for _ in range(_MAX_SEI_MESSAGES):
        kind, rest = _sei_number(data)
        size, rest = _sei_number(rest)
        if size >= len(rest):  # The unit's closing byte must follow.
            return
        end = len(data) - len(rest) + size
        yield kind, data[:end]
        data = data[end:]


def _sei_number(data: bytes) -> tuple[int, bytes]:
    rest = data.lstrip(b"\xff")
    return 255 * (len(data) - len(rest)) + int.from_bytes(rest[:1]), rest[1:]

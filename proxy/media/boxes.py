"""Bounded reading of binary media: bit fields, and the boxes of ISO/IEC 14496-12."""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

MAX_BOXES = 8192  # Side by side in one parent.


class Malformed(Exception):
    """The one error that reading a segment or an init segment raises, whatever the bytes."""


class Unsupported(Malformed):
    """The bytes may be sound, but are laid out in a way, or at a size, that is not read here."""


class Bits:
    """Reads a short header, most significant bit first."""

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self._left = 8 * len(data)

    def take(self, count: int) -> int:
        if count > self._left:
            raise Malformed("a header ends early")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1

    def golomb(self) -> int:
        for zeros in range(32):
            if self.take(1):
                return (1 << zeros) - 1 + self.take(zeros)
        raise Malformed("a number in a header is too long")

    def signed_golomb(self) -> int:
        code = self.golomb()
        return (code + 1) // 2 if code % 2 else -(code // 2)


class Fields:
    """Reads big-endian fields one after another."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self._data = data
        self.at = at

    def raw(self, size: int) -> bytes:
        if self.at < 0 or self.at + size > len(self._data):
            raise Malformed("a field lies outside its box")
        self.at += size
        return self._data[self.at - size : self.at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(f">{layout}", self.raw(struct.calcsize(f">{layout}")))

    def number(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.raw(size), signed=signed)

    def version_and_flags(self) -> tuple[int, int]:
        return self.number(1), self.number(3)


def walk(data: bytes) -> Iterator[tuple[bytes, bytes, int]]:
    """Each box's type, its body, and where the box starts."""
    fields = Fields(data)
    for _ in range(MAX_BOXES):
        if (start := fields.at) == len(data):
            return
        size, kind = fields.unpack("I4s")
        size = fields.number(8) if size == 1 else size or len(data) - start
        if not fields.at <= start + size <= len(data):
            raise Malformed(f"box {kind!r} at byte {start} does not fit")
        yield kind, fields.raw(start + size - fields.at), start
    raise Malformed(f"{MAX_BOXES} boxes or more")


def children(data: bytes, kind: bytes) -> list[bytes]:
    return [body for found, body, _ in walk(data) if found == kind]


def find(data: bytes, *path: bytes) -> bytes | None:
    for kind in path:
        if not (found := children(data, kind)):
            return None
        data = found[0]
    return data


def need(data: bytes, *path: bytes) -> bytes:
    if (body := find(data, *path)) is None:
        raise Malformed(f"no {b'/'.join(path).decode()} box")
    return body


def box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def edited(data: bytes, path: Sequence[bytes], edit: Callable[[bytes], bytes]) -> bytes:
    """The boxes, with the body of every one at the end of the path passed through `edit`."""
    if not path:
        return edit(data)
    return b"".join(
        box(kind, edited(body, path[1:], edit) if kind == path[0] else body) for kind, body, _ in walk(data)
    )

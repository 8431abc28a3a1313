"""The format of a cache file. It describes itself, so the disk needs no separate index.

body        from offset 0, so that it is page-aligned and can be written before its length is known
checksums   XXH3-64 of each MiB of the body
record      MessagePack: the key, the piece and the response's head
footer      magic, format version, body length, record length, XXH3-64 of checksums and record
"""

import os
import struct

import msgspec
import xxhash

from proxy.rules.head import Head

FORMAT = 1
BLOCK = 2**20
CHECKSUM_BYTES = 8

_MAGIC = b"REELMESH"
_FOOTER = struct.Struct("<8sHQIQ")
_USUAL_TRAILER = 4096


class Damaged(Exception):
    """A cache file is not as it was written."""


class Record(msgspec.Struct, frozen=True, omit_defaults=True):
    key: str
    piece: str = ""
    """Which of the key's files this is; "" for its first."""
    number: int = 0
    head: Head | None = None
    """A slice has none: its piece names the version that it belongs to."""


encode_record = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(Record).decode


def block_count(length: int) -> int:
    return -(-length // BLOCK)


def file_size(length: int, record_size: int) -> int:
    return length + block_count(length) * CHECKSUM_BYTES + record_size + _FOOTER.size


def trailer(length: int, checksums: bytes, record: bytes) -> bytes:
    sealed = checksums + record
    return sealed + _FOOTER.pack(_MAGIC, FORMAT, length, len(record), xxhash.xxh3_64_intdigest(sealed))


def read_trailer(fd: int, size: int) -> tuple[Record, int, bytes]:
    """A file's record, its body's length and its checksums."""
    tail = os.pread(fd, _USUAL_TRAILER, max(size - _USUAL_TRAILER, 0))
    if len(tail) < _FOOTER.size:
        raise Damaged("it is cut short")
    magic, version, length, record_size, checksum = _FOOTER.unpack(tail[-_FOOTER.size :])
    if (magic, version) != (_MAGIC, FORMAT) or file_size(length, record_size) != size:
        raise Damaged("its footer is missing or does not fit its size")
    if size - length > len(tail):
        tail = os.pread(fd, size - length, length)
    sealed = tail[length - size : -_FOOTER.size]
    if xxhash.xxh3_64_intdigest(sealed) != checksum:
        raise Damaged("its record fails its checksum")
    try:
        return _decode_record(sealed[-record_size:]), length, sealed[:-record_size]
    except msgspec.DecodeError as error:
        raise Damaged(f"its record cannot be read: {error}") from None


class Checksummer:
    """Block checksums of a body that arrives in chunks of any size."""

    def __init__(self) -> None:
        self._finished = bytearray()
        self._block = xxhash.xxh3_64()
        self._filled = 0

    def update(self, chunk: bytes) -> None:
        rest = memoryview(chunk)
        while rest:
            part, rest = rest[: BLOCK - self._filled], rest[BLOCK - self._filled :]
            self._block.update(part)
            self._filled += len(part)
            if self._filled == BLOCK:
                self._finished += self._block.digest()
                self._block.reset()
                self._filled = 0

    def digest(self) -> bytes:
        return bytes(self._finished) + (self._block.digest() if self._filled else b"")


def read_block(fd: int, number: int, length: int, checksums: bytes) -> bytes:
    """One block of a body, verified."""
    data = os.pread(fd, min(BLOCK, length - number * BLOCK), number * BLOCK)
    if xxhash.xxh3_64_digest(data) != checksums[number * CHECKSUM_BYTES : (number + 1) * CHECKSUM_BYTES]:
        raise Damaged(f"block {number} of its body fails its checksum")
    return data

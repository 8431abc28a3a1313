"""File names. A name says enough of its URL that purging needs no keys in memory.

    12 bytes   a hash of the key: all variants and slices of a URL share it, and so share a shard
     8 bytes   one for each of the path's first directories: a hash of the path down to there
     8 bytes   a hash of the piece, plus the slice's number

Hashes only narrow a search: each file holds its full key, which is checked before it is used.
"""

from functools import lru_cache
from hashlib import blake2b
from zlib import crc32

Name = bytes

SHARDS = 256
KEY_BYTES = 12
DEPTH = 8
NAME_BYTES = KEY_BYTES + DEPTH + 8


@lru_cache(maxsize=16384)
def file_name(key: str, piece: str = "") -> Name:
    return (
        key_hash(key)
        + directory_marks(key).ljust(DEPTH, b"\0")
        + blake2b(piece.encode(), digest_size=8).digest()
    )


def numbered(name: Name, number: int) -> Name:
    return name[:-8] + ((int.from_bytes(name[-8:]) + number) % 2**64).to_bytes(8)


def key_hash(key: str) -> bytes:
    return blake2b(key.encode(), digest_size=KEY_BYTES).digest()


def directory_marks(key_or_path: str) -> bytes:
    """The marks shared by every key under this one's directory, whichever origin it belongs to."""
    marks = bytearray()
    running = 0
    for directory in key_or_path.partition("?")[0].encode().split(b"/")[1:-1][:DEPTH]:
        running = crc32(directory + b"/", running)
        marks.append(running & 0xFF)
    return bytes(marks)


def relative_path(name: Name) -> str:
    text = name.hex()
    return f"{text[:2]}/{text}"

"""The catalog as bytes: a line with the version, then frames that each hold one record and a checksum."""

import struct
import zlib
from collections.abc import Iterable, Iterator

import msgspec

from proxy.media.records import Record
from proxy.media.videos import Member, Video

Entry = tuple[str, str, str, Record]
"""A video's directory, title and first manifest, and one of its records."""

_HEADER = b"reelmesh catalog 1\n"
_FRAME = struct.Struct("<II")
_END = _FRAME.pack(0, 0)
_PIECE_BYTES = 256 * 1024


def write(videos: Iterable[Video], members: Iterable[Member]) -> Iterator[bytes]:
    """In the order of `videos`, so that reading gives back their recency."""
    order = {video: position for position, video in enumerate(videos)}
    piece = bytearray(_HEADER)
    for video, record, _ in sorted(members, key=lambda member: order[member.video]):
        try:
            data = msgspec.msgpack.encode((video.directory, video.title, video.first_manifest, record))
        except UnicodeError:  # a manifest that is not UTF-8 will be learned again
            continue
        piece += _FRAME.pack(len(data), zlib.crc32(data)) + data
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece + _END)


def read(data: bytes) -> list[Entry]:
    """Nothing if the data is damaged anywhere, or is of another version."""
    if not data.startswith(_HEADER):
        return []
    entries, position = [], len(_HEADER)
    decoder = msgspec.msgpack.Decoder(Entry)
    try:
        while (frame := _FRAME.unpack_from(data, position)) != (0, 0):
            length, checksum = frame
            position += _FRAME.size + length
            if zlib.crc32(payload := data[position - length : position]) != checksum:
                return []
            entries.append(decoder.decode(payload))
    except (struct.error, msgspec.DecodeError):
        return []
    return entries

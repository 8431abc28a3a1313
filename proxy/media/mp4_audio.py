"""How sound is coded: MPEG-4 audio's configuration (ISO/IEC 14496-3), in an MP4 or an ADTS header."""

from dataclasses import dataclass

from proxy.media.boxes import Bits, Fields, Malformed, find

_SAMPLE_RATES = dict(
    enumerate((96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350))
)
_MPEG4_AUDIO = 0x40
_ENTRY_SIZES = {0: 28, 1: 44, 2: 64}  # By version. The later ones are QuickTime's.
_CODECS = {b"Opus": "opus", b"fLaC": "flac"}


@dataclass(frozen=True)
class Audio:
    codec: str  # As in a CODECS attribute (RFC 6381).
    sample_rate: int = 0  # 0 where it is not known.
    channels: int = 0


def read_adts(data: bytes) -> Audio:
    """HE-AAC reads as AAC-LC at half its rate, since ADTS cannot tell them apart."""
    bits = Bits(data[:4])
    if bits.take(16) >> 4 != 0xFFF:
        return Audio("mp4a.40.2")  # The packet starts inside an audio frame.
    object_type, rate = bits.take(2) + 1, bits.take(4)
    return Audio(f"mp4a.40.{object_type}", _SAMPLE_RATES.get(rate, 0), bits.take(4) & 7)


def read_sample_entry(kind: bytes, entry: bytes) -> Audio:
    version, channels, sample_rate = Fields(entry).unpack("8xH6xH6xH")
    if kind == b"mp4a" and (esds := find(entry[_ENTRY_SIZES.get(version, 28) :], b"esds")):
        return _read_esds(Fields(esds, 4), sample_rate, channels)
    return Audio(_CODECS.get(kind) or entry_name(kind), sample_rate, channels)


def entry_name(kind: bytes) -> str:
    """A sample entry's type, as text that is safe in a manifest or a log."""
    return kind.decode() if kind.replace(b"-", b"").isalnum() else "unknown"


def _read_esds(fields: Fields, sample_rate: int, channels: int) -> Audio:
    _enter_descriptor(fields, 3)
    (flags,) = fields.unpack("2xB")
    fields.raw(2 if flags & 0x80 else 0)
    fields.raw(fields.number(1) if flags & 0x40 else 0)
    fields.raw(2 if flags & 0x20 else 0)
    _enter_descriptor(fields, 4)
    (indication,) = fields.unpack("B12x")
    if indication != _MPEG4_AUDIO:
        return Audio(f"mp4a.{indication:02X}", sample_rate, channels)
    bits = Bits(fields.raw(_enter_descriptor(fields, 5))[:8])
    if (object_type := bits.take(5)) == 31:
        object_type = 32 + bits.take(6)
    rate = bits.take(4)
    sample_rate = bits.take(24) if rate == 15 else _SAMPLE_RATES.get(rate, 0)
    return Audio(f"mp4a.40.{object_type}", sample_rate, bits.take(4))


def _enter_descriptor(fields: Fields, tag: int) -> int:
    if fields.number(1) != tag:
        raise Malformed(f"esds lacks descriptor {tag}")
    size = 0
    for _ in range(4):
        byte = fields.number(1)
        size = size << 7 | byte & 0x7F
        if byte < 0x80:
            break
    return size

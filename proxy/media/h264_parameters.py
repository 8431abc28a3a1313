"""What an H.264 sequence parameter set says of the picture (ITU-T H.264, 7.3.2.1, annexes A and E)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from proxy.media.boxes import Bits, Malformed
from proxy.media.h264 import Unit, unescape

BASELINE, MAIN, HIGH = 66, 77, 100
UNSPECIFIED = 2

_MAX_BYTES = 1024
_WITH_CHROMA_FIELDS = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_HDR_TRANSFERS = {16, 18}  # PQ and HLG.
_SAMPLE_ASPECTS = "1 12/11 10/11 16/11 40/33 24/11 20/11 32/11 80/33 18/11 15/11 64/33 160/99 4/3 3/2 2"
_SAMPLE_ASPECT_BY_CODE = dict(enumerate(map(Fraction, _SAMPLE_ASPECTS.split()), start=1))

# Table A-1: macroblocks a second, macroblocks a frame, kilobits a second.
_LEVELS = {
    13: (11_880, 396, 768),
    20: (11_880, 396, 2_000),
    21: (19_800, 792, 4_000),
    22: (20_250, 1_620, 4_000),
    30: (40_500, 1_620, 10_000),
    31: (108_000, 3_600, 14_000),
    32: (216_000, 5_120, 20_000),
    40: (245_760, 8_192, 20_000),
    41: (245_760, 8_192, 50_000),
    42: (522_240, 8_704, 50_000),
    50: (589_824, 22_080, 135_000),
    51: (983_040, 36_864, 240_000),
    52: (2_073_600, 36_864, 240_000),
}


class Colour(NamedTuple):
    """Code points of ITU-T H.273."""

    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    matrix: int = UNSPECIFIED
    full_range: bool = False

    @property
    def hdr(self) -> bool:
        return self.transfer in _HDR_TRANSFERS


@dataclass(frozen=True)
class Picture:
    profile: int
    constraints: int
    level: int
    width: int
    height: int
    chroma_format: int  # 1 is 4:2:0.
    bit_depth: int
    interlaced: bool
    sample_aspect: Fraction | None = None
    colour: Colour = Colour()  # noqa: RUF009 (a tuple)
    reordered_frames: int | None = None  # How far B-frames put decoding ahead of showing, if it says.

    @property
    def codec(self) -> str:
        return codec_string(self.profile, self.constraints, self.level)

    @property
    def aspect(self) -> Fraction:
        return Fraction(self.width, self.height) * (self.sample_aspect or 1)


def codec_string(profile: int, constraints: int, level: int) -> str:
    return f"avc1.{profile:02x}{constraints:02x}{level:02x}"


def lowest_level(width: int, height: int, frame_rate: float, bitrate: int) -> int | None:
    columns, rows = math.ceil(width / 16), math.ceil(height / 16)
    for level, (per_second, per_frame, kilobits) in _LEVELS.items():
        fits = columns * rows <= per_frame and max(columns, rows) ** 2 <= 8 * per_frame
        if fits and columns * rows * frame_rate <= per_second and bitrate <= 1000 * kilobits:
            return level
    return None


def parameter_set_id(unit: bytes) -> int:
    return Bits(unescape(unit[:16])[4 if unit[0] & 0x1F == Unit.SPS else 1 :]).golomb()


def relabelled(unit: bytes, level: int) -> bytes:
    """An SPS that promises less: no constraints, and at least this level. Other units are left alone."""
    if unit[0] & 0x1F != Unit.SPS:
        return unit
    return unit[:2] + bytes([0, max(unit[3], level)]) + unit[4:]


def read_sps(unit: bytes) -> Picture:
    bits = Bits(unescape(unit[1:_MAX_BYTES]))
    profile, constraints, level = bits.take(8), bits.take(8), bits.take(8)
    bits.golomb()
    chroma_format, bit_depth = _chroma_and_depth(bits) if profile in _WITH_CHROMA_FIELDS else (1, 8)
    unordered = _skip_ordering(bits) or profile == BASELINE
    columns, rows = bits.golomb() + 1, bits.golomb() + 1
    fields = 2 - bits.take(1)
    bits.take(fields)
    left, right, top, bottom = (bits.golomb() for _ in range(4)) if bits.take(1) else (0, 0, 0, 0)
    width = 16 * columns - (left + right) * (2 if chroma_format in (1, 2) else 1)
    height = fields * (16 * rows - (top + bottom) * (2 if chroma_format == 1 else 1))
    if width <= 0 or height <= 0:
        raise Malformed("the picture is cropped to nothing")
    usability: dict[str, Any] = {"reordered_frames": 0} if unordered else {}
    if bits.take(1):
        usability |= _usability(bits)
    return Picture(
        profile, constraints, level, width, height, chroma_format, bit_depth, fields == 2, **usability
    )


def _chroma_and_depth(bits: Bits) -> tuple[int, int]:
    chroma_format = bits.golomb()
    if chroma_format == 3:
        bits.take(1)
    bit_depth = 8 + max(bits.golomb(), bits.golomb())
    bits.take(1)
    if bits.take(1):
        for index in range(12 if chroma_format == 3 else 8):
            if bits.take(1):
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    return chroma_format, bit_depth


def _skip_scaling_list(bits: Bits, size: int) -> None:
    scale = 8
    for _ in range(size):
        if not (scale := (scale + bits.signed_golomb()) % 256):
            return


def _skip_ordering(bits: Bits) -> bool:
    """Whether frames are bound to be shown in the order that they are decoded."""
    bits.golomb()
    order_type = bits.golomb()
    if order_type == 0:
        bits.golomb()
    elif order_type == 1:
        bits.take(1)
        bits.golomb()
        bits.golomb()
        for _ in range(bits.golomb()):
            bits.golomb()
    bits.golomb()
    bits.take(1)
    return order_type == 2


def _usability(bits: Bits) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if bits.take(1):
        found["sample_aspect"] = _sample_aspect(bits)
    if bits.take(1):
        bits.take(1)
    if bits.take(1):
        full_range = bool(bits.take(4) & 1)
        tags = (bits.take(8), bits.take(8), bits.take(8)) if bits.take(1) else Colour()[:3]
        found["colour"] = Colour(*tags, full_range)
    try:
        found |= _reordering(bits)
    except Malformed:
        return found  # Some encoders cut this part short, and decoders bear it.
    return found


def _sample_aspect(bits: Bits) -> Fraction | None:
    if (code := bits.take(8)) != 255:
        return _SAMPLE_ASPECT_BY_CODE.get(code)
    width, height = bits.take(16), bits.take(16)
    return Fraction(width, height) if width and height else None


def _reordering(bits: Bits) -> dict[str, int]:
    if bits.take(1):
        bits.golomb()
        bits.golomb()
    if bits.take(1):
        bits.take(65)
    if _skip_buffer_model(bits) | _skip_buffer_model(bits):
        bits.take(1)
    bits.take(1)
    if not bits.take(1):
        return {}
    bits.take(1)
    for _ in range(4):
        bits.golomb()
    return {"reordered_frames": bits.golomb()}


def _skip_buffer_model(bits: Bits) -> bool:
    if not bits.take(1):
        return False
    buffers = bits.golomb() + 1
    bits.take(8)
    for _ in range(buffers):
        bits.golomb()
        bits.golomb()
        bits.take(1)
    bits.take(20)
    return True

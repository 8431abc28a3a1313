"""Sizes, rates and durations as people write them."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

_DECIMAL_SIZES = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}
_SIZES = _DECIMAL_SIZES | {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40}
_RATES = {"bps": 1, "kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9}
_MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*", re.ASCII | re.IGNORECASE)


def parse_size(value: object) -> int:
    """Bytes, from `"10GB"`, `"1.5 MiB"` or a bare number."""
    return int(_parse(value, "size", _SIZES, bare="B"))


def parse_rate(value: object) -> float:
    """Bits per second, from `"700kbps"` or a bare number."""
    if isinstance(value, str) and value.rstrip().endswith("Bps"):
        raise ValueError(f"{value!r} reads as bytes per second; give bits, in {' '.join(_RATES)}")
    return float(_parse(value, "rate", _RATES, bare="bps"))


def parse_duration(value: object) -> float:
    """Seconds, from `"500ms"`, `"2h"` or a bare number."""
    return float(_parse(value, "duration", _MILLISECONDS, bare="s") / 1000)


def format_size(size: float) -> str:
    """Three significant digits in decimal units, such as `1.25 GB`."""
    for unit, factor in _DECIMAL_SIZES.items():
        if abs(size) < 999.5 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 10**12:,.0f} TB"


def format_rate(rate: float) -> str:
    """Three significant digits, such as `700 kbps`."""
    for unit, factor in _RATES.items():
        if abs(rate) < 999.5 * factor:
            return f"{rate / factor:.3g} {unit}"
    return f"{rate / 10**9:,.0f} Gbps"


def _parse(value: object, what: str, units: Mapping[str, int], bare: str) -> Decimal:
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf:
        return Decimal(str(value)) * units[bare]
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        for unit, factor in units.items():
            if unit.lower() == (match[2] or bare).lower():
                return Decimal(match[1]) * factor
    raise ValueError(f"{value!r} is not a {what}: give a number, zero or more, and one of {' '.join(units)}")

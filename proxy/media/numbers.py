"""Numbers and times as manifests write them. What is malformed or absurdly large reads as absent."""

import re
from datetime import UTC, datetime

_DECIMAL = r"[0-9]{1,12}(?:\.[0-9]{0,30})?|\.[0-9]{1,30}"
_NUMBER = re.compile(_DECIMAL)
_DURATION = re.compile("P(?:(#)Y)?(?:(#)M)?(?:(#)D)?(?:T(?:(#)H)?(?:(#)M)?(?:(#)S)?)?".replace("#", _DECIMAL))
_SECONDS = (365 * 86400, 30 * 86400, 86400, 3600, 60, 1)
LARGEST = 2**62


def whole(text: str | None) -> int | None:
    text = (text or "").strip()
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        return None
    return value if (value := int(text)) < LARGEST else None


def decimal(text: str | None) -> float | None:
    return float(text) if text and _NUMBER.fullmatch(text.strip(" \t")) else None


def ratio(text: str | None) -> float | None:
    """A frame rate such as 25 or 30000/1001."""
    above, _, below = (text or "").partition("/")
    value = decimal(above)
    return value and value / (whole(below) or 1)


def duration(text: str | None) -> float | None:
    """Seconds in an ISO 8601 duration."""
    if not (parts := _DURATION.fullmatch((text or "").strip())):
        return None
    return sum(float(count) * unit for count, unit in zip(parts.groups("0"), _SECONDS, strict=True))


def date(text: str | None) -> float | None:
    """Unix time of an ISO 8601 date, in UTC unless it names a zone."""
    try:
        moment = datetime.fromisoformat((text or "").strip().upper())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

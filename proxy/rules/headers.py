"""Header fields and the syntax of their values (RFC 9110 §5).

Header text is Latin-1 throughout, so that any byte from the origin reaches the viewer as it came.
"""

import calendar
import re
from collections.abc import Collection, Iterable, Mapping
from email.utils import formatdate
from functools import lru_cache

Line = tuple[str, str]
Lines = tuple[Line, ...]

TOKEN = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
HOP_BY_HOP = frozenset(
    {
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authentication-info",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)

_MAX_SECONDS = 2**31  # RFC 9111 §1.2.2
_MEMBER = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*+"?)++')
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_DATES = (
    re.compile(rf"[a-z]+, (?P<day>\d\d?)[ -](?P<month>\w+)[ -](?P<year>\d\d(?:\d\d)?) {_CLOCK} (?:gmt|utc)"),
    re.compile(rf"[a-z]+ (?P<month>\w+) +(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})"),
)


def by_name(lines: Iterable[Line]) -> dict[str, str]:
    """Values by lower-case name, with repeated lines joined."""
    fields: dict[str, str] = {}
    for name, value in lines:
        name = name.lower()
        fields[name] = f"{fields[name]}, {value}" if name in fields else value
    return fields


def without(lines: Iterable[Line], names: Collection[str]) -> Lines:
    return tuple(line for line in lines if line[0].lower() not in names)


def replaced(lines: Iterable[Line], name: str, value: str) -> Lines:
    return (*without(lines, {name.lower()}), (name, value))


def serialize(lines: Iterable[Line]) -> str:
    return "".join([f"{name}: {value}\r\n" for name, value in lines])


def members(value: str | None) -> list[str]:
    """The members of a comma-separated list. A comma inside quotes separates nothing."""
    return [member for found in _MEMBER.findall(value or "") if (member := found.strip(" \t"))]


def connection_only(fields: Mapping[str, str]) -> frozenset[str]:
    """The names that must not travel past this hop (RFC 9110 §7.6.1)."""
    return HOP_BY_HOP.union(members(fields.get("connection", "").lower()))


def directives(value: str | None) -> dict[str, str]:
    """Cache-Control and its like, with "" for no argument. Of two with one name, the first counts."""
    found: dict[str, str] = {}
    for member in members(value):
        name, _, argument = member.partition("=")
        if len(argument) >= 2 and argument[0] == argument[-1] == '"':
            argument = argument[1:-1]
        found.setdefault(name.lower(), argument)
    return found


def seconds(text: str | None) -> int | None:
    """A delta-seconds value, or None if it is anything else."""
    if not text or not text.isascii() or not text.isdigit():
        return None
    return min(int(text.lstrip("0")[:11] or "0"), _MAX_SECONDS)


def parse_date(text: str | None) -> int | None:
    """An HTTP date in any of its three forms (RFC 9110 §5.6.7), as seconds since the epoch."""
    for form in _DATES:
        if (date := form.fullmatch((text or "").lower())) and date["month"] in _MONTHS:
            year, day, hour, minute, second = map(int, date.group("year", "day", "hour", "minute", "second"))
            if len(date["year"]) == 2:
                year += 2000 if year < 70 else 1900
            if year and 1 <= day <= 31 and hour < 24 and minute < 60 and second <= 60:
                return calendar.timegm((year, _MONTHS.index(date["month"]) + 1, day, hour, minute, second))
    return None


def format_date(when: float) -> str:
    return formatdate(when, usegmt=True)


@lru_cache(maxsize=64)
def accepts_gzip(accept_encoding: str | None) -> bool:
    weights = {}
    for member in members(accept_encoding):
        coding, _, weight = member.lower().replace(" ", "").partition(";")
        weights[coding.removeprefix("x-")] = not re.fullmatch(r"q=0(\.0*)?", weight)
    return weights.get("gzip", weights.get("*", False))

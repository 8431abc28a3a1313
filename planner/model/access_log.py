"""Reading access logs: nginx's combined format, ours (the same with two more fields), and our JSON lines."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Annotated

import msgspec

from planner.model.files import InputError, detect_encoding

MAX_LINE_LENGTH = 65_536
MAX_LEADING_BAD_LINES = 100

_QUOTED = r'"([^"\\]*(?:\\.[^"\\]*)*)"'
_COMBINED = re.compile(
    rf"(\S+) \S+ [^\[]*\[([^\]]+)\] {_QUOTED} (\d{{3}}) (\d{{1,18}}|-)"
    rf"(?: {_QUOTED} {_QUOTED}(?: {_QUOTED} {_QUOTED}\s*$)?)?(?:\s|$)",
    re.ASCII,
)
_ESCAPE = re.compile(rb'\\(?:x([0-9A-Fa-f]{2})|(["\\]))')
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MANIFEST_SUFFIXES = frozenset({".m3u8", ".m3u", ".mpd"})


class LogEntry(msgspec.Struct, frozen=True):
    """One answered request. `source` and `video` are None where the log does not give them."""

    time: float
    """Seconds since the epoch."""
    viewer: str
    method: str
    target: str
    status: int
    bytes: int
    source: str | None = None
    video: str | None = None

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def is_manifest(self) -> bool:
        return PurePosixPath(self.path).suffix.lower() in MANIFEST_SUFFIXES


class _JsonLine(msgspec.Struct):
    time: float | str
    method: str
    target: str
    status: int
    bytes: Annotated[int, msgspec.Meta(ge=0, le=10**18)]
    viewer: str | None = None
    source: str | None = None
    video: str | None = None


_decode_json = msgspec.json.Decoder(_JsonLine).decode


def read_access_log(path: Path, on_bad_line: Callable[[int], None] | None = None) -> Iterator[LogEntry]:
    """The entries of a log, plain or gzipped, read as they are needed.

    Real logs hold torn lines, so a line that cannot be read is skipped and its number is passed to
    `on_bad_line`. A file that does not begin like a log is refused.
    """
    first_bad_line, any_good = 0, False
    for number, line in enumerate(_lines(path), start=1):
        if not line.strip():
            continue
        if entry := parse_log_line(line):
            any_good = True
            yield entry
            continue
        first_bad_line = first_bad_line or number
        if not any_good and number - first_bad_line >= MAX_LEADING_BAD_LINES:
            break
        if on_bad_line:
            on_bad_line(number)
    if first_bad_line and not any_good:
        raise InputError(f"{path}:{first_bad_line}: not an access log in the combined format or JSON lines")


def parse_log_line(line: str) -> LogEntry | None:
    """The entry on one line, or None if it is in no known format."""
    line = line.strip()
    try:
        return _parse_json(line) if line.startswith("{") else _parse_combined(line)
    except (ValueError, RecursionError):
        return None


def _parse_json(line: str) -> LogEntry:
    found = _decode_json(line)
    time = _iso_time(found.time) if isinstance(found.time, str) else found.time
    if not math.isfinite(time):
        raise ValueError(time)
    viewer = found.viewer or "-"
    return LogEntry(
        time, viewer, found.method, found.target, found.status, found.bytes, found.source, found.video or None
    )


def _parse_combined(line: str) -> LogEntry | None:
    if not (match := _COMBINED.match(line)):
        return None
    viewer, time, request, status, sent, _, _, source, video = match.groups()
    method, _, rest = _unescape(request).partition(" ")
    target = rest.rpartition(" HTTP/")[0] or rest
    # Other servers append fields of their own; ours are told by the video, which is a path.
    ours = video is not None and (video in ("", "-") or video.startswith("/"))
    return LogEntry(
        _local_time(time),
        viewer,
        method,
        target,
        int(status),
        0 if sent == "-" else int(sent),
        _optional(source) if ours else None,
        _optional(video) if ours else None,
    )


def _optional(field: str) -> str | None:
    return None if field in ("", "-") else _unescape(field)


def _unescape(field: str) -> str:
    if "\\" not in field:
        return field
    data = _ESCAPE.sub(lambda match: match[2] or bytes([int(match[1], 16)]), field.encode())
    return data.decode(errors="replace")


@lru_cache(maxsize=256)
def _local_time(text: str) -> float:
    """From `10/Oct/2026:13:55:36 +0200`. strptime's %b would follow the locale, and logs do not."""
    day, month, rest = text.split("/")
    return datetime.strptime(f"{day} {_MONTHS.index(month) + 1} {rest}", "%d %m %Y:%H:%M:%S %z").timestamp()


def _iso_time(text: str) -> float:
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _lines(path: Path) -> Iterator[str]:
    try:
        with ExitStack() as stack:
            raw = stack.enter_context(path.open("rb"))
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=raw)))
            encoding = detect_encoding(raw.peek(4)[:4])
            yield from _bounded_lines(stack.enter_context(io.TextIOWrapper(raw, encoding, "replace")), path)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _bounded_lines(text: IO[str], path: Path) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"{path}:{number}: longer than the limit of {MAX_LINE_LENGTH:,} characters")
        yield line

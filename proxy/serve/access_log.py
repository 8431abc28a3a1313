"""The access log. Values in query strings are left out, since any of them may be a token."""

import asyncio
import json
import logging
import re
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from planner.model.files import InputError
from proxy.active import Active
from proxy.logs import Throttled
from proxy.rules.cache_status import CacheStatus
from proxy.rules.request import Request
from proxy.serve.exchange import Exchange

log = Throttled(logging.getLogger(__name__))

_MAX_UNWRITTEN = 100_000
_FORMATTED_AT_ONCE = 1000
_QUERY_VALUE = re.compile(r"(^|&)(?!_HLS_\w+=\w{1,12}(?:&|$))([^&=]*=)?[^&]*")
_CREDENTIALS = re.compile(r"(?<=//)[^/?]*@")
_UNSAFE = re.compile(r'[^ -~]|["\\]')
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def check_writable(path: Path | None) -> None:
    try:
        _append(path, "")
    except OSError as error:
        raise InputError(f"access log {path}: {error.strerror}") from None


class Entry(NamedTuple):
    """A request as it came. It is redacted and formatted later, off the path of a hit."""

    time: float
    viewer: str
    method: str
    target: str
    status: int
    bytes: int
    seconds: float
    source: str
    result: str
    key: str | None
    referer: str
    user_agent: str | None
    is_http_1_0: bool


class AccessLog:
    def __init__(self, active: Active) -> None:
        self._active = active
        self._entries: list[Entry] = []

    @property
    def is_on(self) -> bool:
        return self._active.settings.log.access is not None

    def write(self, exchange: Exchange, request: Request | None, status: CacheStatus, sent: int) -> None:
        entry = Entry(
            time.time(),
            request.viewer if request else exchange.viewer,
            exchange.method,
            exchange.target,
            exchange.status,
            sent,
            time.perf_counter() - exchange.arrived,
            status.source,
            status.result,
            request.resource.key if request else None,
            exchange.fields.get("referer", ""),
            exchange.fields.get("user-agent"),
            exchange.is_http_1_0,
        )
        self.extend([entry])

    def extend(self, entries: list[Entry]) -> None:
        if len(self._entries) < _MAX_UNWRITTEN:
            self._entries += entries
        elif entries:
            log.warning("the access log cannot keep up, and lines are being lost")

    def take(self) -> list[Entry]:
        entries, self._entries = self._entries, []
        return entries

    async def flush(self, video_of: Callable[[str], str | None]) -> None:
        """The file is opened anew each time, so that rotating it needs no signal."""
        settings, entries, lines = self._active.settings.log, self.take(), []
        video_of, form = cache(video_of), _json if settings.format == "json" else _combined
        for count, entry in enumerate(entries, start=1):
            video = video_of(entry.key) if entry.key else None
            lines.append(form(entry, redacted(video) if video and "?" in video else video))
            if count % _FORMATTED_AT_ONCE == 0:
                await asyncio.sleep(0)
        try:
            if lines:
                await asyncio.to_thread(_append, settings.access, "".join(lines))
        except OSError as error:
            log.warning("cannot write the access log: %s", error)


def redacted(url: str) -> str:
    path, mark, query = url.partition("#")[0].partition("?")
    return _CREDENTIALS.sub("", path) + mark + (query and _QUERY_VALUE.sub(r"\1\2-", query))


def _json(entry: Entry, video: str | None) -> str:
    line = {
        "time": datetime.fromtimestamp(entry.time, UTC).isoformat(timespec="milliseconds"),
        "viewer": entry.viewer,
        "method": entry.method,
        "target": redacted(entry.target),
        "status": entry.status,
        "bytes": entry.bytes,
        "seconds": round(entry.seconds, 4),
        "source": entry.source,
        "result": entry.result,
        "video": video,
        "referer": redacted(entry.referer) or None,
        "user_agent": entry.user_agent,
    }
    return json.dumps(line) + "\n"


def _combined(entry: Entry, video: str | None) -> str:
    """nginx's combined format, followed by the source and the video."""
    request = f"{entry.method} {redacted(entry.target)} HTTP/{'1.0' if entry.is_http_1_0 else '1.1'}"
    ending = " ".join(map(_quoted, (redacted(entry.referer), entry.user_agent, entry.source, video)))
    start = f"{entry.viewer or '-'} - - [{_stamp(int(entry.time))}]"
    return f"{start} {_quoted(request)} {entry.status} {entry.bytes} {ending}\n"


@lru_cache(maxsize=4)
def _stamp(second: int) -> str:
    when = datetime.fromtimestamp(second, UTC)
    return f"{when:%d}/{_MONTHS.split()[when.month - 1]}/{when:%Y:%H:%M:%S %z}"


def _quoted(text: str | None) -> str:
    return f'"{_UNSAFE.sub(_escape, text or "-")}"'


def _escape(character: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02X}" for byte in character[0].encode(errors="surrogateescape"))


def _append(path: Path | None, text: str) -> None:
    if path == Path("-"):
        sys.stdout.write(text)
        sys.stdout.flush()
    elif path:
        with path.open("ab", buffering=0) as file:
            file.write(text.encode())

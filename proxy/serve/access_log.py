"""The access log. Values in query strings are left out, since any of them may be a token."""

import asyncio
import json
import logging
import re
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from planner.model.files import InputError
from proxy.active import Active
from proxy.logs import Throttled
from proxy.rules.cache_status import CacheStatus
from proxy.rules.request import Request
from proxy.serve.exchange import Exchange

log = Throttled(logging.getLogger(__name__))

_MAX_UNWRITTEN = 100_000
_QUERY_VALUE = re.compile(r"(^|&)(?!_HLS_\w+=\w{1,12}(?:&|$))([^&=]*=)?[^&]*")
_CREDENTIALS = re.compile(r"(?<=//)[^/?]*@")
_UNSAFE = re.compile(r'[^ -~]|["\\]')
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def check_writable(path: Path | None) -> None:
    try:
        _append(path, "")
    except OSError as error:
        raise InputError(f"access log {path}: {error.strerror}") from None


class AccessLog:
    def __init__(self, active: Active, video_of: Callable[[str], str | None]) -> None:
        self._active, self._video_of = active, video_of
        self._lines: list[str] = []

    @property
    def is_on(self) -> bool:
        return self._active.settings.log.access is not None

    def write(self, exchange: Exchange, request: Request | None, status: CacheStatus, sent: int) -> None:
        if len(self._lines) >= _MAX_UNWRITTEN:
            log.warning("the access log cannot keep up, and lines are being lost")
            return
        entry = {
            "time": datetime.now(UTC),
            "viewer": request.viewer if request else exchange.viewer,
            "method": exchange.method,
            "target": redacted(exchange.target),
            "status": exchange.status,
            "bytes": sent,
            "seconds": round(time.perf_counter() - exchange.arrived, 4),
            "source": status.source,
            "result": status.result,
            "video": self._video_of(request.resource.key) if request else None,
            "referer": redacted(exchange.fields.get("referer", "")) or None,
            "user_agent": exchange.fields.get("user-agent"),
        }
        if self._active.settings.log.format == "json":
            self._lines.append(json.dumps(entry, default=_iso_time))
        else:
            self._lines.append(_combined(entry, "1.0" if exchange.is_http_1_0 else "1.1"))

    async def flush(self) -> None:
        """The file is opened anew each time, so that rotating it needs no signal."""
        if self._lines:
            text, self._lines = "\n".join(self._lines) + "\n", []
            try:
                await asyncio.to_thread(_append, self._active.settings.log.access, text)
            except OSError as error:
                log.warning("cannot write the access log: %s", error)


def redacted(url: str) -> str:
    path, mark, query = url.partition("#")[0].partition("?")
    return _CREDENTIALS.sub("", path) + mark + (query and _QUERY_VALUE.sub(r"\1\2-", query))


def _combined(entry: dict[str, object], version: str) -> str:
    """nginx's combined format, followed by the source and the video."""
    when = entry["time"]
    assert isinstance(when, datetime)
    quoted = {name: _UNSAFE.sub(_escape, str(value or "-")) for name, value in entry.items()}
    stamp = f"{when:%d}/{_MONTHS.split()[when.month - 1]}/{when:%Y:%H:%M:%S %z}"
    return (
        f'{quoted["viewer"]} - - [{stamp}] "{quoted["method"]} {quoted["target"]} HTTP/{version}" '
        f'{entry["status"]} {entry["bytes"]} "{quoted["referer"]}" "{quoted["user_agent"]}" '
        f'"{quoted["source"]}" "{quoted["video"]}"'
    )


def _escape(character: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02X}" for byte in character[0].encode(errors="surrogateescape"))


def _iso_time(when: datetime) -> str:
    return when.isoformat(timespec="milliseconds")


def _append(path: Path | None, text: str) -> None:
    if path == Path("-"):
        sys.stdout.write(text)
        sys.stdout.flush()
    elif path:
        with path.open("ab", buffering=0) as file:
            file.write(text.encode())

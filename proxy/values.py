"""The kinds of value that settings take. Each checks itself and remembers how it was written."""

import re
from typing import Self
from urllib.parse import urlsplit

from planner.model.units import parse_duration, parse_rate, parse_size

DEFAULT_PORTS = {"http": 80, "https": 443}


class Size(int):
    """Bytes."""

    text: str

    def __new__(cls, value: object) -> Self:
        size = super().__new__(cls, parse_size(value))
        size.text = str(value)
        return size


class Duration(float):
    """Seconds."""

    text: str

    def __new__(cls, value: object) -> Self:
        duration = super().__new__(cls, parse_duration(value))
        duration.text = str(value)
        return duration


class Rate(float):
    """Bits per second."""

    text: str

    def __new__(cls, value: object) -> Self:
        rate = super().__new__(cls, parse_rate(value))
        rate.text = str(value)
        return rate


class Address:
    """Where to listen: `host:port`, `[v6]:port`, or a port alone, which means loopback."""

    def __init__(self, value: object) -> None:
        match = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]*)):)?(\d{1,5})", str(value).strip(), re.ASCII)
        if not match or int(match[3]) > 65535:
            raise ValueError(f"{value!r} is not an address: give host:port, such as 127.0.0.1:8080")
        self.host: str = match[1] or match[2] or "127.0.0.1"
        self.port = int(match[3])
        self.text = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return self.text


class BaseUrl:
    """An http or https URL that paths are appended to."""

    def __init__(self, value: object) -> None:
        text = str(value).strip()
        if "@" in text.partition("://")[2].partition("/")[0]:
            raise ValueError("a URL may not hold a password: send an Authorization header with `headers`")
        try:
            parts = urlsplit(text)
            port = parts.port
        except ValueError as error:
            raise ValueError(f"{value!r} is not a URL: {error}") from None
        if parts.scheme not in DEFAULT_PORTS or not parts.hostname:
            raise ValueError(f"{value!r} is not a URL: give one such as http://origin.example:9000")
        if not re.fullmatch(r"[!-~]+", text) or "?" in text or "#" in text:
            raise ValueError(f"{value!r} may hold only a host, a port and a percent-encoded path")
        self.scheme = parts.scheme
        self.authority = parts.netloc.lower().removesuffix(f":{DEFAULT_PORTS[self.scheme]}")
        self.host = parts.hostname
        self.port = port or DEFAULT_PORTS[self.scheme]
        self.path = parts.path.rstrip("/")
        self.text = f"{self.scheme}://{self.authority}{self.path}"

    def __str__(self) -> str:
        return self.text

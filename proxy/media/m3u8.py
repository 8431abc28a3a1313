"""The lines and attribute lists of a playlist, with their places in the text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from proxy.media import numbers
from proxy.media.references import Unreadable
from proxy.media.tracks import Rung, rung_name

_HEADER = re.compile(r"\ufeff?\s*#EXTM3U")
_LINE = re.compile(r"[^\s\ufeff][^\r\n]*")
_ATTRIBUTE = re.compile(r'[\s,]*+([^=,]*+)(?:=\s*+(?:"([^"]*+)"|([^,]*+)))?')
_MAX_ATTRIBUTES = 200


class Line(NamedTuple):
    tag: str | None
    """Without "#EXT-X-" or "#". None for a URI."""
    value: str
    start: int
    end: int

    @property
    def value_start(self) -> int:
        return self.end - len(self.value)

    def attribute_spans(self) -> dict[str, tuple[int, int]]:
        """Where in `value` each attribute's value lies, without its quotes."""
        spans: dict[str, tuple[int, int]] = {}
        for count, found in enumerate(_ATTRIBUTE.finditer(self.value)):
            if count > _MAX_ATTRIBUTES:
                raise Unreadable
            if found.lastindex in (2, 3):
                spans.setdefault(found[1].strip(), found.span(found.lastindex))
        return spans

    def attributes(self) -> dict[str, str]:
        return {name: self.value[start:end] for name, (start, end) in self.attribute_spans().items()}


def lines(text: str) -> Iterator[Line]:
    if not _HEADER.match(text):
        raise Unreadable
    for found in _LINE.finditer(text):
        line, start = found[0].rstrip(), found.start()
        if line[0] != "#":
            yield Line(None, line, start, start + len(line))
        else:
            tag, _, value = line.partition(":")
            name = tag.removeprefix("#EXT-X-").removeprefix("#") if tag.startswith("#EXT") else "#"
            yield Line(name, value, start, start + len(line))


def describe(attributes: dict[str, str]) -> Rung:
    """The rung of an EXT-X-STREAM-INF tag."""
    width, _, height = attributes.get("RESOLUTION", "").lower().partition("x")
    bandwidth = numbers.whole(attributes.get("BANDWIDTH"))
    return Rung(
        name=rung_name(numbers.whole(height), bandwidth),
        bandwidth=bandwidth,
        width=numbers.whole(width),
        height=numbers.whole(height),
        codecs=attributes.get("CODECS"),
        frame_rate=numbers.decimal(attributes.get("FRAME-RATE")),
        video_range=attributes.get("VIDEO-RANGE", "SDR"),
        ladder=attributes.get("PATHWAY-ID", "") if height else None,
    )

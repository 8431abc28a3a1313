"""Byte ranges (RFC 9110 §14). A span is half-open, like a Python slice; the wire's ranges are not."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from proxy.rules.headers import members

_SPEC = re.compile(r"([0-9]*)[ \t]*-[ \t]*([0-9]*)")
_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,19})-([0-9]{1,19})/([0-9]{1,19})", re.IGNORECASE)


class Span(NamedTuple):
    start: int
    stop: int

    def header(self) -> str:
        return f"bytes={self.start}-{self.stop - 1}"

    def content_range(self, length: int) -> str:
        return f"bytes {self.start}-{self.stop - 1}/{length}"


class Wanted(NamedTuple):
    """One range as the viewer wrote it. Without `first`, it is the last `last` bytes."""

    first: int | None
    last: int | None


def parse_range(header: str | None) -> list[Wanted]:
    """The ranges asked for; none if the header is absent or malformed, and so to be ignored."""
    unit, _, specs = (header or "").partition("=")
    if unit.strip().lower() != "bytes":
        return []
    wanted = []
    for spec in members(specs):
        if not (match := _SPEC.fullmatch(spec)) or not any(match.groups()):
            return []
        # Twenty digits already lie past the end of any file.
        first, last = (int(n.lstrip("0")[:20] or "0") if n else None for n in match.groups())
        if first is not None and last is not None and last < first:
            return []
        wanted.append(Wanted(first, last))
    return wanted


def resolve(wanted: Sequence[Wanted], length: int) -> list[Span]:
    """The satisfiable ranges in the order asked, or merged if they overlap, so no byte is sent twice."""
    spans = []
    for first, last in wanted:
        if first is None:
            span = Span(max(length - (last or 0), 0), length)
        else:
            span = Span(first, length if last is None else min(last + 1, length))
        if span.start < span.stop:
            spans.append(span)
    if len(spans) < 2:
        return spans
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start < merged[-1].stop:
            merged[-1] = Span(merged[-1].start, max(merged[-1].stop, span.stop))
        else:
            merged.append(span)
    return spans if len(merged) == len(spans) else merged


def parse_content_range(header: str | None) -> tuple[Span, int] | None:
    """The span sent and the whole length, if the header states both and they agree."""
    if not (match := _CONTENT_RANGE.fullmatch(header or "")):
        return None
    first, last, length = map(int, match.groups())
    return (Span(first, last + 1), length) if first <= last < length else None


def slice_span(number: int, size: int, length: int | None = None) -> Span:
    stop = (number + 1) * size
    return Span(number * size, stop if length is None else min(stop, length))


def slices_of(span: Span, size: int) -> range:
    return range(span.start // size, (span.stop - 1) // size + 1)

"""The structure of an MPD (ISO/IEC 23009-1): periods, and what each representation inherits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from lxml import etree

from proxy.media import numbers
from proxy.media.markup import Element, child, children
from proxy.media.references import Unreadable
from proxy.media.tracks import Rung, rung_name

_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_IDENTIFIER = re.compile(r"\$(?:(RepresentationID|Bandwidth|Number|Time)(?:%0([0-9]{1,2})d)?)?\$")
_MAX_FILLING = 10_000
_TRANSFER = "urn:mpeg:mpegB:cicp:TransferCharacteristics"
_VIDEO_RANGES = {"16": "PQ", "18": "HLG"}
_CONTAINERS = {"mp4": "mp4", "mp2t": "ts", "webm": "webm"}


@dataclass(frozen=True, slots=True)
class Period:
    element: Element
    id: str
    start: float
    duration: float | None


class Level:
    """A period, adaptation set or representation. Its children are searched once, however many inherit."""

    def __init__(self, element: Element) -> None:
        self.element = element
        self.addressing = {name: found for name in _ADDRESSING if (found := child(element, name)) is not None}
        self.size = sum(10 + len(value) for value in element.values())
        self.size += sum(len(etree.tostring(found)) // 16 for found in self.addressing.values())
        """The work that each heir has with it."""
        self.protected = child(element, "ContentProtection") is not None
        self.properties = {
            found.get("schemeIdUri", ""): found.get("value", "")
            for name in ("EssentialProperty", "SupplementalProperty")
            for found in children(element, name)
        }


class Representation:
    def __init__(self, period: Level, adaptation_set: Level, element: Element) -> None:
        self.element = element
        self.levels = (Level(element), adaptation_set, period)
        self.mode = next((name for level in self.levels for name in level.addressing), None)
        self.addressing = [
            level.addressing[self.mode] for level in self.levels if self.mode in level.addressing
        ]
        """The SegmentTemplate, SegmentList or SegmentBase elements that apply, nearest first."""
        self.encrypted = any(level.protected for level in self.levels)

    def get(self, name: str) -> str | None:
        return self.element.get(name) or self.levels[1].element.get(name)

    def holder(self, attribute: str) -> Element | None:
        """The nearest addressing element that has this attribute."""
        return next((element for element in self.addressing if attribute in element.attrib), None)

    def number(self, attribute: str, default: int) -> int:
        holder = self.holder(attribute)
        value = None if holder is None else numbers.whole(holder.get(attribute))
        return default if value is None else value

    def parts(self, name: str) -> list[Element]:
        """The children of this name of the nearest addressing element that has any."""
        return next(filter(None, (list(children(element, name)) for element in self.addressing)), [])

    def fill(self, template: str, dollar: str = "$") -> str:
        """A template with all that is the same for each segment filled in, and `dollar` for a literal one."""

        def value(found: re.Match[str]) -> str:
            if found[1] in ("Number", "Time"):
                return found[0]
            name = {"RepresentationID": "id", "Bandwidth": "bandwidth"}.get(found[1])
            text = self.element.get(name, "").zfill(int(found[2] or 0)) if name else "$"
            return text.replace("$", dollar)

        longest = max(len(self.element.get(name, "")) for name in ("id", "bandwidth"))
        if template.count("$") * max(longest, 100) > _MAX_FILLING:
            raise Unreadable
        return _IDENTIFIER.sub(value, template)

    def describe(self, ladder: str) -> Rung:
        kind, _, subtype = (self.get("mimeType") or "").lower().partition("/")
        kind = self.get("contentType") or kind
        height, bandwidth = numbers.whole(self.get("height")), numbers.whole(self.get("bandwidth"))
        properties = self.levels[1].properties | self.levels[0].properties
        is_trick = "http://dashif.org/guidelines/trickmode" in properties
        is_video = kind in ("video", "") and height is not None and not is_trick
        name = rung_name(height if is_video else None, bandwidth)
        return Rung(
            name=f"{kind}-{name}" if kind in ("audio", "text", "image") else name,
            bandwidth=bandwidth,
            width=numbers.whole(self.get("width")),
            height=height,
            codecs=self.get("codecs"),
            frame_rate=numbers.ratio(self.get("frameRate")),
            video_range=_VIDEO_RANGES.get(properties.get(_TRANSFER, ""), "SDR"),
            ladder=ladder if is_video else None,
            container=_CONTAINERS.get(subtype),
        )


def periods(root: Element) -> Iterator[Period]:
    elements = list(children(root, "Period"))
    starts = [numbers.duration(element.get("start")) for element in elements]
    ends = [*starts[1:], numbers.duration(root.get("mediaPresentationDuration"))]
    clock = 0.0
    for element, start, end in zip(elements, starts, ends, strict=False):
        start = clock if start is None else start
        duration = numbers.duration(element.get("duration"))
        if duration is None and end is not None:
            duration = max(0.0, end - start)
        yield Period(element, element.get("id", f"{start:.3f}")[:100], start, duration)
        clock = start + (duration or 0.0)

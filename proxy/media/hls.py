"""Reads HLS playlists (RFC 8216 and its second edition)."""

import re

from proxy.media import numbers
from proxy.media.m3u8 import Line, describe, lines
from proxy.media.references import Links, Site
from proxy.media.tracks import File, Listed, Reading, Rung, Segment, byte_range, named_apart

_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_STAYS_ON_HOST = re.compile(r"/?[^/\\:{]+[/?]|(?:https?:)?//[^/{]+/")

_PLAYLIST_TAGS = {"MEDIA": "media", "I-FRAME-STREAM-INF": "iframes", "IMAGE-STREAM-INF": "images"}
_OTHER_REFERENCES = {
    "KEY": ("URI",),
    "SESSION-KEY": ("URI",),
    "SESSION-DATA": ("URI",),
    "RENDITION-REPORT": ("URI",),
    "CONTENT-STEERING": ("SERVER-URI",),
    "DATERANGE": ("X-ASSET-URI", "X-ASSET-LIST", "X-URI"),
}


def read(text: str, links: Links) -> Reading:
    reader = _Reader(links)
    for line in lines(text):
        links.spend()
        if line.tag is None:
            reader.uri(line)
        else:
            reader.tag(line)
    return reader.result()


class _Reader:
    def __init__(self, links: Links) -> None:
        self.links = links
        self.bases = [links.home]
        self.sites: list[Site] = []
        self.playlists: dict[str, Rung] = {}
        self.segments: list[Segment] = []
        self.extras: dict[str, bool] = {}
        self.variables: dict[str, str] = {}
        self.viewer_variables: dict[str, str] = {}
        self.multivariant = self.ended = self.iframes = self.encrypted = self.gap = False
        self.sequence = self.skipped = self.offset = 0
        self.clock = self.duration = 0.0
        self.target_duration: float | None = None
        self.part_target: float | None = None
        self.date: float | None = None
        self.init: File | None = None
        self.range: str | None = None
        self.variant: Rung | None = None
        self.parsed: tuple[Line | None, dict[str, tuple[int, int]]] = None, {}

    def uri(self, line: Line) -> None:
        target = self._follow(line.value, line.start)
        if self.variant:
            # A rendition tag may have named the playlist already, but says less about it.
            if target and not self.playlists.get(target, Rung()).bandwidth:
                self.playlists[target] = self.variant
            self.variant = None
            return
        name = None if self.gap else target
        self.segments.append(
            Segment(name, self.range, self.clock, self.duration, self.date, self.init, self.encrypted)
        )
        self.clock += self.duration
        if self.date is not None:
            self.date += self.duration
        self.range, self.gap = None, False

    def tag(self, line: Line) -> None:
        match line.tag:
            case "EXTINF":
                self.duration = numbers.decimal(line.value.partition(",")[0]) or 0.0
            case "PROGRAM-DATE-TIME":
                self.date = numbers.date(line.value)
            case "BYTERANGE":
                self.range, self.offset = _range(line.value, self.offset)
            case "GAP":
                self.gap = True
            case "TARGETDURATION":
                self.target_duration = numbers.decimal(line.value)
            case "MEDIA-SEQUENCE":
                self.sequence = numbers.whole(line.value) or 0
            case "ENDLIST":
                self.ended = True
            case "PLAYLIST-TYPE":
                self.ended |= line.value.strip() == "VOD"
            case "I-FRAMES-ONLY":
                self.iframes = True
            case "PART-INF":
                self.part_target = numbers.decimal(self._attributes(line).get("PART-TARGET"))
            case "SKIP":
                self.skipped = numbers.whole(self._attributes(line).get("SKIPPED-SEGMENTS")) or 0
            case "DEFINE":
                self._define(self._attributes(line))
            case "STREAM-INF":
                self.multivariant, self.variant = True, describe(self._attributes(line))
            case "MAP" | "PART" | "PRELOAD-HINT":
                self._extra(line)
            case "PREFETCH":
                self._follow(line.value.lstrip(), line.end - len(line.value.lstrip()))
            case tag if tag in _PLAYLIST_TAGS:
                self._rendition(line, _PLAYLIST_TAGS[tag])
            case tag if tag in _OTHER_REFERENCES:
                for name in _OTHER_REFERENCES[tag]:
                    self._follow_attribute(line, name)
                if tag == "KEY":
                    self.encrypted = self._attributes(line).get("METHOD") != "NONE"

    def result(self) -> Reading:
        if self.multivariant and not self.segments:
            rungs = named_apart(list(self.playlists.values()))
            return Reading(self.sites, playlists=dict(zip(self.playlists, rungs, strict=True)))
        first = self.sequence + self.skipped
        track = Listed(Rung(), first, self.segments, self.extras, self.skipped, self.iframes)
        period = None if self.ended else self.part_target or self.target_duration or self.duration or 1.0
        return Reading(self.sites, tracks={"": track}, live=not self.ended, period=period)

    def _extra(self, line: Line) -> None:
        target, attributes = self._follow_attribute(line, "URI"), self._attributes(line)
        if target and attributes.get("TYPE") != "KEY":
            self.extras[target] = "BYTERANGE" in attributes or "BYTERANGE-START" in attributes
        if line.tag == "MAP":
            self.init = (target, _range(attributes.get("BYTERANGE", ""), 0)[0]) if target else None

    def _rendition(self, line: Line, role: str) -> None:
        self.multivariant = True
        if target := self._follow_attribute(line, "URI"):
            attributes = self._attributes(line)
            words = [attributes.get("TYPE", role).lower(), attributes.get("LANGUAGE", "")]
            name = re.sub(r"[^A-Za-z0-9-]", "", "-".join(filter(None, words)))[:24]
            self.playlists.setdefault(target, Rung(name, numbers.whole(attributes.get("BANDWIDTH"))))

    def _define(self, attributes: dict[str, str]) -> None:
        if "NAME" in attributes:
            self.variables[attributes["NAME"]] = attributes.get("VALUE", "")
        elif name := attributes.get("QUERYPARAM"):
            self.links.spend(characters=len(self.links.home.url))
            for parameter in self.links.home.url.partition("?")[2].split("&"):
                if parameter.startswith(name + "="):
                    self.viewer_variables[name] = parameter[len(name) + 1 :]

    def _spans(self, line: Line) -> dict[str, tuple[int, int]]:
        if self.parsed[0] is not line:
            self.links.spend(line.value.count(",") // 2, len(line.value))
            self.parsed = line, line.attribute_spans()
        return self.parsed[1]

    def _attributes(self, line: Line) -> dict[str, str]:
        return {name: line.value[start:end] for name, (start, end) in self._spans(line).items()}

    def _follow_attribute(self, line: Line, name: str) -> str | None:
        start, end = self._spans(line).get(name, (0, 0))
        return self._follow(line.value[start:end], line.value_start + start) if end > start else None

    def _follow(self, written: str, start: int) -> str | None:
        # Only the playlist's own variables may end up in a replacement: the others differ by viewer.
        reference = self._expand(written, self.variables) if "{$" in written else written
        unknown = "{$" in reference
        if not reference or (unknown and not _STAYS_ON_HOST.match(reference)):
            return None
        target, replacement, local = self.links.follow(reference, self.bases)
        if local or replacement:
            self.sites.append(Site(start, start + len(written), replacement, local))
        if not (unknown and target):
            return target
        path, _, query = self._expand(target, self.viewer_variables).partition("?")
        query = "&".join(parameter for parameter in query.split("&") if "{$" not in parameter)
        return None if "{$" in path else f"{path}?{query}" if query else path

    def _expand(self, reference: str, variables: dict[str, str]) -> str:
        def value(found: re.Match[str]) -> str:
            text = variables.get(found[1], found[0])
            self.links.spend(characters=len(text))
            return text

        return _VARIABLE.sub(value, reference)


def _range(text: str, offset: int) -> tuple[str | None, int]:
    """The Range header for "length[@offset]", and where the next range starts if it does not say."""
    length_text, _, offset_text = text.partition("@")
    length, first = numbers.whole(length_text), numbers.whole(offset_text)
    first = offset if first is None else first
    return (byte_range(first, length), first + length) if length else (None, offset)

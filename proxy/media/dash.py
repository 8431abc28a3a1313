"""Reads MPDs: the references to rewrite, and a track for each representation of each period."""

import re
from collections.abc import Sequence

from proxy.media import numbers
from proxy.media.markup import Element, Markup, children, escaped, in_cdata, name_of
from proxy.media.mpd import Level, Period, Representation, periods
from proxy.media.references import Base, Link, Links, Site, Unreadable
from proxy.media.timelines import Timelines
from proxy.media.tracks import (
    VARIABLE,
    File,
    Listed,
    Reading,
    Rung,
    Segment,
    Templated,
    Track,
    named_apart,
)

_MAX_BASES = 16
_MAX_VARIABLES = 3
_MAX_DEPTH = 86400.0
_STEPS_PER_LEVEL = 30
_STEPS_PER_ELEMENT = 6

_XLINK = "{http://www.w3.org/1999/xlink}href"
_UNFILLED = re.compile(r"\$(?:Number|Time|SubNumber|Bandwidth)[^$]*\$")
_RANGE = re.compile(r"[0-9]{1,19}-[0-9]{0,19}")
_REFERENCES = {
    "SegmentTemplate": ("media", "initialization", "index", "bitstreamSwitching"),
    "SegmentURL": ("media", "index"),
    "Initialization": ("sourceURL",),
    "RepresentationIndex": ("sourceURL",),
    "BitstreamSwitching": ("sourceURL",),
}
_REFERRING = ["{*}" + name for name in _REFERENCES]
_HTTP_CLOCK = "urn:mpeg:dash:utc:http-"


class Reader:
    def __init__(self, markup: Markup, links: Links) -> None:
        if name_of(markup.root) != "MPD":
            raise Unreadable
        self.markup, self.links, self.root = markup, links, markup.root
        self.live = self.root.get("type") == "dynamic"
        self.epoch = numbers.date(self.root.get("availabilityStartTime")) if self.live else None
        self.verdicts: dict[tuple[Element, str | None], tuple[str | None, bool]] = {}
        """For each reference, its replacement and whether it takes a query."""
        self.representations: list[tuple[Representation, Rung, Track | None]] = []
        self.durations: list[float] = []
        self.depth = min(numbers.duration(self.root.get("timeShiftBufferDepth")) or _MAX_DEPTH, _MAX_DEPTH)
        self.timelines = Timelines(links, self.live)

    def read(self) -> Reading:
        self._note_documents()
        tracks: dict[str, Track] = {}
        top = self._bases(self.root, [self.links.home])
        for period in periods(self.root):
            self.links.spend(_STEPS_PER_LEVEL)
            tracks |= self._period(period, self._bases(period.element, top))
        intervals = [numbers.duration(self.root.get("minimumUpdatePeriod")), *self.durations]
        interval = min(filter(None, intervals), default=1.0) if self.live else None
        return Reading(self._sites(), tracks=tracks, live=self.live, period=interval, epoch=self.epoch)

    def _period(self, period: Period, bases: list[Base]) -> dict[str, Track]:
        found: list[tuple[Representation, list[Base]]] = []
        rungs = []
        outer = Level(period.element)
        for index, element in enumerate(children(period.element, "AdaptationSet")):
            self.links.spend(_STEPS_PER_LEVEL)
            inner, set_bases = Level(element), self._bases(element, bases)
            for leaf in children(element, "Representation"):
                self.links.spend(_STEPS_PER_LEVEL + len(inner.properties), outer.size + inner.size)
                representation = Representation(outer, inner, leaf)
                is_file = representation.mode in (None, "SegmentBase") or not (
                    representation.holder("media") is not None
                    or any("media" in url.attrib for url in representation.parts("SegmentURL"))
                )
                found.append((representation, self._bases(leaf, set_bases, is_file=is_file)))
                rungs.append(representation.describe(f"{period.id}/{index}"))
        tracks = {}
        for (representation, own_bases), rung in zip(found, named_apart(rungs), strict=True):
            if track := self._track(period, representation, rung, own_bases):
                tracks[f"{period.id}/{rung.name}"] = track
            self.representations.append((representation, rung, track))
        return tracks

    def _track(self, period: Period, source: Representation, rung: Rung, bases: list[Base]) -> Track | None:
        targets = {
            (element, name): self._note(element, name, bases, source).target
            for holder in source.addressing
            for element in holder.iter(*_REFERRING)
            for name in self._references_in(element)
        }
        own_file = next((base.target for base in bases if base.target and base != self.links.home), None)

        def file(element: Element, name: str, range_name: str = "range") -> File | None:
            target, span = targets.get((element, name), own_file), element.get(range_name, "")
            return (target, f"bytes={span}" if _RANGE.fullmatch(span) else None) if target else None

        init = next((file(part, "sourceURL") for part in source.parts("Initialization")), None)
        if (holder := source.holder("initialization")) is not None:
            init = file(holder, "initialization")
        timescale = source.number("timescale", 1) or 1
        shift = period.start - source.number("presentationTimeOffset", 0) / timescale
        runs = self.timelines.runs(period, source, timescale)
        if runs and rung.name.partition("-")[0] not in ("text", "image"):
            self.durations.append(max(run.duration for run in runs) / timescale)
        extras = {init[0]: init[1] is not None} if init else {}

        if (holder := source.holder("media")) is not None:
            pattern = targets.get((holder, "media"))
            if not pattern or _UNFILLED.search(VARIABLE.sub("", pattern)):
                return None
            if not (variables := len(VARIABLE.findall(pattern))):
                only = Segment(
                    pattern, None, period.start, period.duration or 0, None, init, source.encrypted
                )
                return Listed(rung, 0, [only], extras)
            if variables > _MAX_VARIABLES:
                return None
            epoch = (self.epoch or 0.0) if self.live else None
            return Templated(rung, pattern, init, runs, timescale, shift, epoch, self.depth, source.encrypted)

        if urls := source.parts("SegmentURL"):
            times = ((run.time + i * run.duration, run.duration) for run in runs for i in range(run.count))
            segments = []
            for url in urls:
                time, ticks = next(times, (0, 0))
                name, span = file(url, "media", "mediaRange") or (None, None)
                start, duration = shift + time / timescale, ticks / timescale
                segments.append(Segment(name, span, start, duration, None, init, source.encrypted))
            return Listed(rung, source.number("startNumber", 1), segments, extras)

        if not own_file or own_file.endswith("/"):
            return None
        # Players read such a file's index, and then ask for the ranges that it gives.
        extras[own_file] = source.mode is not None or rung.container is not None
        init = init if init and init[0] != own_file else None
        whole = Segment(own_file, None, period.start, period.duration or 0, None, init, source.encrypted)
        return Listed(rung, 0, [whole], extras)

    def _references_in(self, element: Element) -> Sequence[str]:
        self.links.spend(_STEPS_PER_ELEMENT)
        names = _REFERENCES[name_of(element)]
        return [name for name in names if element.get(name, "").strip() not in ("", "true", "false")]

    def _bases(self, element: Element, outer: list[Base], *, is_file: bool = False) -> list[Base]:
        """Each BaseURL of an element is an alternative, below each of the alternatives above it."""
        bases: dict[Base, None] = {}
        for base_url in children(element, "BaseURL"):
            reference = (base_url.text or "").strip()
            # A directory's query would be lost in resolving, or end up in the middle of a path.
            link = self._note(base_url, None, outer, takes_query=is_file)
            rewritten = link.replacement is not None
            bases |= {self.links.descend(reference, base, rewritten=rewritten): None for base in outer}
            if len(bases) > _MAX_BASES:
                raise Unreadable
        return list(bases) or outer

    def _note_documents(self) -> None:
        """References to other documents, which BaseURL does not apply to."""
        home = [self.links.home]
        for element in self.root.iterchildren("{*}Location", "{*}PatchLocation", "{*}ContentSteering"):
            self._note(element, None, home)
        for element in children(self.root, "UTCTiming"):
            if element.get("schemeIdUri", "").startswith(_HTTP_CLOCK) and " " not in element.get(
                "value", " "
            ):
                self._note(element, "value", home)
        for element in self.root.iter("{*}Period", "{*}AdaptationSet", "{*}EventStream", "{*}SegmentList"):
            if _XLINK in element.attrib:
                self._note(element, _XLINK, home)

    def _note(
        self,
        element: Element,
        attribute: str | None,
        bases: list[Base],
        source: Representation | None = None,
        *,
        takes_query: bool = True,
    ) -> Link:
        """Follow a reference. One that is inherited changes only if that suits all who inherit it."""
        self.links.spend()
        reference = ((element.get(attribute) if attribute else element.text) or "").strip()
        written = link = self.links.follow(reference, bases)
        if source and "$" in reference and source.mode == "SegmentTemplate":
            link = self.links.follow(source.fill(reference), bases)
        verdict = written.replacement, takes_query and written.local and link.local
        replacement, local = self.verdicts.get((element, attribute), verdict)
        agreed = replacement if replacement == verdict[0] else None
        self.verdicts[element, attribute] = agreed, local and verdict[1]
        return link

    def _sites(self) -> list[Site]:
        sites = []
        for (element, attribute), (replacement, local) in self.verdicts.items():
            name = "href" if attribute == _XLINK else attribute
            if (replacement or local) and (span := self.markup.value_span(element, name)):
                if replacement and not in_cdata(self.markup.text, span[0]):
                    replacement = escaped(replacement)
                sites.append(Site(*span, replacement, local))
        return sites

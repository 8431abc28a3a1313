"""Reads MPDs: the references to rewrite, and a track for each representation of each period."""

import math
import re
from collections.abc import Sequence

from proxy.media import numbers
from proxy.media.markup import Element, Markup, children, escaped, in_cdata
from proxy.media.mpd import Level, Period, Representation, periods
from proxy.media.references import Base, Link, Links, Site, Unreadable
from proxy.media.tracks import (
    ENDLESS,
    VARIABLE,
    File,
    Listed,
    Reading,
    Run,
    Rung,
    Segment,
    Templated,
    Track,
    named_apart,
)

_MAX_BASES = 16
_MAX_VARIABLES = 3
_MAX_DEPTH = 86400.0
_STEPS_PER_REPRESENTATION = 30

_XLINK = "{http://www.w3.org/1999/xlink}href"
_CONSTANT = re.compile(r"\$(?:(RepresentationID|Bandwidth|Number|Time)(?:%0([0-9]{1,2})d)?)?\$")
_UNFILLED = re.compile(r"\$(?:Number|Time|SubNumber|Bandwidth)[^$]*\$")
_RANGE = re.compile(r"[0-9]{1,19}-[0-9]{0,19}")
_REFERENCES = {
    "SegmentTemplate": ("media", "initialization", "index", "bitstreamSwitching"),
    "SegmentURL": ("media", "index"),
    "Initialization": ("sourceURL",),
    "RepresentationIndex": ("sourceURL",),
    "BitstreamSwitching": ("sourceURL",),
}
_HTTP_CLOCK = "urn:mpeg:dash:utc:http-"


def read(markup: Markup, links: Links) -> Reading:
    if str(markup.root.tag).rpartition("}")[2] != "MPD":
        raise Unreadable
    return _Reader(markup, links).read()


class _Reader:
    def __init__(self, markup: Markup, links: Links) -> None:
        self.markup, self.links, self.root = markup, links, markup.root
        self.live = self.root.get("type") == "dynamic"
        self.epoch = numbers.date(self.root.get("availabilityStartTime")) if self.live else None
        self.verdicts: dict[tuple[Element, str | None], tuple[str | None, bool]] = {}
        self.durations: list[float] = []

    def read(self) -> Reading:
        self._note_documents()
        tracks: dict[str, Track] = {}
        top = self._bases(self.root, [self.links.home])
        for period in periods(self.root):
            found = self._period(period, self._bases(period.element, top))
            tracks.update(found)
        intervals = [numbers.duration(self.root.get("minimumUpdatePeriod")), *self.durations]
        interval = min(filter(None, intervals), default=1.0) if self.live else None
        return Reading(self._sites(), tracks=tracks, live=self.live, period=interval, epoch=self.epoch)

    def _period(self, period: Period, bases: list[Base]) -> dict[str, Track]:
        found: list[tuple[Representation, list[Base]]] = []
        rungs = []
        outer = Level(period.element)
        for index, element in enumerate(children(period.element, "AdaptationSet")):
            inner, set_bases = Level(element), self._bases(element, bases)
            for leaf in children(element, "Representation"):
                self.links.spend(_STEPS_PER_REPRESENTATION + len(inner.properties))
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
        return tracks

    def _track(self, period: Period, source: Representation, rung: Rung, bases: list[Base]) -> Track | None:
        targets = {
            (element, name): self._note(element, name, bases, source).target
            for holder in source.addressing
            for element in holder.iter("{*}*")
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
        runs = self._runs(period, source, timescale)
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
            depth = min(numbers.duration(self.root.get("timeShiftBufferDepth")) or _MAX_DEPTH, _MAX_DEPTH)
            epoch = (self.epoch or 0.0) if self.live else None
            return Templated(rung, pattern, init, runs, timescale, shift, epoch, depth, source.encrypted)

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
        self.links.spend()
        names = _REFERENCES.get(str(element.tag).rpartition("}")[2], ())
        return [name for name in names if element.get(name, "").strip() not in ("", "true", "false")]

    def _runs(self, period: Period, source: Representation, timescale: int) -> list[Run]:
        number, offset = source.number("startNumber", 1), source.number("presentationTimeOffset", 0)
        end_number = source.number("endNumber", numbers.LARGEST) + 1
        end = None if period.duration is None else offset + round(period.duration * timescale)
        endless = ENDLESS if self.live or source.holder("endNumber") is not None else 0
        if source.mode == "SegmentList":
            end, endless = None, ENDLESS
        entries: list[tuple[int | None, int | None, int, int | None]] = [
            (
                numbers.whole(entry.get("n")),
                numbers.whole(entry.get("t")),
                numbers.whole(entry.get("d")) or 0,
                None if entry.get("r", "").startswith("-") else (numbers.whole(entry.get("r")) or 0) + 1,
            )
            for timeline in source.parts("SegmentTimeline")[:1]
            for entry in children(timeline, "S")
        ] or [(None, offset, source.number("duration", 0), None)]
        runs, time = [], 0
        following = [*(entry[1] for entry in entries[1:]), end]
        for (first, start, duration, count), until in zip(entries, following, strict=True):
            number, time = number if first is None else first, time if start is None else start
            if not duration or max(number, time) >= numbers.LARGEST:
                break
            if count is None:
                count = endless if until is None else math.ceil((until - time) / duration)
            if (count := min(count, end_number - number, ENDLESS)) > 0:
                runs.append(Run(number, time, duration, count))
                number, time = number + count, time + duration * count
        return runs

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
        reference = ((element.get(attribute) if attribute else element.text) or "").strip()
        written = link = self.links.follow(reference, bases)
        if source and "$" in reference and source.mode == "SegmentTemplate":
            link = self.links.follow(self._fill(reference, source), bases)
        verdict = written.replacement, takes_query and written.local and link.local
        replacement, local = self.verdicts.get((element, attribute), verdict)
        agreed = replacement if replacement == verdict[0] else None
        self.verdicts[element, attribute] = agreed, local and verdict[1]
        return link

    def _fill(self, template: str, source: Representation) -> str:
        def value(found: re.Match[str]) -> str:
            if found[1] in ("Number", "Time"):
                return found[0]
            name = {"RepresentationID": "id", "Bandwidth": "bandwidth"}.get(found[1])
            text = source.element.get(name, "").zfill(int(found[2] or 0)) if name else "$"
            self.links.spend(characters=len(text))
            return text

        return _CONSTANT.sub(value, template)

    def _sites(self) -> list[Site]:
        sites = []
        for (element, attribute), (replacement, local) in self.verdicts.items():
            name = "href" if attribute == _XLINK else attribute
            if (replacement or local) and (span := self.markup.value_span(element, name)):
                if replacement and not in_cdata(self.markup.text, span[0]):
                    replacement = escaped(replacement)
                sites.append(Site(*span, replacement, local))
        return sites

"""Adds rungs to an MPD that `read_manifest` has rewritten."""

from collections.abc import Iterator, Sequence
from copy import deepcopy

from lxml import etree
from msgspec import structs

from proxy.media import numbers
from proxy.media.dash import Reader
from proxy.media.ladder import Added, CodecOf, Step, floor_of, mark, rungs_below
from proxy.media.markup import Element, Markup, name_of
from proxy.media.mpd import Representation
from proxy.media.references import Links, Unreadable, decode, encode, splice
from proxy.media.suitability import rank, rung_obstacle, track_obstacle
from proxy.media.tracks import Rung, Track

_NOT_INHERITED = ("qualityRanking", "mediaStreamStructureId", "associationId", "associationType")
_NOT_COPIED = ("SegmentBase", "SegmentList", "SegmentTemplate", "SubRepresentation", "Resync")
_SOURCE_ONLY = ("index", "indexRange", "bitstreamSwitching")
# A segment can be made only once its source is whole.
_WHOLE_SEGMENTS = {"availabilityTimeOffset": "0", "availabilityTimeComplete": "true"}
_REFERENCES = {
    "SegmentTemplate": ("media", "initialization"),
    "SegmentURL": ("media",),
    "Initialization": ("sourceURL",),
}

Edit = tuple[int, int, str]


def add_rungs(body: bytes, ladder: Sequence[Step], codec_of: CodecOf) -> bytes:
    """The MPD with rungs added to each video adaptation set, or the same object if none can be.

    Each is made from the set's lowest representation that suits, and has its own init segment: the URL
    of the source's init, marked like its segments.
    """
    try:
        text, codec = decode(body)
        reader = Reader(Markup(body, text), Links.at_edge())
        reader.read()
        sets: dict[str, list[tuple[Representation, Rung, Track | None]]] = {}
        for entry in reader.representations:
            if entry[1].ladder is not None:
                sets.setdefault(entry[1].ladder, []).append(entry)
        edits = {edit for members in sets.values() for edit in _extend(reader, members, ladder, codec_of)}
    except Unreadable:
        return body
    return encode(splice(text, edits), codec) if edits else body


def _extend(
    reader: Reader,
    members: list[tuple[Representation, Rung, Track | None]],
    ladder: Sequence[Step],
    codec_of: CodecOf,
) -> Iterator[Edit]:
    suitable = [
        (source, rung)
        for source, rung, track in members
        if track and not (rung_obstacle(rung) or track_obstacle(track)) and _is_addressable(reader, source)
    ]
    if not suitable:
        return
    source, rung = min(suitable, key=lambda entry: rank(entry[1]))
    lowest = floor_of([member[1] for member in members])
    rung = structs.replace(rung, container=rung.container or "mp4")
    if not (rungs := list(rungs_below(rung, lowest, ladder, codec_of, None if rung.codecs else 0))):
        return
    markup = reader.markup
    start, end = markup.span(members[-1][0].element)
    before = markup.text[max(0, start - 200) : start]
    indent = before[len(before.rstrip()) :]
    copies = [etree.tostring(_representation(source, added), with_tail=False).decode() for added in rungs]
    reader.links.spend(characters=sum(map(len, copies)))
    yield end, end, "".join(indent + copy for copy in copies)

    _, adaptation_set, period = (level.element for level in source.levels)
    bounds = {
        "minWidth": min(added.width for added in rungs),
        "minHeight": min(added.height for added in rungs),
        "minBandwidth": min(added.peak for added in rungs),
    }
    for name, value in bounds.items():
        span = markup.value_span(adaptation_set, name)
        if span and value < (numbers.whole(adaptation_set.get(name)) or 0):
            yield *span, str(value)
    for element in (adaptation_set, period):  # the promise that one init serves every rung no longer holds
        if span := markup.value_span(element, "bitstreamSwitching"):
            yield *span, "false"


def _is_addressable(reader: Reader, source: Representation) -> bool:
    """Whether each of its files has a reference that can be marked, and that leads to the edge."""
    if source.mode not in ("SegmentTemplate", "SegmentList") or "dependencyId" in source.element.attrib:
        return False
    references = [(part, "sourceURL") for part in source.parts("Initialization")]
    references += [(part, "media") for part in source.parts("SegmentURL")]
    for name in _REFERENCES["SegmentTemplate"]:
        if (holder := source.holder(name)) is not None:
            references.append((holder, name))
    return all(reader.verdicts.get(reference, (None, False))[1] for reference in references)


def _representation(source: Representation, added: Added) -> Element:
    copy = deepcopy(source.element)
    for part in list(copy):
        if name_of(part) in _NOT_COPIED:
            copy.remove(part)
    for name in _NOT_INHERITED:
        copy.attrib.pop(name, "")
    copy.set("id", f"{source.element.get('id', 'video')}-{added.step.name}")
    copy.set("bandwidth", str(added.peak))
    copy.set("width", str(added.width))
    copy.set("height", str(added.height))
    copy.set("codecs", added.codecs)
    copy.append(_addressing(source, added.step))
    return copy


def _addressing(source: Representation, step: Step) -> Element:
    """All that the source inherits, in one element: players differ in how they merge levels."""
    merged = etree.Element(source.addressing[0].tag)
    for element in reversed(source.addressing):
        merged.attrib.update(dict(element.items()))
    for name in ("Initialization", "SegmentTimeline", "SegmentURL"):
        merged.extend(map(deepcopy, source.parts(name)))
    merged.attrib.update({name: value for name, value in _WHOLE_SEGMENTS.items() if name in merged.attrib})
    for element in merged.iter("*"):
        for name in _SOURCE_ONLY:
            element.attrib.pop(name, "")
        for name in _REFERENCES.get(name_of(element), ()):
            if reference := element.get(name, "").strip():
                # The added rung has another id and bandwidth, but its URLs are the source's.
                filled = source.fill(reference, dollar="$$") if element is merged else reference
                element.set(name, mark(filled, step.name))
    return merged

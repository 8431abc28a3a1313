"""Adds rungs to HLS. All bodies here are ones that `read_manifest` has rewritten.

For a multivariant playlist: fetch the playlists that `source_playlists` names, then call `add_rungs`.
For a request that `ladder.unmark` recognises as an added rung's playlist: fetch the source without
`_HLS_*` parameters and call `derive_playlist`.

For a lone media playlist: `wrap` it first. Players fail on a wrapped playlist that they came to from a
multivariant one, or that they are reloading, so wrap only what `Catalog.is_top`, and from the first answer.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import structs

from proxy.media import hls
from proxy.media.ladder import ORIGINAL, Added, CodecOf, Step, floor_of, mark, rungs_below
from proxy.media.m3u8 import Line, describe, lines
from proxy.media.references import Links, Unreadable, decode, encode, splice
from proxy.media.suitability import Declined, other_codecs, rank, rung_obstacle, track_obstacle
from proxy.media.tracks import Listed, Rung

_GROUPS = ("AUDIO", "SUBTITLES", "CLOSED-CAPTIONS", "PATHWAY-ID")
_INHERITED = ("PROGRAM-ID", "FRAME-RATE", "VIDEO-RANGE", "HDCP-LEVEL", *_GROUPS)
_DROPPED = {"PART", "PART-INF", "PRELOAD-HINT", "RENDITION-REPORT", "SERVER-CONTROL", "PREFETCH", "BITRATE"}
_LINE_END = re.compile(r"[ \t]*(?:\r\n|\r|\n)?")
_MAX_SOURCES = 16


@dataclass(frozen=True, slots=True)
class Source:
    playlist: bytes
    audio_bitrate: int | None = None
    """Of the audio in its segments, or of the heaviest in its audio group. If None, 192 kb/s is assumed."""
    codecs: str | None = None
    """As probed. Used if the multivariant playlist declares none."""


class _Variant(NamedTuple):
    line: Line
    uri: str
    target: str | None
    rung: Rung


def source_playlists(body: bytes, target: str) -> list[str]:
    """The edge targets of the playlists to make rungs from: the lowest that suits in each group."""
    try:
        choices = _choose(_variants(decode(body)[0], target))
    except Unreadable:
        return []
    return list(dict.fromkeys(variant.target for variant, _ in choices if variant.target))


def add_rungs(
    body: bytes, target: str, ladder: Sequence[Step], codec_of: CodecOf, sources: Mapping[str, Source]
) -> bytes:
    """The multivariant playlist at `target` with rungs added, or the same object if none can be.

    They go last, so that players start where they did before. `sources` is keyed as `source_playlists` says.
    """
    try:
        text, codec = decode(body)
        choices = _choose(_variants(text, target))
    except Unreadable:
        return body
    additions = []
    for variant, lowest in choices:
        if not (source := sources.get(variant.target or "")):
            continue
        track = _usable_track(source.playlist)
        if isinstance(track, Listed):
            container = "mp4" if any(segment.init for segment in track.segments) else "ts"
            rung = structs.replace(
                variant.rung, container=container, codecs=variant.rung.codecs or source.codecs
            )
            if not rung_obstacle(rung):
                for added in rungs_below(rung, lowest, ladder, codec_of, source.audio_bitrate):
                    additions += [_tag(variant.line, added, rung), mark(variant.uri, added.step.name)]
    if not additions:
        return body
    newline = "\r\n" if "\r\n" in text else "\n"
    ending = "" if text.endswith(("\n", "\r")) else newline
    return body + encode(ending + newline.join(additions) + newline, codec)


def derive_playlist(body: bytes, step: Step) -> bytes | Declined:
    """An added rung's media playlist, from its source's. It lists whole segments only."""
    if isinstance(track := _usable_track(body), Declined):
        return track
    text, codec = decode(body)
    edits = []
    for line in lines(text):
        if line.tag in _DROPPED:
            ending = _LINE_END.match(text, line.end)
            edits.append((line.start, ending.end() if ending else line.end, ""))
        elif span := _media_reference(line):
            edits.append((*span, mark(text[slice(*span)], step.name)))
    return encode(splice(text, edits), codec)


def wrap(target: str, probed: Rung) -> bytes:
    """A multivariant playlist to serve at the `target` of a lone media playlist, which moves to ORIGINAL.

    `probed` needs the peak bandwidth, width and height; codecs and frame rate are written if known. If
    the result is shared between viewers, `target` must be without their parameters.
    """
    attributes = [f"BANDWIDTH={probed.bandwidth}", f"RESOLUTION={probed.width}x{probed.height}"]
    if probed.codecs:
        attributes.append(f'CODECS="{probed.codecs}"')
    if probed.frame_rate:
        attributes.append(f"FRAME-RATE={probed.frame_rate:.3f}")
    if probed.video_range != "SDR":
        attributes.append(f"VIDEO-RANGE={probed.video_range}")
    path, question_mark, query = target.partition("?")
    uri = mark(f"./{path.rpartition('/')[2]}{question_mark}{query}", ORIGINAL)
    return encode(f"#EXTM3U\n#EXT-X-STREAM-INF:{','.join(attributes)}\n{uri}\n", "utf-8")


def _variants(text: str, target: str) -> list[_Variant]:
    links, variants, tag = Links.at_edge(target), [], None
    for line in lines(text):
        links.spend(line.value.count(",") + 1)
        if line.tag == "SESSION-KEY":
            return []
        if line.tag == "STREAM-INF":
            tag = line
        elif line.tag is None and tag:
            uri = re.sub(rf"[?&]{re.escape(mark('', ORIGINAL)[1:])}$", "", line.value)
            link = links.follow(uri, [links.home])
            is_ours = link.local and "{$" not in uri
            variants.append(_Variant(tag, uri, link.target if is_ours else None, describe(tag.attributes())))
            tag = None
    return variants


def _choose(variants: list[_Variant]) -> list[tuple[_Variant, Rung]]:
    """For each combination of groups and audio codecs: its source, and what added rungs must stay below."""
    groups: dict[tuple[str | None, ...], list[_Variant]] = {}
    for variant in variants:
        if variant.rung.height:
            attributes = variant.line.attributes()
            group = (*map(attributes.get, _GROUPS), *(codec[:4] for codec in other_codecs(variant.rung)))
            groups.setdefault(group, []).append(variant)
    height = floor_of([variant.rung for variant in variants]).height
    choices = []
    for members in groups.values():
        if suitable := [variant for variant in members if variant.target and not rung_obstacle(variant.rung)]:
            lowest = structs.replace(floor_of([variant.rung for variant in members]), height=height)
            choices.append((min(suitable, key=lambda variant: rank(variant.rung)), lowest))
    return choices[:_MAX_SOURCES]


def _tag(source: Line, added: Added, rung: Rung) -> str:
    attributes = [f"BANDWIDTH={added.peak}", f"AVERAGE-BANDWIDTH={added.average}"]
    attributes.append(f"RESOLUTION={added.width}x{added.height}")
    if rung.codecs:  # a list that left out the audio would make players drop it
        attributes.append(f'CODECS="{added.codecs}"')
    for name, (start, end) in source.attribute_spans().items():
        if name in _INHERITED:
            quote = '"' if source.value[start - 1] == '"' else ""
            attributes.append(f"{name}={quote}{source.value[start:end]}{quote}")
    return "#EXT-X-STREAM-INF:" + ",".join(attributes)


def _usable_track(body: bytes) -> Listed | Declined:
    try:
        text = decode(body)[0]
        reading = hls.read(text, Links.at_edge())
    except Unreadable:
        return Declined.UNLISTED
    track = reading.tracks.get("")
    if not isinstance(track, Listed) or track.skipped or track.borrowed:
        return Declined.UNLISTED
    local = {site.start for site in reading.sites if site.takes_query}
    if any(span[0] not in local for line in lines(text) if (span := _media_reference(line))):
        return Declined.UNLISTED
    return track_obstacle(track) or track


def _media_reference(line: Line) -> tuple[int, int] | None:
    if line.tag is None:
        return line.start, line.end
    if line.tag == "MAP" and (span := line.attribute_spans().get("URI")):
        return line.value_start + span[0], line.value_start + span[1]
    return None

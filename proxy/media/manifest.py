"""Manifests on their way to a viewer. References are spliced, so that every other byte stays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from urllib.parse import quote

from proxy.media import dash, hls
from proxy.media.markup import Markup, escaped, in_cdata
from proxy.media.references import Links, ToEdge, Unreadable, decode, encode, splice
from proxy.media.tracks import File, Reading, Rung, Track
from proxy.rules.kinds import Kind

MAX_FILES = 1_000_000

_SHORTEST_PERIOD = 0.05
_MEMORABLE_BYTES = 512 * 2**10
# The rest could end a quoted string, or begin a fragment, an HLS variable or a DASH identifier.
_SAFE_IN_QUERY = "!%&()*+,/:;=?@[]^|"


@dataclass(frozen=True, slots=True)
class Manifest:
    body: bytes
    """With references to an origin made to lead to the edge. The same object if there were none."""
    live: bool
    period: float | None
    """For a live manifest, the seconds between its changes."""
    rungs: dict[str, Rung]
    """What a multivariant playlist says of each playlist that it names, by edge target."""
    tracks: dict[str, Track]
    epoch: float | None
    """A dynamic MPD's availabilityStartTime."""

    @property
    def playlists(self) -> list[str]:
        return list(self.rungs)

    def files(self, now: float) -> Iterator[File]:
        """Edge target and Range header of each init and media file that is available now.

        A live template goes back a day at most, and no manifest gives more than MAX_FILES.
        """
        return islice(chain.from_iterable(track.files(now) for track in self.tracks.values()), MAX_FILES)


def read_manifest(body: bytes, kind: Kind, *, url: str, target: str, to_edge: ToEdge) -> Manifest | None:
    """Read the manifest that is `url` at the origin and `target` at the edge. None if it cannot be read.

    `to_edge` gives the edge's target for an absolute URL, or None if that is no origin's.
    The work is bounded, but can take a second: give bodies of more than some 50 kB to a thread.
    """
    try:
        text, codec, reading = _read(body, kind, Links(url, target, to_edge))
        if edits := [(site.start, site.end, site.replacement) for site in reading.sites if site.replacement]:
            body = encode(splice(text, edits), codec)
    except (Unreadable, UnicodeError):
        return None
    period = reading.period and max(reading.period, _SHORTEST_PERIOD)
    return Manifest(body, reading.live, period, reading.playlists, reading.tracks, reading.epoch)


def with_query(body: bytes, kind: Kind, parameters: str) -> bytes:
    """Add a viewer's parameters to each reference of a rewritten manifest that stays on its host."""
    if not parameters:
        return body
    return (_remembered if len(body) <= _MEMORABLE_BYTES else QueryForm)(body, kind).fill(parameters)


class QueryForm:
    """A manifest cut where parameters go. Keep one to serve a large manifest to many viewers."""

    def __init__(self, body: bytes, kind: Kind) -> None:
        self._body, self._codec = body, "utf-8"
        self._pieces: list[bytes] = []
        self._gaps: list[tuple[str, bool]] = []
        """For each place, what joins parameters to the reference and whether XML escaping applies."""
        try:
            text, self._codec, reading = _read(body, kind, Links.at_edge())
        except Unreadable:
            return
        position = 0
        for start, end, _, takes_query in reading.sites:
            if takes_query:
                is_xml = kind is Kind.DASH and not in_cdata(text, start)
                reference = _before_fragment(text[start:end], is_xml)
                self._pieces.append(encode(text[position : start + len(reference)], self._codec))
                self._gaps.append(("&" if "?" in reference else "?", is_xml))
                position = start + len(reference)
        self._pieces.append(encode(text[position:], self._codec))
        self._kinds = set(self._gaps)

    def fill(self, parameters: str) -> bytes:
        if not (self._gaps and parameters):
            return self._body
        safe = quote(parameters, safe=_SAFE_IN_QUERY, errors="surrogateescape")
        fillers = {
            (joint, is_xml): encode(escaped(joint + safe) if is_xml else joint + safe, self._codec)
            for joint, is_xml in self._kinds
        }
        if len(fillers) == 1:
            return fillers[self._gaps[0]].join(self._pieces)
        pairs = zip(self._pieces, map(fillers.__getitem__, self._gaps), strict=False)
        return b"".join(chain.from_iterable(pairs)) + self._pieces[-1]


_remembered = lru_cache(maxsize=128)(QueryForm)


def _read(body: bytes, kind: Kind, links: Links) -> tuple[str, str, Reading]:
    text, codec = decode(body)
    reading = dash.Reader(Markup(body, text), links).read() if kind is Kind.DASH else hls.read(text, links)
    reading.sites.sort(key=lambda site: site.start)
    return text, codec, reading


def _before_fragment(reference: str, is_xml: bool) -> str:
    position = (reference.replace("&#", "&&") if is_xml else reference).find("#")
    return reference if position < 0 else reference[:position]

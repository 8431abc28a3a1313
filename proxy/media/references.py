"""Where a manifest's references lead, at the origin and at the edge, and how they are replaced."""

import codecs
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

ToEdge = Callable[[str], str | None]

MAX_BYTES = 16 * 2**20

_NOWHERE = "http://edge.invalid"
_MAX_REFERENCE = 16_384
_MAX_WORK = 16_000_000
_WORK_PER_STEP = 40
_STEPS_TO_RESOLVE = 4

_URL = re.compile(r"(?:([A-Za-z][A-Za-z0-9+.-]*):)?(//[^/?]*)?([^?]*)(.*)", re.DOTALL)
_PLAIN = re.compile(r"(?:[\w-][\w.,=~%$@+-]*+/)*+[\w-][\w.,=~%$@+-]*+(?:\?[^#\\\s]*+)?")
# Browsers read a backslash as a slash and skip control characters, so "/\host" names a host to them.
_AMBIGUOUS = re.compile(r"^\s|^[^?]*\\|[\x00-\x1f]")


class Unreadable(Exception):
    """Not a manifest, or one that would cost too much to read."""


class Base(NamedTuple):
    """What relative references are resolved against."""

    url: str
    target: str | None
    """None if the viewer does not come to the edge for it."""


class Link(NamedTuple):
    target: str | None
    """What a viewer will ask of the edge, if anything."""
    replacement: str | None
    """What must be written instead of the reference, if anything."""
    local: bool
    """Whether the reference, as written, stays on the manifest's host whichever base a player picks."""


ELSEWHERE = Link(None, None, local=False)


class Site(NamedTuple):
    """A reference's place in the text."""

    start: int
    end: int
    replacement: str | None
    takes_query: bool


class Links:
    """Follows the references of one manifest, within a budget of work."""

    def __init__(self, url: str, target: str, to_edge: ToEdge) -> None:
        self.home = Base(url, target)
        self._to_edge = to_edge
        self._work = 0
        self._directories: dict[Base, str | None] = {}

    @classmethod
    def at_edge(cls, target: str = "/") -> Self:
        """For a manifest that has been rewritten: what names a host now names another one."""

        def on_same_host(url: str) -> str | None:
            return url.removeprefix(_NOWHERE) if url.startswith(_NOWHERE + "/") else None

        return cls(_NOWHERE + target, target, on_same_host)

    def spend(self, steps: int = 1, characters: int = 0) -> None:
        self._work += steps * _WORK_PER_STEP + characters
        if self._work > _MAX_WORK:
            raise Unreadable

    def follow(self, reference: str, bases: Sequence[Base]) -> Link:
        self.spend(len(bases), len(reference) + len(bases[0].url))
        if len(bases) == 1 and (directory := self._directory(bases[0])) and _PLAIN.fullmatch(reference):
            return Link(directory + reference, None, local=True)
        self.spend(_STEPS_TO_RESOLVE, 2 * len(reference))
        ours = [(base.url, base.target) for base in bases if base.target is not None]
        if not ours or len(reference) > _MAX_REFERENCE or _AMBIGUOUS.search(reference):
            return ELSEWHERE
        reference, mark, fragment = reference.partition("#")
        scheme, authority, _, _ = _split(reference)
        relative, only_ours = not (scheme or authority), len(ours) == len(bases)
        base_url, base_target = ours[0]
        target = self._to_edge(join(base_url, reference))
        if target is None or (relative and _resolve(base_target, reference) == target):
            return Link(target, None, relative and only_ours)
        if not only_ours:  # a path would be looked for on the other host too
            return ELSEWHERE
        guard = "/." if target.startswith(("//", "/\\")) else ""  # or it would begin a host name
        return Link(target, guard + target + mark + fragment, relative)

    def descend(self, reference: str, base: Base, *, rewritten: bool) -> Base:
        """The base that a reference sets up below another one."""
        link = self.follow(reference, [base])
        reaches_edge = rewritten or link.replacement is None
        return Base(join(base.url, reference.partition("#")[0]), link.target if reaches_edge else None)

    def _directory(self, base: Base) -> str | None:
        """The edge's directory for a base, if plain names lead to the same file there as at the origin."""
        if base not in self._directories:
            directory = base.target and _resolve(base.target, ".")
            agree = directory is not None and self._to_edge(join(base.url, ".")) == directory
            self._directories[base] = directory if agree else None
        return self._directories[base]


def join(url: str, reference: str) -> str:
    """RFC 3986 section 5.2. `urljoin` would drop empty path segments, which players keep."""
    scheme, authority, path, query = _split(reference)
    base_scheme, base_authority, base_path, base_query = _split(url)
    if scheme or authority:
        return f"{scheme or base_scheme}:{authority}{_without_dots(path)}{query}"
    return f"{base_scheme}:{base_authority}{_resolve((base_path or '/') + base_query, reference)}"


def decode(body: bytes) -> tuple[str, str]:
    """The text, and the codec with which `encode` gives back the very same bytes."""
    if len(body) > MAX_BYTES:
        raise Unreadable
    for mark, codec in ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be")):
        if body.startswith(mark):
            try:
                return body.decode(codec), codec
            except UnicodeError:
                raise Unreadable from None
    return body.decode("utf-8", "surrogateescape"), "utf-8"


def encode(text: str, codec: str) -> bytes:
    return text.encode(codec, "surrogateescape")


def splice(text: str, edits: Iterable[tuple[int, int, str]]) -> str:
    """Replace spans, which must not overlap. Insertions at one place keep their order."""
    pieces, position = [], 0
    for start, end, replacement in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [text[position:start], replacement]
        position = end
    return "".join(pieces) + text[position:]


def _split(reference: str) -> tuple[str, str, str, str]:
    parts = _URL.fullmatch(reference)
    assert parts  # every group may be empty
    return parts[1] or "", parts[2] or "", parts[3], parts[4]


def _resolve(target: str, relative: str) -> str:
    base_path = target.partition("?")[0]
    path, mark, query = relative.partition("?")
    if not path:
        return base_path + relative if mark else target
    if not path.startswith("/"):
        path = base_path[: base_path.rfind("/") + 1] + path
    return _without_dots(path) + mark + query


def _without_dots(path: str) -> str:
    if "/." not in path:
        return path
    first, *names = path.split("/")
    kept: list[str] = []
    for name in names:
        if name == "..":
            del kept[-1:]
        elif name != ".":
            kept.append(name)
    return "/".join([first, *kept, *([""] if names[-1] in (".", "..") else [])])

"""Which cache keys belong to a video."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

from proxy.media.records import names_in
from proxy.media.tracks import VARIABLE, Listed, Templated, Track, expression
from proxy.rules.routes import identity, target_of

_DIGITS = re.compile(r"([0-9]+)")
_SAMPLE = 100


class Contents:
    """A snapshot, which later learning does not change: it may be asked from any thread."""

    def __init__(self, manifests: Iterable[str], tracks: Iterable[tuple[Track, bool]]) -> None:
        """`tracks` come with whether they have been live."""
        self._manifests = tuple(manifests)
        self._tracks = tuple(tracks)

    @cached_property
    def directories(self) -> list[str]:
        """Path prefixes, none inside another, below which all of it lies."""
        fixed = [VARIABLE.split(t.pattern)[0] for t, _ in self._tracks if isinstance(t, Templated)]
        starts = [*self.keys, *fixed, *(start for start, _ in self._series)]
        paths = (target_of(start).partition("?")[0] for start in starts)
        outermost: list[str] = []
        for directory in sorted({path[: path.rfind("/") + 1] for path in paths}):
            if not (outermost and directory.startswith(outermost[-1])):
                outermost.append(directory)
        return outermost

    def __contains__(self, key: str) -> bool:
        key = identity(key)
        return key in self.keys or any(pattern.fullmatch(key) for pattern in self.patterns)

    @cached_property
    def keys(self) -> frozenset[str]:
        """The keys known outright. Compare them with a key's `records.identity`."""
        return frozenset(self._manifests).union(*(names_in(track) for track, _ in self._tracks))

    @cached_property
    def _series(self) -> list[tuple[str, str]]:
        live = (track for track, was_live in self._tracks if was_live and isinstance(track, Listed))
        return [series for track in live for series in _series_of(track)]

    @cached_property
    def patterns(self) -> list[re.Pattern[str]]:
        """What the other keys' identities match in full."""
        templates = {track.pattern for track, _ in self._tracks if isinstance(track, Templated)}
        return [*map(expression, templates), *(re.compile(source) for _, source in self._series)]


def _series_of(track: Listed) -> Iterator[tuple[str, str]]:
    """The fixed start and the form of names like a live track's, to find those that have left its window.

    Only numbers that are seen to vary may vary: cam1_7.ts and cam1_8.ts say nothing of cam2_7.ts.
    """
    families = defaultdict(list)
    for name in {*list(track.extras)[-_SAMPLE:], *(s.name for s in track.segments[-_SAMPLE:] if s.name)}:
        pieces = _DIGITS.split(name)
        families[tuple(pieces[::2])].append(pieces)
    for family in families.values():
        fixed = [column[0] if len(set(column)) == 1 else None for column in zip(*family, strict=True)]
        if None in fixed:
            source = "".join("[0-9]++" if piece is None else re.escape(piece) for piece in fixed)
            yield "".join(family[0][: fixed.index(None)]), source

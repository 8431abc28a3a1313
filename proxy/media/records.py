"""What the catalog keeps of one manifest. Every name in it is a cache key, so it holds no viewer's token."""

from collections.abc import Callable, Iterator
from functools import cache

from msgspec import Struct, structs

from proxy.media.tracks import VARIABLE, File, Listed, Rung, Templated, Track
from proxy.rules.routes import target_of

ToKey = Callable[[str], str | None]


_CHARACTERS_PER_ENTRY = 200
_ENTRIES_PER_TRACK = 4


class Record(Struct, array_like=True, eq=False):
    """The catalog stores this structure: add fields only at the end, with a default."""

    key: str
    playlists: dict[str, Rung]
    tracks: dict[str, Track]
    live: bool
    epoch: float | None
    seen: float
    advanced: float
    """When it last gained a segment."""
    restarted: float | None = None
    """When its encoder was last found to have started again."""
    was_live: bool = False

    def weight(self) -> int:
        """Roughly in units of the memory that one listed segment takes."""
        entries = _ENTRIES_PER_TRACK * (1 + len(self.tracks) + len(self.playlists))
        characters = len(self.key) + sum(map(len, self.playlists))
        for rung in (*self.playlists.values(), *(track.rung for track in self.tracks.values())):
            characters += len(rung.codecs or "") + len(rung.video_range) + len(rung.ladder or "")
        for track in self.tracks.values():
            if isinstance(track, Listed):
                entries += len(track.segments) + len(track.extras)
            else:
                entries += len(track.runs)
                characters += len(track.pattern)
            characters += sum(map(len, names_in(track)))
        return max(entries, characters // _CHARACTERS_PER_ENTRY)


def names_in(track: Track) -> Iterator[str]:
    """The files that a track names outright."""
    if isinstance(track, Listed):
        yield from track.extras
        yield from [segment.name for segment in track.segments if segment.name]
    elif track.init:
        yield track.init[0]


def keyed(track: Track, known: Track | None, to_key: ToKey) -> Track | None:
    """A track with keys for its targets. Segments that `known` has already are not worked out again."""

    @cache
    def file(init: File | None) -> File | None:
        return (key, init[1]) if init and (key := to_key(init[0])) else None

    if isinstance(track, Templated):
        pattern = to_key(track.pattern)
        # Without its variables, which were in parameters outside the key, it tells no segments apart.
        if not pattern or not VARIABLE.search(pattern):
            return None
        return structs.replace(track, pattern=pattern, init=file(track.init))
    earlier = known.segments if isinstance(known, Listed) else []
    keys = {target_of(segment.name): segment.name for segment in earlier if segment.name}
    segments = [
        structs.replace(
            segment,
            name=segment.name and (keys.get(segment.name) or to_key(segment.name)),
            init=segment.init and file(segment.init),
        )
        for segment in track.segments
    ]
    extras = {key: ranged for name, ranged in track.extras.items() if (key := to_key(name))}
    return structs.replace(track, segments=segments, extras=extras)

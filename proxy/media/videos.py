"""Which manifests make up one video, and what it is called.

A video is called by the directory of its top manifest. Where a directory holds several videos, as in
/vod/a.m3u8 and /vod/b.m3u8, each is called by its manifest instead, and they are counted and purged apart.
Manifests of one directory are one video if they have the same stem (a.m3u8, a.mpd), have names that say
nothing (master.m3u8, manifest.mpd), or lead to the same media.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from proxy.media.records import Record
from proxy.rules.routes import target_of

_NAMELESS = {"master", "main", "index", "playlist", "manifest", "multivariant", "stream", "hls", "dash"}


@dataclass(eq=False, slots=True)
class Video:
    directory: str
    """With the origin's tag."""
    title: str
    """What tells it from others in the directory; empty if its manifest is simply the directory's own."""
    first_manifest: str
    records: dict[str, Record] = field(default_factory=dict)
    """Least recently learned first."""

    def name(self, alone: bool) -> str:
        return target_of(self.directory if alone or not self.title else self.first_manifest)


class Member(NamedTuple):
    video: Video
    record: Record
    weight: int


def directory_and_title(key: str) -> tuple[str, str]:
    path, mark, query = key.partition("?")
    directory, _, file = path.rpartition("/")
    stem = file.rpartition(".")[0] or file
    is_nameless = stem.lower() in _NAMELESS or stem == directory.rpartition("/")[2]
    return directory + "/", ("" if is_nameless else stem) + mark + query

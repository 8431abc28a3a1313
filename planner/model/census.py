"""One demand table from what nodes have counted and what access logs show."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

from planner.model.access_log import LogEntry
from planner.model.demand import DEMAND_COLUMNS
from planner.model.table import CsvTable
from planner.model.units import parse_size

_SEGMENT_SUFFIXES = frozenset({".ts", ".m4s", ".aac", ".cmfv", ".cmfa", ".m4f"})
_WHOLE_VIDEO_SUFFIXES = frozenset({".mp4", ".m4v", ".m4a", ".mov", ".webm", ".mkv"})


class Census:
    """Sources may disagree about a video's size. The largest is taken, and every node's traffic is kept."""

    def __init__(self) -> None:
        self._counted: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._counted_sizes: dict[str, float] = {}
        self._sent: Counter[tuple[str, str]] = Counter()
        self._file_sizes: dict[str, int] = {}
        self._named: dict[str, str] = {}
        self._manifest_folders: set[str] = set()

    def add_table(self, data: bytes, name: str) -> set[str]:
        """Add a node's demand table, called `name` in errors. Returns the nodes that it names."""
        table = CsvTable(data.decode("utf-8-sig", "replace").replace("\r\n", "\n"), name, DEMAND_COLUMNS)
        if not table.rows:
            return set()
        (nodes, node_codes), (videos, video_codes) = table.names("node"), table.names("video")
        sizes, requests = (
            table.numbers("size", parse_size).tolist(),
            table.numbers("requests", float).tolist(),
        )
        for node, video, size, count in zip(
            node_codes.tolist(), video_codes.tolist(), sizes, requests, strict=True
        ):
            self._counted[nodes[node], videos[video]] += size * count
            self._counted_sizes[videos[video]] = max(size, self._counted_sizes.get(videos[video], 0))
        return set(nodes)

    def add_log(self, node: str, entries: Iterable[LogEntry]) -> None:
        """A file is taken to be as large as the largest answer for it, and a video as all its files."""
        for entry in entries:
            path = entry.path
            if entry.method != "GET" or entry.status not in (200, 206, 304) or not path.startswith("/"):
                continue
            if entry.is_manifest:
                self._manifest_folders.add(_folder(path))
            elif entry.bytes:
                self._sent[node, path] += entry.bytes
                self._file_sizes[path] = max(entry.bytes, self._file_sizes.get(path, 0))
                if entry.video:
                    self._named[path] = entry.video

    def rows(self) -> list[tuple[str, str, int, float]]:
        """(node, video, size, requests), in which size × requests is the bytes sent."""
        video_of = {path: video for path in self._file_sizes if (video := self._video_of(path))}
        sizes: Counter[str] = Counter()
        for path, video in video_of.items():
            sizes[video] += self._file_sizes[path]
        for video, size in self._counted_sizes.items():
            sizes[video] = max(sizes[video], round(size))
        traffic = self._counted.copy()
        for (node, path), sent in self._sent.items():
            if path in video_of:
                traffic[node, video_of[path]] += sent
        return [
            (node, video, sizes[video], sent / sizes[video])
            for (node, video), sent in sorted(traffic.items())
            if sizes[video]
        ]

    def _video_of(self, path: str) -> str | None:
        """None for what is no video: pages, scripts and pictures."""
        if self._named.get(path, path) != path:
            return self._named[path]
        if path not in self._named:
            for end, character in enumerate(path, start=1):
                if character == "/" and path[:end] in self._manifest_folders:
                    return path[:end]
        suffix = PurePosixPath(path).suffix.lower()
        if suffix in _WHOLE_VIDEO_SUFFIXES:
            return path
        return self._named.get(path, _folder(path)) if suffix in _SEGMENT_SUFFIXES else None


def _folder(path: str) -> str:
    return path[: path.rindex("/") + 1]

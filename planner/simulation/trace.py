"""Requests in order of time, and the library that they are for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

MAX_REQUESTS = 20_000_000


class Request(NamedTuple):
    time: float
    node: str
    video: str
    rung: int
    """Its bitrate."""
    segment: int
    size: int


Library = Mapping[str, Mapping[int, Mapping[int, int]]]
"""The size of each segment, by video, rung and segment."""


@dataclass(frozen=True)
class Trace:
    requests: list[Request]
    library: Library
    segment_duration: float

    @classmethod
    def of(
        cls, requests: Iterable[tuple[float, str, str, int, int, int]], segment_duration: float = 4.0
    ) -> "Trace":
        """Any requests, for a library of just what they ask for."""
        ordered = sorted(map(Request._make, requests))
        library: dict[str, dict[int, dict[int, int]]] = {}
        for request in ordered:
            library.setdefault(request.video, {}).setdefault(request.rung, {})[request.segment] = request.size
        return cls(ordered, library, segment_duration)

    def faster(self, factor: float) -> "Trace":
        """The same requests in less time."""
        requests = [request._replace(time=request.time / factor) for request in self.requests]
        return Trace(requests, self.library, self.segment_duration)

    def video_sizes(self) -> dict[str, int]:
        return {
            video: sum(sum(sizes.values()) for sizes in rungs.values())
            for video, rungs in self.library.items()
        }

    def library_size(self) -> int:
        return sum(self.video_sizes().values())

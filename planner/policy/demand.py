"""How much each rung of each video is wanted, here and at the peers, counted in bounded memory."""

import functools
import itertools
import json
import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import msgspec

FORMAT = 1
HALF_LIFE = 6 * 3600.0
SENT_HALF_LIFE = 7 * 86400.0
"""A plan is for days to come, so what it is made from fades slowly."""
MAX_RUNGS = 50_000

_STRETCHES = 8
_STRETCH_MEMORY = 10_000.0
_EVICTION_SAMPLE = 4

_Amount = Annotated[float, msgspec.Meta(ge=0, lt=1e30)]


class Segment(NamedTuple):
    """The `position`-th, from zero, of the `of` segments or slices that make up a rung of a video."""

    video: str
    rung: str
    position: int = 0
    of: int = 1

    @property
    def key(self) -> str:
        return f"{self.video}\n{self.rung}\n{self.position}"


class Views(NamedTuple):
    """Requests for a rung, where one for each of its segments makes one view."""

    video: str
    rung: str
    views: float


@dataclass(slots=True)
class _Count:
    updated: float
    here: float = 0.0
    elsewhere: float = 0.0
    sent: float = 0.0


class _Stored(msgspec.Struct):
    format: Literal[1]
    stretches: Annotated[list[_Amount], msgspec.Meta(min_length=_STRETCHES, max_length=_STRETCHES)]
    counts: list[tuple[str, str, _Amount, _Amount, _Amount, _Amount]]


class DemandCounter:
    """Decayed views by video and rung. Times are seconds since the epoch, so that they outlast a restart.

    Nodes send each other only their `news`, and each adds these up in its one table: memory does not grow
    with the number of peers, and a lost message only lowers an estimate a little.
    """

    def __init__(self, half_life: float = HALF_LIFE, limit: int = MAX_RUNGS) -> None:
        self._half_life = half_life
        self._limit = limit
        self._counts: OrderedDict[tuple[str, str], _Count] = OrderedDict()
        self._news: dict[tuple[str, str], float] = {}
        # Viewers leave early, so the views of each eighth of all videos are counted too.
        self._stretches = [1.0] * _STRETCHES
        self._mean_stretch = 1.0

    def __len__(self) -> int:
        return len(self._counts)

    def record(self, segment: Segment, sent: int, now: float, times: int = 1) -> None:
        """Count requests, hit or miss, from viewers or from child nodes. `sent` is all bytes to viewers."""
        key, views = (segment.video, segment.rung), times / segment.of
        count = self._current(key, now)
        count.here += views
        count.sent += sent
        if key in self._news or len(self._news) < self._limit:
            self._news[key] = self._news.get(key, 0.0) + views
        for stretch, overlap in _overlaps(segment.position, segment.of):
            self._stretches[stretch] += overlap * times
        if self._mean_stretch > _STRETCH_MEMORY:
            self._stretches = [views / 2 for views in self._stretches]
        self._mean_stretch = sum(self._stretches) / _STRETCHES

    def news(self) -> list[Views]:
        """What was recorded since the last call, to be sent to the peers."""
        news, self._news = self._news, {}
        return [Views(video, rung, views) for (video, rung), views in news.items()]

    def hear(self, news: Iterable[Views], now: float) -> None:
        """Add a peer's news."""
        for video, rung, views in news:
            if 0 < views < 1e12:
                self._current((video, rung), now).elsewhere += views

    def requests(self, segment: Segment, now: float) -> tuple[float, float]:
        """The decayed number of requests for a segment: here, and at all peers together."""
        count = self._counts.get((segment.video, segment.rung))
        if count is None:
            return 0.0, 0.0
        stretch = _STRETCHES * segment.position // segment.of if segment.position < segment.of else -1
        reached = self._stretches[stretch] / self._mean_stretch
        scale = _fading(now - count.updated, self._half_life) * reached
        return count.here * scale, count.elsewhere * scale

    def sent(self, now: float) -> Iterator[tuple[str, str, float]]:
        """Video, rung and the bytes sent to this node's viewers."""
        for (video, rung), count in list(self._counts.items()):
            if count.sent:
                yield video, rung, count.sent * _fading(now - count.updated, SENT_HALF_LIFE)

    def dump(self) -> bytes:
        """It may run in a thread while counting goes on, and never holds the interpreter for long."""
        counts = [(*key, c.updated, c.here, c.elsewhere, c.sent) for key, c in list(self._counts.items())]
        # Unlike msgspec, json can write a path that was not UTF-8.
        rows = ",".join(json.dumps(counts[at : at + 1000])[1:-1] for at in range(0, len(counts), 1000))
        return f'{{"format": {FORMAT}, "stretches": {self._stretches}, "counts": [{rows}]}}'.encode()

    def load(self, data: bytes) -> None:
        """Replace the counts by those of a `dump`. Anything else raises ValueError and changes nothing."""
        try:
            stored = msgspec.convert(json.loads(data), _Stored)
        except (ValueError, msgspec.ValidationError, RecursionError) as error:
            raise ValueError(f"not demand counts of format {FORMAT}: {error}") from None
        self._stretches = [max(views, 1.0) for views in stored.stretches]
        self._mean_stretch = sum(self._stretches) / _STRETCHES
        latest = stored.counts[-self._limit :]
        self._counts = OrderedDict(((video, rung), _Count(*rest)) for video, rung, *rest in latest)

    def _current(self, key: tuple[str, str], now: float) -> _Count:
        count = self._counts.get(key)
        if count is None:
            if len(self._counts) >= self._limit:
                self._forget_one(now)
            count = self._counts[key] = _Count(now)
        self._fade(count, now)
        return count

    def _fade(self, count: _Count, now: float) -> None:
        fading = _fading(now - count.updated, self._half_life)
        count.here *= fading
        count.elsewhere *= fading
        count.sent *= _fading(now - count.updated, SENT_HALF_LIFE)
        count.updated = now

    def _forget_one(self, now: float) -> None:
        """The least wanted of the next few in turn, so that a scan of cold videos cannot flush hot ones."""
        sample = dict(itertools.islice(self._counts.items(), _EVICTION_SAMPLE))
        for key, count in sample.items():
            self._fade(count, now)
            self._counts.move_to_end(key)
        del self._counts[min(sample, key=lambda key: sample[key].here + sample[key].elsewhere)]


def _fading(age: float, half_life: float) -> float:
    return math.exp2(-age / half_life) if age > 0 else 1.0


@functools.lru_cache(4096)
def _overlaps(position: int, of: int) -> tuple[tuple[int, float], ...]:
    """How much of each stretch a segment covers."""
    start, end = position * _STRETCHES / of, (position + 1) * _STRETCHES / of
    overlaps = ((stretch, min(end, stretch + 1) - max(start, stretch)) for stretch in range(_STRETCHES))
    return tuple(pair for pair in overlaps if pair[1] > 0)

"""What viewers ask this node for, by video and rung: for Local-Greedy, and for the planner."""

import asyncio
import heapq
import logging
from collections import OrderedDict, defaultdict
from operator import itemgetter

import msgspec

from planner.model.spreadsheet import encode_csv
from planner.policy.demand import MAX_RUNGS, DemandCounter, Segment
from proxy import clock
from proxy.media.catalog import Catalog
from proxy.rules.head import Head
from proxy.rules.ranges import parse_range
from proxy.rules.request import Request
from proxy.rules.routes import identity, target_of
from proxy.store.state import StateFile

log = logging.getLogger(__name__)

FORMAT = 1

_MOST_SLICES_COUNTED = 16


class _Stored(msgspec.Struct):
    format: int
    counts: msgspec.Raw
    sizes: list[tuple[str, str, float]]


def segment_of(catalog: Catalog, key: str, number: int = 0, head: Head | None = None) -> Segment | None:
    """A file, or its slice of this number, as part of an on-demand video; None if it is live or an init."""
    listing = catalog.find(identity(key))  # an added rung counts as its source
    if listing and listing.live:
        return None
    if listing and not listing.by_ranges:
        is_init = listing.duration is None
        return None if is_init else Segment(listing.video, listing.rung, listing.position, listing.of)
    video, rung = (listing.video, listing.rung) if listing else (target_of(key).partition("?")[0], "")
    if head and head.slice_size and head.length:
        return Segment(video, rung, number, -(-head.length // head.slice_size))
    return Segment(video, rung)


class Demand:
    def __init__(self, catalog: Catalog, file: StateFile) -> None:
        self.counter = DemandCounter()
        self._catalog, self._file = catalog, file
        self._sizes: OrderedDict[tuple[str, str], float] = OrderedDict()
        """Bytes in each rung, judging by its files that were sent."""
        self._tally: dict[tuple[str, str | None], list[int]] = {}
        self._heads: dict[str, Head] = {}
        self._changed = False
        try:
            self._load(file.read())
        except (ValueError, msgspec.DecodeError) as error:
            log.warning("%s is ignored, and demand is counted anew: %s", file.path, error)

    def note(self, request: Request, head: Head, sent: int, times: int = 1) -> None:
        """On the path of every hit, so it only adds up. `digest` does the rest."""
        if tally := self._tally.get(wants := request.wants):
            tally[0] += times
            tally[1] += sent
        else:
            self._tally[wants], self._heads[wants[0]] = [times, sent], head

    def digest(self) -> None:
        tallies, heads, now = self._tally, self._heads, clock.now()
        self._tally, self._heads = {}, {}
        for (key, byte_range), (times, sent) in tallies.items():
            head = heads[key]
            if (whole := segment_of(self._catalog, key, head=head)) is None:
                continue
            self._changed = True
            self._learn_size(whole, head)
            numbers = _slices_sent(head, byte_range, sent // times)
            counted = numbers[:: -(-len(numbers) // _MOST_SLICES_COUNTED)]
            for number in counted:
                segment = whole._replace(position=number) if head.slice_size else whole
                self.counter.record(segment, sent // len(counted), now, times)

    def table(self, node: str) -> bytes:
        """CSV for the planner. `requests` counts whole videos, so that size × requests is what was sent."""
        self.digest()
        sent: defaultdict[str, float] = defaultdict(float)
        rungs: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for video, rung, size in self.counter.sent(clock.now()):
            sent[video] += size
            rungs[video][rung] = self._sizes.get((video, rung), 0)
        sizes = {video: self._size_of(video, rungs[video]) for video in sent}
        rows = [
            (node, video, size, round(sent[video] / size, 6)) for video, size in sorted(sizes.items()) if size
        ]
        return encode_csv(("node", "video", "size", "requests"), rows)

    def most_sent(self, count: int) -> list[tuple[str, float]]:
        """Videos, with their decayed bytes."""
        self.digest()
        sent: defaultdict[str, float] = defaultdict(float)
        for video, _, size in self.counter.sent(clock.now()):
            sent[video] += size
        return heapq.nlargest(count, sent.items(), key=itemgetter(1))

    async def save(self) -> None:
        self.digest()
        if self._changed:
            self._changed = False
            await self._file.write(await asyncio.to_thread(self._dump))

    def _dump(self) -> bytes:
        sizes = [(*rung, size) for rung, size in list(self._sizes.items())]
        return msgspec.json.encode(_Stored(FORMAT, msgspec.Raw(self.counter.dump()), sizes))

    def _size_of(self, video: str, measured: dict[str, float]) -> int:
        """A rung that nobody has watched here counts as its manifest declares."""
        declared = {rung: size or 0 for rung, size in self._catalog.rungs_of(video).items()}
        return round(sum((declared | {rung: size for rung, size in measured.items() if size}).values()))

    def _learn_size(self, segment: Segment, head: Head) -> None:
        if head.length and head.status == 200 and not head.made_from:
            rung, size = (segment.video, segment.rung), head.length * (1 if head.slice_size else segment.of)
            before = self._sizes.pop(rung, size)
            self._sizes[rung] = before + (size - before) / min(segment.of, 16)
            if len(self._sizes) > MAX_RUNGS:
                self._sizes.popitem(last=False)

    def _load(self, data: bytes | None) -> None:
        if data:
            stored = msgspec.json.decode(data, type=_Stored)
            if stored.format != FORMAT:
                raise ValueError(f"its format is not {FORMAT}")
            self.counter.load(bytes(stored.counts))
            self._sizes.update(((video, rung), size) for video, rung, size in stored.sizes)


def _slices_sent(head: Head, byte_range: str | None, sent: int) -> range:
    if not head.slice_size:
        return range(1)
    start = next((first for first, _ in parse_range(byte_range) if first), 0)
    return range(start // head.slice_size, (start + max(sent, 1) - 1) // head.slice_size + 1)

"""Local-Greedy in a real store: a newcomer is weighed against the least recently used few."""

import asyncio
import contextlib
import itertools
from collections.abc import Iterator

from planner.policy.demand import Segment
from planner.policy.keeping import Keeping, Worth, make_room
from proxy import clock
from proxy.cluster.demand import Demand, segment_of
from proxy.cluster.members import Members
from proxy.fetch.copies import is_mark
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.kinds import Kind
from proxy.rules.request import Request
from proxy.rules.routes import RUNG_PARAMETER
from proxy.store.index import PAGE, on_disk
from proxy.store.layout import Damaged, Record
from proxy.store.names import Name, file_name
from proxy.store.reading import read_record
from proxy.store.store import Store, name_of

_READ_AHEAD = 64
"""Records of the oldest files, read from the disk in one go."""
_USUAL_LENGTH = 2**20


class Admission:
    def __init__(
        self, members: Members, store: Store, catalog: Catalog, demand: Demand, metrics: Metrics
    ) -> None:
        self._members, self._store, self._catalog = members, store, catalog
        self._demand, self._metrics = demand, metrics
        self._segments: Recent[Name, tuple[Segment | None]] = Recent(seconds=300, most=4096)

    async def admits(self, request: Request, record: Record, length: int | None) -> bool:
        """Evicts for a file that it admits. The caller reserves the room before it next waits."""
        size, store = on_disk((length or _USUAL_LENGTH) + PAGE), self._store
        if self._members.settings.keeping is Keeping.LRU or store.size + size <= store.limit:
            return True
        if not store.may_fit(size):
            return False
        # Demand does not show what was asked for by name, nor the CPU that an added rung costs.
        is_exempt = request.must_keep or RUNG_PARAMETER in record.key
        segment = None if is_exempt else await self._segment_in(record)
        await self._read_oldest()
        self._demand.digest()
        worth = self._worth(name_of(record), segment, stored=False)
        room = make_room(store.size + size - store.limit, worth, self._oldest())
        store.evict(room.evict)
        for name in room.spare:
            store.index.touch(name)
        if not room.store:
            self._metrics.not_kept.add()
        return room.store

    def _oldest(self) -> Iterator[tuple[Name, int, Worth]]:
        for name, size in self._store.index.oldest():
            known = self._segments.get(name)
            yield name, size, self._worth(name, known[0], stored=True) if known else None

    def _worth(self, name: Name, segment: Segment | None, *, stored: bool) -> Worth:
        if segment is None:
            return None
        holders = [peer.name for peer in self._members.holders(name)]
        return self._members.keeper.worth(segment, holders, clock.now(), stored=stored)

    async def _read_oldest(self) -> None:
        """The index knows files by name only, so what they hold is read from the disk."""
        oldest = [name for name, _ in itertools.islice(self._store.index.oldest(), _READ_AHEAD)]
        if all(map(self._segments.get, oldest[: _READ_AHEAD // 2])):
            return
        unknown = [name for name in oldest if not self._segments.get(name)]
        for name, record in zip(unknown, await asyncio.to_thread(self._records, unknown), strict=True):
            self._segments.put(name, (await self._segment_in(record) if record else None,))

    def _records(self, names: list[Name]) -> list[Record | None]:
        records: list[Record | None] = [None] * len(names)
        for place, name in enumerate(names):
            with contextlib.suppress(OSError, Damaged):
                records[place] = read_record(self._store.directory.path_of(name))
        return records

    async def _segment_in(self, record: Record) -> Segment | None:
        head = record.head
        if is_mark(record):
            return segment_of(self._catalog, record.key)
        if head is None:  # a slice
            file = await self._store.open(file_name(record.key), record.key)
            head = file.record.head if file else None
        if head is None or head.kind is not Kind.MEDIA or head.status != 200:
            return None
        if head.freshness.expires < clock.now() and not head.conditions:
            return None
        return segment_of(self._catalog, record.key, record.number, head)

"""An LRU store of files under a hard size limit.

The index changes on the event loop, at once. The disk follows in one thread, in the same order. So space
is always freed before it is written to, and a removal can never overtake the rename that it undoes.
"""

import asyncio
import errno
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import StrEnum
from typing import Any

from proxy.logs import Throttled
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.store import layout
from proxy.store.directory import Directory
from proxy.store.index import PAGE, Index, on_disk
from proxy.store.layout import Damaged, Record
from proxy.store.names import SHARDS, Name, file_name, numbered
from proxy.store.reading import OpenFiles, StoredFile
from proxy.store.writing import Draft
from proxy.tasks import Signal

log = Throttled(logging.getLogger(__name__))

_MOST_BACKLOG = 32 * 2**20
_WAIT_FOR_DISK = 0.5


class Departure(StrEnum):
    EVICTED = "evicted"
    PURGED = "purged"
    DAMAGED = "damaged"


def name_of(record: Record) -> Name:
    return numbered(file_name(record.key, record.piece), record.number)


class Store:
    def __init__(self, directory: Directory, limit: int, metrics: Metrics) -> None:
        self.directory = directory
        self.limit = limit
        self.index = Index()
        self.loaded = asyncio.Event()
        self.open_files = OpenFiles(directory, time.time_ns(), self.drop_damaged)
        self.departures: Recent[Name, Departure] = Recent(seconds=86_400, most=10_000)
        self._metrics = metrics
        self._reserved = PAGE  # the marker
        self._shards_loaded = 0
        self._landing: dict[Name, asyncio.Future[bool]] = {}
        self._used: dict[Name, None] = {}
        self._disk = ThreadPoolExecutor(1, thread_name_prefix="disk")
        self._backlog, self._is_stuck, self._written = 0, False, Signal()
        self._drafts = itertools.count()

    @property
    def size(self) -> int:
        return self.index.size + self._reserved

    async def load(self) -> None:
        """Learn what the disk holds. Meanwhile hits are served, and nothing new is stored."""
        await self.on_disk(self.directory.prepare)
        for shard in range(SHARDS):
            try:
                self.index.load(shard, await asyncio.to_thread(self.directory.scan, shard))
            except OSError as error:
                self._trouble("read", error)
            self._shards_loaded += 1
        while self.size > self.limit and self.index.size:  # the limit was lowered
            self._evict_to(max(self.limit - self._reserved, self.index.size - 256 * PAGE))
            await self.settled()
        self.loaded.set()

    async def close(self) -> None:
        self.save_recency()
        await self.settled()
        self._disk.shutdown()
        self.open_files.clear()

    def may_hold(self, name: Name) -> bool:
        return name in self.index or name[0] >= self._shards_loaded

    async def open(self, name: Name, key: str) -> StoredFile | None:
        """The file, now the most recently used; None if it is absent or damaged."""
        file = self.open_files.get(name) or await self._open_from_disk(name)
        if file is None or file.record.key != key:
            return None
        self.touch(name, file.mark_used(time.time()))
        return file

    async def peek(self, name: Name, key: str) -> StoredFile | None:
        """Like `open`, but it does not count as a use."""
        file = self.open_files.get(name) or await self._open_from_disk(name)
        return file if file and file.record.key == key else None

    def touch(self, name: Name, on_disk_too: bool) -> None:
        self.index.touch(name)
        if on_disk_too:
            self._used[name] = None

    def may_fit(self, size: int) -> bool:
        """One file may not push out everything else."""
        return size <= self.limit // 2

    async def keeps_up(self) -> bool:
        """Wait a little for a disk that is behind. What it has yet to write is held in memory."""
        with suppress(TimeoutError):
            if self._backlog > _MOST_BACKLOG and not self._is_stuck:
                async with asyncio.timeout(_WAIT_FOR_DISK):
                    while self._backlog > _MOST_BACKLOG:
                        await self._written.wait()
        self._is_stuck = self._backlog > _MOST_BACKLOG
        return not self._is_stuck

    def count_backlog(self, size: int, writing: asyncio.Future[bool]) -> asyncio.Future[bool]:
        def written(_: object) -> None:
            self._backlog -= size
            self._written.notify()

        self._backlog += size
        writing.add_done_callback(written)
        return writing

    def begin(self, length: int | None) -> "NewFile | None":
        """Start a file, or return None if there can be no room for it."""
        new = NewFile(self, Draft(f"{self.directory.tmp}/{next(self._drafts)}"))
        return new if new.make_room(length or 0) else None

    def put(self, record: Record, body: StoredFile | None = None) -> None:
        """Store a record without a body, or with a copy of another file's."""
        if new := self.begin(body.length if body else 0):
            if body:
                new.copy(body)
            new.commit(record)

    def remove(self, names: Iterable[Name], why: Departure | None = None) -> int:
        present = [name for name in names if self.index.remove(name)]
        self._unlink(present, why)
        return len(present)

    def evict(self, names: Iterable[Name]) -> None:
        self._metrics.evictions.add(amount=self.remove(names, Departure.EVICTED))

    def reserve(self, size: int) -> bool:
        """Set space aside, evicting for it. Fails if it is all promised, or not yet known."""
        if not self.loaded.is_set() or self._reserved + self.index.pinned_size + size > self.limit:
            return False
        self._reserved += size
        self._evict_to(self.limit - self._reserved)
        return True

    def count(self, size: int) -> None:
        """Take note of space that something other than a cache file already fills."""
        self._reserved += size

    def release(self, size: int) -> None:
        self._reserved -= size

    def land(self, name: Name, size: int, rename: Callable[[], None]) -> asyncio.Future[bool]:
        """Index a file now; whoever opens it waits until the disk has caught up."""
        self.open_files.forget(name)
        self.index.add(name, size)
        landing = self._landing[name] = self.on_disk(rename)

        def landed(_: object) -> None:
            if self._landing.get(name) is landing:
                del self._landing[name]
                if not landing.result():
                    self.remove([name])

        landing.add_done_callback(landed)
        return landing

    def save_recency(self) -> None:
        if self._used:
            self.on_disk(self.directory.mark_used, self._used)
            self._used = {}

    def on_disk(self, work: Callable[..., object], *arguments: Any) -> asyncio.Future[bool]:
        """Queue blocking work behind all that came before. The future says whether it succeeded."""
        loop = asyncio.get_running_loop()

        def attempt() -> bool:
            try:
                work(*arguments)
            except (OSError, Damaged) as error:
                loop.call_soon_threadsafe(self._trouble, "write", error)
                return False
            return True

        return loop.run_in_executor(self._disk, attempt)

    async def settled(self) -> None:
        """Wait until the disk has caught up with the index."""
        await self.on_disk(lambda: None)

    async def _open_from_disk(self, name: Name) -> StoredFile | None:
        while self.may_hold(name):
            if landing := self._landing.get(name):
                await asyncio.wait([landing])  # which, unlike `await`, lets its callback run if it is done
                continue
            try:
                file = await self.open_files.open(name)
            except (OSError, Damaged) as error:
                if name in self._landing:
                    continue
                self._unreadable(name, error)
                return None
            # It may have been replaced or purged while the thread had it.
            if name not in self._landing and self.may_hold(name):
                return file
        return None

    def _unreadable(self, name: Name, error: OSError | Damaged) -> None:
        if isinstance(error, FileNotFoundError):
            self.index.remove(name)
        elif isinstance(error, Damaged) or error.errno == errno.EIO:
            self.drop_damaged(name, Damaged(error))
        else:
            self._trouble("read", error)

    def is_written_after(self, name: Name, moment: float) -> bool:
        try:
            return name in self._landing or os.stat(self.directory.path_of(name)).st_mtime > moment
        except OSError:
            return False

    def drop_damaged(self, name: Name, error: Damaged) -> None:
        self._metrics.disk_errors.add("damaged")
        log.warning("dropping the damaged cache file %s: %s", self.directory.path_of(name), error)
        self.index.remove(name)
        self._unlink([name], Departure.DAMAGED)

    def _trouble(self, kind: str, error: OSError | Damaged) -> None:
        self._metrics.disk_errors.add(kind)
        log.warning("cannot %s the cache; viewers are served past it: %s", kind, error)
        code = getattr(error, "errno", None)
        if code in (errno.ENOSPC, errno.EDQUOT):
            # The disk is smaller than the limit says. Without this the cache would never change again.
            self._evict_to(self.index.size - min(self.index.size // 10, 32 * 2**20))
        elif code in (errno.EMFILE, errno.ENFILE):
            self.open_files.clear()

    def _evict_to(self, size: int) -> None:
        if victims := self.index.shrink_to(size):
            self._metrics.evictions.add(amount=len(victims))
            self._unlink(victims, Departure.EVICTED)

    def _unlink(self, names: Sequence[Name], why: Departure | None) -> None:
        for name in names:
            self.open_files.forget(name)
            if why:
                self.departures.put(name, why)
        if names:
            self.on_disk(self.directory.unlink, names)


class NewFile:
    """A file on its way into the store. It must end in `commit` or `discard`."""

    def __init__(self, store: Store, draft: Draft) -> None:
        self.draft = draft
        self._store = store
        self._length = 0
        self._reserved = 0

    def make_room(self, size: int) -> bool:
        more = on_disk(size) - self._reserved
        if not self._store.may_fit(size) or not self._store.reserve(max(more, 0)):
            return False
        self._reserved += max(more, 0)
        return True

    def append(self, chunks: Sequence[bytes]) -> asyncio.Future[bool] | None:
        """None if there is no room."""
        self._length += (size := sum(map(len, chunks)))
        if not self.make_room(self._length):
            return None
        return self._store.count_backlog(size, self._store.on_disk(self.draft.append, chunks))

    def copy(self, source: StoredFile) -> None:
        self._length = source.length
        self._store.on_disk(self.draft.copy, source)

    def commit(self, record: Record, last_chunks: Sequence[bytes] = ()) -> asyncio.Future[bool] | None:
        """None if there is no room; the file is then discarded."""
        encoded, name = layout.encode_record(record), name_of(record)
        size = layout.file_size(self._length + sum(map(len, last_chunks)), len(encoded))
        if not self.make_room(size):
            self.discard()
            return None

        def finish() -> None:
            try:
                self.draft.append(last_chunks)
                self.draft.finish(encoded, self._store.directory.path_of(name))
            except OSError:
                self.draft.remove()
                raise

        self._release()
        return self._store.count_backlog(size - self._length, self._store.land(name, size, finish))

    def discard(self) -> None:
        self._release()
        self._store.on_disk(self.draft.remove)

    def _release(self) -> None:
        self._store.release(self._reserved)
        self._reserved = 0

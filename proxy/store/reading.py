"""Opening finished files, verifying them, and keeping the busy ones open."""

import asyncio
import os
import resource
import traceback
from collections import OrderedDict
from collections.abc import Callable

from proxy.bodies import BrokenBody, Descriptor, Sink
from proxy.store import layout
from proxy.store.directory import Directory
from proxy.store.layout import BLOCK, Damaged, Record
from proxy.store.names import Name

IN_MEMORY_UP_TO = 32 * 1024
VERIFIED_AT_OPENING = 32
"""Blocks. Damage here is found before a viewer is promised anything; later blocks are verified as sent."""

_MEMORY_BUDGET = 32 * 2**20
_MAX_OPEN = 8192
_RECENCY_RESOLUTION = 60
"""Seconds. A file's last use is written to the disk no more often than this."""
_NOATIME = getattr(os, "O_NOATIME", 0)

OnDamage = Callable[[Name, Damaged], None]


def _open(path: str) -> Descriptor:
    try:
        return Descriptor(os.open(path, os.O_RDONLY | _NOATIME))
    except PermissionError:  # only a file's owner may ask for O_NOATIME
        return Descriptor(os.open(path, os.O_RDONLY))


def read_record(path: str) -> Record:
    file = _open(path)
    return layout.read_trailer(file.fd, os.fstat(file.fd).st_size)[0]


class StoredFile:
    """A finished cache file, open. As a Body it stays whole even if it is evicted or purged meanwhile."""

    def __init__(self, name: Name, path: str, trusted_since: int, on_damage: OnDamage) -> None:
        """Blocks. Raises OSError or Damaged."""
        self.name = name
        self.file = _open(path)
        status = os.fstat(self.file.fd)
        self.record, self.length, self.checksums = layout.read_trailer(self.file.fd, status.st_size)
        self._marked_used = status.st_atime if status.st_atime_ns != status.st_mtime_ns else 0.0
        self._identity = (status.st_mtime_ns, status.st_size)
        self._on_damage = on_damage
        self.data: bytes | None = None
        self._unverified: set[int] = set()
        if self.length <= IN_MEMORY_UP_TO:
            self.data = self.read_block(0) if self.length else b""
        # No power cut can have torn a file that this run wrote, and no write has touched one that is
        # still sealed.
        elif not (status.st_mtime_ns >= trusted_since and is_sealed(status.st_mtime_ns)):
            blocks = layout.block_count(self.length)
            self._unverified = set(range(VERIFIED_AT_OPENING, blocks))
            for number in range(min(blocks, VERIFIED_AT_OPENING)):
                self.read_block(number)

    def read_block(self, number: int) -> bytes:
        return layout.read_block(self.file.fd, number, self.length, self.checksums)

    def mark_used(self, now: float) -> bool:
        """Returns whether this use is due to be written to the disk."""
        if is_due := now - self._marked_used > _RECENCY_RESOLUTION:
            self._marked_used = now
        return is_due

    def is_current(self) -> bool:
        """Whether the file is still in the cache and untouched since it was opened."""
        try:
            status = os.fstat(self.file.fd)
        except OSError:
            return False
        return status.st_nlink > 0 and (status.st_mtime_ns, status.st_size) == self._identity

    async def send(self, sink: Sink, start: int, stop: int | None) -> None:
        if self.data is not None:
            return await sink.write(self.data[start:stop])
        stop = self.length if stop is None else stop
        while start < stop:
            number = start // BLOCK
            end = min((number + 1) * BLOCK, stop)
            if number in self._unverified or not self.file.is_in_memory(start, end):
                await self._load(number)
            await sink.send_file(self.file, start, end)
            start = end
        return None

    def close(self) -> None:
        """Nothing to do: the descriptor is shared."""

    async def _load(self, number: int) -> None:
        try:
            await asyncio.to_thread(self.read_block, number)
        except (Damaged, OSError) as error:
            self._on_damage(self.name, Damaged(error))
            raise BrokenBody(f"a cache file is damaged: {error}") from None
        self._unverified.discard(number)


_SEAL = 271_828


def seal(time_ns: int) -> int:
    """A modification time that the kernel is most unlikely to give a file, so that any later write shows."""
    return (time_ns // 1_000_000 + 1) * 1_000_000 + _SEAL


def is_sealed(mtime_ns: int) -> bool:
    return mtime_ns % 1_000_000 == _SEAL


class OpenFiles:
    """The most recently used files, kept open so that a hit costs one `fstat` and no thread."""

    def __init__(self, directory: Directory, trusted_since: int, on_damage: OnDamage) -> None:
        self._directory = directory
        self.trusted_since = trusted_since
        self._on_damage = on_damage
        self._files: OrderedDict[Name, StoredFile] = OrderedDict()
        self._opening: dict[Name, asyncio.Future[StoredFile]] = {}
        self._memory = 0
        self._capacity = min(_MAX_OPEN, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 4)

    def __len__(self) -> int:
        return len(self._files)

    def get(self, name: Name) -> StoredFile | None:
        if (file := self._files.get(name)) is None:
            return None
        if not file.is_current():
            self.forget(name)
            return None
        self._files.move_to_end(name)
        return file

    async def open(self, name: Name) -> StoredFile:
        """Raises OSError or Damaged."""
        if (opening := self._opening.get(name)) is None:
            opening = self._opening[name] = asyncio.get_running_loop().run_in_executor(
                None, StoredFile, name, self._directory.path_of(name), self.trusted_since, self._on_damage
            )
            opening.add_done_callback(lambda done: self._opened(name, done))
        return await asyncio.shield(opening)

    def forget(self, name: Name) -> None:
        self._opening.pop(name, None)
        if (file := self._files.pop(name, None)) is not None:
            self._memory -= len(file.data or b"")

    async def close_unlinked(self) -> None:
        """The disk gets a file's space back only when no process has it open."""
        for count, (name, file) in enumerate(list(self._files.items()), start=1):
            if not file.is_current():
                self.forget(name)
            if count % 512 == 0:
                await asyncio.sleep(0)

    def clear(self) -> None:
        self._files.clear()
        self._memory = 0

    def _opened(self, name: Name, opening: asyncio.Future[StoredFile]) -> None:
        failed = opening.cancelled() or opening.exception()
        if isinstance(failed, Exception):
            # Its frames would hold the file open until the next garbage collection.
            traceback.clear_frames(failed.__traceback__)
        if self._opening.get(name) is not opening:
            return
        self.forget(name)
        if not failed:
            file = self._files[name] = opening.result()
            self._memory += len(file.data or b"")
            while len(self._files) > self._capacity or self._memory > _MEMORY_BUDGET:
                self.forget(next(iter(self._files)))

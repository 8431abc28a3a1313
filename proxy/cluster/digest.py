"""Who holds what, in two to four bytes for each file.

A digest is a cuckoo filter (Fan, Andersen, Kaminsky and Mitzenmacher, "Cuckoo Filter: Practically Better
Than Bloom"). It allows removals, and errs for about one absent file in ten thousand. Its owner alone runs the
algorithm: peers mirror the table, and are sent the slots that changed.
"""

import asyncio
import random
import secrets
import sys
from array import array

from xxhash import xxh3_64_intdigest

from proxy.cluster.messages import DigestUpdate
from proxy.store.index import Index
from proxy.store.names import SHARDS, Name

_BUCKET = 4
_FEWEST_BUCKETS = 512
_LOAD_WHEN_BUILT = 0.65
_MOST_LOAD = 0.92
_MOST_KICKS = 500
_CHANGES_KEPT = 100_000


class Digest:
    def __init__(self, slots: "array[int]") -> None:
        self.slots = slots
        self._buckets = len(slots) // _BUCKET

    @classmethod
    def for_files(cls, count: int) -> "Digest":
        buckets = max(int(count / _LOAD_WHEN_BUILT / _BUCKET), _FEWEST_BUCKETS)
        return cls(array("H", bytes(2 * _BUCKET * buckets)))

    def holds(self, hashed: int) -> bool:
        mark, one, other = self._places(hashed)
        return mark in self.slots[one : one + _BUCKET] or mark in self.slots[other : other + _BUCKET]

    def add(self, hashed: int, changed: "array[int]") -> bool:
        """False if the table is too full, in which case some file has dropped out of it."""
        mark, one, other = self._places(hashed)
        if self._swap(one, 0, mark, changed):
            return True
        for _ in range(_MOST_KICKS):
            if self._swap(other, 0, mark, changed):
                return True
            slot = other + random.randrange(_BUCKET)
            mark, self.slots[slot] = self.slots[slot], mark
            changed.append(slot)
            other = self._alternative(other // _BUCKET, mark) * _BUCKET
        return False

    def remove(self, hashed: int, changed: "array[int]") -> None:
        mark, one, other = self._places(hashed)
        if not self._swap(one, mark, 0, changed):
            self._swap(other, mark, 0, changed)

    def _swap(self, first: int, old: int, new: int, changed: "array[int]") -> bool:
        bucket = self.slots[first : first + _BUCKET]
        if old not in bucket:
            return False
        slot = first + bucket.index(old)
        self.slots[slot] = new
        changed.append(slot)
        return True

    def _places(self, hashed: int) -> tuple[int, int, int]:
        mark, bucket = hashed & 0xFFFF or 1, (hashed >> 16) % self._buckets
        return mark, bucket * _BUCKET, self._alternative(bucket, mark) * _BUCKET

    def _alternative(self, bucket: int, mark: int) -> int:
        """Its own inverse for any number of buckets, which XOR is not."""
        return (mark * 0x5BD1E995 - bucket) % self._buckets


def hash_of(name: Name) -> int:
    return xxh3_64_intdigest(name)


class OwnDigest:
    """Follows an index."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._digest: Digest | None = None
        self._edition = 0
        self._changed = array("I")
        self._changes_dropped = 0
        self._overflowed = False
        self._next: Digest | None = None
        self._shards_in_next = 0
        index.watcher = self._note

    @property
    def version(self) -> str | None:
        return _version(self._edition, self._changes_dropped + len(self._changed))

    async def maintain(self) -> None:
        """Build a table of a fitting size if there is none. The index must be loaded."""
        count = len(self._index)
        if self._digest and not self._overflowed:
            size = len(self._digest.slots)
            if count < _MOST_LOAD * size and (4 * count > size or size == _FEWEST_BUCKETS * _BUCKET):
                return
        self._next, self._shards_in_next = Digest.for_files(count), 0
        self._overflowed = False
        for shard in range(SHARDS):
            names, self._shards_in_next = list(self._index.names_in(shard)), shard + 1
            for name in names:
                self._overflowed |= not self._next.add(hash_of(name), array("I"))
            await asyncio.sleep(0)
        self._digest, self._next = self._next, None
        self._edition, self._changed, self._changes_dropped = secrets.randbits(62), array("I"), 0

    def update_from(self, edition: int, changes: int) -> DigestUpdate | None:
        if self._digest is None:
            return None
        table, latest = self._digest.slots, self._changes_dropped + len(self._changed)
        if edition != self._edition or not self._changes_dropped <= changes <= latest:
            return DigestUpdate(self._edition, latest, _packed(table))
        slots = array("I", set(self._changed[changes - self._changes_dropped :]))
        values = array("H", map(table.__getitem__, slots))
        return DigestUpdate(self._edition, latest, None, _packed(slots), _packed(values))

    def _note(self, name: Name, is_held: bool) -> None:
        if self._next and name[0] < self._shards_in_next:
            self._overflowed |= not _change(self._next, name, is_held, array("I"))
        # A table that is too full would only churn until the next is ready.
        if self._digest and not (is_held and self._overflowed):
            fitted = _change(self._digest, name, is_held, self._changed)
            self._overflowed |= not fitted and not self._next
            if len(self._changed) > 2 * _CHANGES_KEPT:
                del self._changed[:_CHANGES_KEPT]
                self._changes_dropped += _CHANGES_KEPT


class Mirror:
    """A peer's digest."""

    def __init__(self) -> None:
        self.edition = self.changes = 0
        self._digest: Digest | None = None

    @property
    def version(self) -> str | None:
        return _version(self.edition, self.changes)

    @property
    def size(self) -> int:
        return 2 * len(self._digest.slots) if self._digest else 0

    def holds(self, hashed: int) -> bool:
        return self._digest is not None and self._digest.holds(hashed)

    def apply(self, update: DigestUpdate) -> None:
        """Raises ValueError for an update that does not fit; the next one will then be whole."""
        known, self.edition = self.edition, 0
        if update.table is not None:
            if not update.table or len(update.table) % (2 * _BUCKET):
                raise ValueError("a digest is whole buckets")
            self._digest = Digest(_unpacked("H", update.table))
        elif self._digest is None or update.edition != known:
            raise ValueError("these are changes to another digest")
        slots, table = _unpacked("I", update.slots), self._digest.slots
        if max(slots, default=0) >= len(table):
            raise ValueError("a change lies outside the digest")
        for slot, value in zip(slots, _unpacked("H", update.values), strict=True):
            table[slot] = value
        self.edition, self.changes = update.edition, update.changes


def _version(edition: int, changes: int) -> str | None:
    return f"{edition:x}.{changes}" if edition else None


def _change(digest: Digest, name: Name, is_held: bool, changed: "array[int]") -> bool:
    if is_held:
        return digest.add(hash_of(name), changed)
    digest.remove(hash_of(name), changed)
    return True


def _packed(numbers: "array[int]") -> bytes:
    return _little_endian(numbers).tobytes()


def _unpacked(code: str, data: bytes) -> "array[int]":
    return _little_endian(array(code, data))


def _little_endian(numbers: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        numbers = numbers[:]
        numbers.byteswap()
    return numbers

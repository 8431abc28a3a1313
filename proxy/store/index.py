"""Which files the cache holds, how large they are, and in what order they were last used.

It is split like the directory, so that no dictionary grows large enough for its resizing to hold up the
event loop, and so that a start can load it piece by piece.
"""

import heapq
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter

from proxy.store.names import SHARDS, Name

PAGE = 4096
_SIZE_BITS = 32
_SIZE_MASK = (1 << _SIZE_BITS) - 1

Shard = OrderedDict[Name, int]
"""Least recently used first. A value packs the time of last use, in µs, above the size in pages."""


def on_disk(size: int) -> int:
    """The space that a file of this size takes up."""
    return -(-size // PAGE) * PAGE


def make_shard(files: Iterable[tuple[int, Name, int]]) -> Shard:
    """From each file's time of last use in µs, its name and its size."""
    return OrderedDict(
        (name, used << _SIZE_BITS | on_disk(size) // PAGE) for used, name, size in sorted(files)
    )


class Index:
    def __init__(self) -> None:
        self._shards: list[Shard] = [OrderedDict() for _ in range(SHARDS)]
        self._pinned: list[dict[Name, int]] = [{} for _ in range(SHARDS)]
        self._latest_use = 0
        self.size = 0
        self.pinned_size = 0
        self.watcher: Callable[[Name, bool], None] | None = None
        """Told of each file that comes or goes once its shard is loaded, and whether it is now held."""

    def __len__(self) -> int:
        return sum(map(len, self._shards)) + sum(map(len, self._pinned))

    def __contains__(self, name: Name) -> bool:
        return name in self._shards[name[0]] or name in self._pinned[name[0]]

    def names_in(self, shard: int) -> Iterable[Name]:
        return itertools.chain(self._shards[shard], self._pinned[shard])

    def pinned_in(self, shard: int) -> Iterable[Name]:
        return self._pinned[shard]

    def load(self, number: int, shard: Shard) -> None:
        """Take in a shard as it was found on the disk."""
        self._shards[number] = shard
        self.size += sum(value & _SIZE_MASK for value in shard.values()) * PAGE
        self._latest_use = max(self._latest_use, next(reversed(shard.values()), 0) >> _SIZE_BITS)

    def add(self, name: Name, size: int) -> None:
        was_pinned = name in self._pinned[name[0]]
        is_new = not self._take_out(name)
        self._append(name, on_disk(size) // PAGE)
        self.size += on_disk(size)
        if was_pinned:
            self.pin(name)
        if is_new and self.watcher:
            self.watcher(name, True)

    def touch(self, name: Name) -> None:
        shard = self._shards[name[0]]
        if (value := shard.get(name)) is not None:
            self._latest_use += 1
            shard[name] = self._latest_use << _SIZE_BITS | value & _SIZE_MASK
            shard.move_to_end(name)

    def remove(self, name: Name) -> bool:
        was_held = self._take_out(name)
        if was_held and self.watcher:
            self.watcher(name, False)
        return was_held

    def size_of(self, name: Name) -> int:
        value = self._shards[name[0]].get(name) or self._pinned[name[0]].get(name) or 0
        return (value & _SIZE_MASK) * PAGE

    def pin(self, name: Name) -> None:
        """Keep a file from eviction."""
        if (value := self._shards[name[0]].pop(name, None)) is not None:
            self._pinned[name[0]][name] = value & _SIZE_MASK
            self.pinned_size += (value & _SIZE_MASK) * PAGE

    def unpin(self, name: Name) -> None:
        if (pages := self._pinned[name[0]].pop(name, None)) is not None:
            self.pinned_size -= pages * PAGE
            self._append(name, pages)

    def oldest(self) -> Iterator[tuple[Name, int]]:
        """Name and size of the files that may go, least recently used first. Change none meanwhile."""
        merged = heapq.merge(*(shard.items() for shard in self._shards if shard), key=itemgetter(1))
        return ((name, (value & _SIZE_MASK) * PAGE) for name, value in merged)

    def shrink_to(self, size: int) -> list[Name]:
        """Take out the least recently used files until the rest fit, and return them."""
        victims, excess = [], self.size - size
        if excess > 0:
            for name, freed in self.oldest():
                victims.append(name)
                if (excess := excess - freed) <= 0:
                    break
        for name in victims:
            self.remove(name)
        return victims

    def _append(self, name: Name, pages: int) -> None:
        self._latest_use += 1
        self._shards[name[0]][name] = self._latest_use << _SIZE_BITS | pages

    def _take_out(self, name: Name) -> bool:
        size = self.size_of(name)
        if self._pinned[name[0]].pop(name, None) is not None:
            self.pinned_size -= size
        elif self._shards[name[0]].pop(name, None) is None:
            return False
        self.size -= size
        return True

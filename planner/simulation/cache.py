"""The daemon's store, without the bytes."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from planner.policy.keeping import Worth, make_room

Name = TypeVar("Name", bound=Hashable)


class Cache(Generic[Name]):
    def __init__(self, limit: int) -> None:
        self.sizes: OrderedDict[Name, int] = OrderedDict()
        """Least recently used first."""
        self._free = limit

    def touch(self, name: Name) -> bool:
        """Use a file, if it is there."""
        if held := name in self.sizes:
            self.sizes.move_to_end(name)
        return held

    def offer(
        self, name: Name, size: int, worth: Worth = None, worth_of: Callable[[Name], Worth] = lambda _: None
    ) -> list[Name] | None:
        """Store a new file and return those that went for it, or return None if it is not stored."""
        oldest = ((held, held_size, worth_of(held)) for held, held_size in self.sizes.items())
        room = make_room(size - self._free, worth, oldest)
        for spared in room.spare:
            self.sizes.move_to_end(spared)
        if not room.store:
            return None
        self._free += sum(map(self.sizes.pop, room.evict)) - size
        self.sizes[name] = size
        return room.evict

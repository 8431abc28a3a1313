"""Keeping the allocator and the garbage collector off the path of requests."""

import ctypes
import gc
import sys
import time

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_NEVER = 2**30
_GROWTH = 1.5
_AT_LEAST_EVERY = 3600


def reuse_freed_memory() -> None:
    """By default glibc gives each freed chunk of a body back, and a miss pays to fault it in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 2 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)


class FullCollections:
    """Python's own rule runs one every second under a large working set, each for 100 ms and to no gain.

    What passes through the node's caches looks like growth to it. This goes by real growth.
    """

    def __init__(self) -> None:
        gc.freeze()
        gc.set_threshold(*gc.get_threshold()[:2], _NEVER)
        self._note()

    def run_if_due(self) -> None:
        if sys.getallocatedblocks() > _GROWTH * self._blocks or time.monotonic() > self._due:
            gc.collect()
            self._note()

    def _note(self) -> None:
        self._blocks, self._due = sys.getallocatedblocks(), time.monotonic() + _AT_LEAST_EVERY

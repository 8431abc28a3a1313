"""What a process asks of libc and the kernel, where Python has no call for it."""

import ctypes
import os
import signal

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_libc = ctypes.CDLL(None)


def die_with(parent: int) -> None:
    """Called in a child. From now on the kernel ends it with its parent, even on `kill -9`."""
    _libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:  # The parent went before the tie was made.
        os._exit(1)


def reuse_freed_memory() -> None:
    """By default glibc gives each freed chunk of a body back, and a miss pays to fault it in again."""
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 2 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)

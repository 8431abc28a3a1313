"""Seconds since the epoch, on a clock that setting the system's time does not move."""

import time

# CLOCK_BOOTTIME goes on through a suspend, so copies age then too.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_epoch_offset = time.time() - time.clock_gettime(_STEADY)


def now() -> float:
    return time.clock_gettime(_STEADY) + _epoch_offset

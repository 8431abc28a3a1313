"""The daemon's messages."""

import logging
import os
import time

_QUIET_SECONDS = 10


def set_up_logging(level: str) -> None:
    # The journal adds its own timestamps.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=level.upper(), format=f"{stamp}%(levelname)s %(message)s")
    logging.captureWarnings(True)


class Throttled:
    """Says each kind of message at most once in ten seconds: a fault under load must not flood the log."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._said: dict[str, tuple[float, int]] = {}

    def warning(self, message: str, *arguments: object) -> None:
        quiet_until, withheld = self._said.get(message, (0.0, 0))
        if (now := time.monotonic()) < quiet_until:
            self._said[message] = (quiet_until, withheld + 1)
            return
        self._said[message] = (now + _QUIET_SECONDS, 0)
        self._logger.warning(message + (f" (and {withheld} more like it)" if withheld else ""), *arguments)

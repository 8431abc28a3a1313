"""The daemon's messages."""

import logging
import time

from proxy import systemd

_QUIET_SECONDS = 10
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class _ForJournal(logging.Formatter):
    """The journal adds the time itself, and reads each line's priority from its start."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).split("\n"))


def set_up_logging(level: str) -> None:
    handler = logging.StreamHandler()
    is_journal = systemd.logs_to_journal()
    handler.setFormatter(
        _ForJournal() if is_journal else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=level.upper(), handlers=[handler])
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

"""Small files that carry what a node has learned across a restart."""

import contextlib
import logging
import os
from pathlib import Path

from proxy.logs import Throttled
from proxy.settings import Settings
from proxy.store.index import on_disk
from proxy.store.store import Store

log = Throttled(logging.getLogger(__name__))


def state_directory(settings: Settings) -> Path:
    return settings.state_dir or Path(os.environ.get("STATE_DIRECTORY") or settings.cache.dir / "state")


class StateFile:
    """Replaced whole or not at all. Inside the cache directory it counts against the cache's size."""

    def __init__(self, path: Path, store: Store) -> None:
        self.path = path
        self._store = store
        self._counted = path.is_relative_to(store.directory.path)
        self._size = 0

    def read(self) -> bytes | None:
        """Blocks. Call it once, before any write."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            log.warning("cannot read %s: %s", self.path, error.strerror)
            return None
        self._size = on_disk(len(data)) * self._counted
        self._store.count(self._size)
        return data

    async def write(self, data: bytes) -> bool:
        size = on_disk(len(data)) * self._counted
        if size and not self._store.reserve(size):
            return False
        written = await self._store.on_disk(self._replace, data)
        if written:
            size, self._size = self._size, size
        self._store.release(size)
        return written

    def _replace(self, data: bytes) -> None:
        draft = self.path.with_suffix(".new")
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.rename(self.path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise

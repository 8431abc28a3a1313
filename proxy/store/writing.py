"""The blocking half of writing a file: beside the cache first, then renamed into it."""

import contextlib
import os
import time
from collections.abc import Sequence

from proxy.bodies import Descriptor
from proxy.store import layout
from proxy.store.reading import StoredFile, seal

_MAX_BUFFERS = 512


class Draft:
    """An unfinished file. Once a step has failed every later one does too, so no file can have a hole."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._checksummer = layout.Checksummer()
        self._intact = True
        self.length = 0
        self.file: Descriptor | None = None

    def append(self, chunks: Sequence[bytes]) -> None:
        self._write(chunks)
        for chunk in chunks:
            self._checksummer.update(chunk)
            self.length += len(chunk)

    def copy(self, source: StoredFile) -> None:
        for number in range(layout.block_count(source.length)):
            self.append([source.read_block(number)])

    def finish(self, record: bytes, destination: str) -> None:
        """There is no fsync: a file torn by a power cut fails its checksums and is fetched again."""
        file = self._write([layout.trailer(self.length, self._checksummer.digest(), record)])
        sealed = seal(time.time_ns())
        os.utime(file.fd, ns=(sealed, sealed))
        try:
            os.rename(self._path, destination)
        except FileNotFoundError:
            os.makedirs(os.path.dirname(destination), mode=0o700, exist_ok=True)
            os.rename(self._path, destination)

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._path)

    def _write(self, chunks: Sequence[bytes]) -> Descriptor:
        if not self._intact:
            raise OSError("an earlier write failed")
        self._intact = False
        if self.file is None:
            self.file = self._create()
        for first in range(0, len(chunks), _MAX_BUFFERS):
            batch = chunks[first : first + _MAX_BUFFERS]
            written, size = os.writev(self.file.fd, batch), sum(map(len, batch))
            while written < size:
                written += os.write(self.file.fd, b"".join(batch)[written:])
        self._intact = True
        return self.file

    def _create(self) -> Descriptor:
        flags = os.O_RDWR | os.O_CREAT | os.O_TRUNC | getattr(os, "O_NOATIME", 0)
        try:
            return Descriptor(os.open(self._path, flags, 0o600))
        except FileNotFoundError:  # someone emptied the cache with rm
            os.makedirs(os.path.dirname(self._path), mode=0o700, exist_ok=True)
            return Descriptor(os.open(self._path, flags, 0o600))

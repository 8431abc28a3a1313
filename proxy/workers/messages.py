"""What the owner and a worker tell each other, over a socket pair that no other process has."""

import asyncio
import pickle
import socket
from dataclasses import dataclass, field
from typing import Any

from proxy.access import Access
from proxy.metrics import Counts
from proxy.rules.head import Head
from proxy.serve.access_log import Entry
from proxy.settings import Settings
from proxy.store.names import Name

RELAY_HEADER = "reelmesh-worker"
"""On a request that a worker passes on: its pass, the viewer's address and, for a slice, the version."""


@dataclass(frozen=True)
class Rules:
    """Sent at the start and after each reload. Certificates cannot travel, so a worker reads those itself."""

    settings: Settings
    access: Access


@dataclass(frozen=True)
class Brief:
    name: str
    rules: Rules
    trusted_since: int
    viewer_fds: list[int]
    tls_fds: list[int]
    owner_address: bytes
    owner_pass: str


@dataclass(slots=True)
class Served:
    """Hits on one file or range, with the first viewer's request."""

    host: str
    target: str
    fields: dict[str, str]
    viewer: str
    head: Head
    sent: int = 0
    times: int = 0


@dataclass
class Report:
    connections: int
    counts: Counts
    log: list[Entry]
    served: list[Served]
    used: list[tuple[Name, bool]] = field(default_factory=list)
    """Files in the order of their use, and whether that is due to be written to the disk."""
    damaged: list[tuple[Name, tuple[str, float]]] = field(default_factory=list)
    """With what was wrong, and when that was seen."""


class Channel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def over(cls, end: socket.socket) -> "Channel":
        return cls(*await asyncio.open_unix_connection(sock=end))

    def send(self, message: Brief | Rules | Report) -> None:
        if not self._writer.is_closing():
            data = pickle.dumps(message)
            self._writer.writelines([len(data).to_bytes(4), data])

    @property
    def is_backed_up(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > 0

    async def receive(self) -> Any:
        """None once the other side has gone."""
        try:
            size = int.from_bytes(await self._reader.readexactly(4))
            return pickle.loads(await self._reader.readexactly(size))
        except (asyncio.IncompleteReadError, ConnectionError):
            return None

    async def close(self) -> None:
        self._writer.close()
        await asyncio.gather(self._writer.wait_closed(), return_exceptions=True)

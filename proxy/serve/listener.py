"""A listening socket and the connections that came through it."""

import asyncio
import os
import socket
import ssl
import time
from collections.abc import Callable

from proxy.serve.connection import Connection, Handler
from proxy.settings import Limits
from proxy.tasks import Tasks
from proxy.values import Address

BACKLOG = 4096


class CannotListen(Exception):
    pass


def bind(address: Address) -> socket.socket:
    try:
        family, *_, where = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(
            where, family=family, backlog=BACKLOG, dualstack_ipv6=address.host == "::"
        )
    except OSError as error:
        cause = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
        raise CannotListen(f"cannot listen at {address}: {cause}") from None


def url_of(listening: socket.socket, scheme: str = "http") -> str:
    host, port, *_ = listening.getsockname()
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


class Listener:
    def __init__(self, handler: Handler, limits: Callable[[], Limits], tasks: Tasks) -> None:
        self._handler, self._limits, self._tasks = handler, limits, tasks
        self._servers: list[asyncio.Server] = []
        self.connections: set[Connection] = set()

    async def serve(self, listening: socket.socket, tls: ssl.SSLContext | None = None) -> None:
        if not self._servers:
            self._tasks.every(0.5, self._check_deadlines, "checking deadlines")
        loop = asyncio.get_running_loop()
        server = await (
            loop.create_unix_server if listening.family == socket.AF_UNIX else loop.create_server
        )(
            lambda: Connection(self._handler, self._limits(), self._tasks, self.connections),
            sock=listening,
            backlog=BACKLOG,
            ssl=tls,
            ssl_handshake_timeout=self._limits().header_timeout if tls else None,
        )
        self._servers.append(server)

    async def drain(self, seconds: float) -> None:
        """Accept no more, let the answers under way finish for up to this long, and cut off the rest."""
        for server in self._servers:
            server.close()
        deadline = time.monotonic() + seconds
        while self.connections and time.monotonic() < deadline:
            for connection in list(self.connections):
                connection.wind_down()
            await asyncio.sleep(0.02)
        for connection in list(self.connections):
            connection.wire.cut_short(needs_reset=True)

    def _check_deadlines(self) -> None:
        now = time.monotonic()
        for connection in list(self.connections):
            connection.check_deadline(now)

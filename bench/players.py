"""Viewers that ask for segments at a player's pace, beside viewers that never read."""

import asyncio
import random
import resource
import socket
import time
from dataclasses import dataclass, field
from statistics import quantiles
from urllib.parse import urlsplit

import uvloop

from bench import servers
from bench.load import CLIENT_CORE, SERVER_CORE, connect, get, on_cores, origin_of, row, table
from bench.servers import Server

VIEWERS, STALLED = 2000, 200
VIDEOS, SEGMENTS, SEGMENT_SECONDS, SEGMENT_BYTES = 100, 15, 2, 500_000
STALLED_BYTES, HUGE_BYTES = 8_000_000, 10**10


@dataclass
class Tally:
    seconds: list[float] = field(default_factory=list)
    rebuffers: int = 0
    peak_memory: int = 0


class Viewer(asyncio.BufferedProtocol):
    """Counts a body's bytes without keeping them."""

    _scratch = bytearray(2**20)

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport

    def get(self, path: str, size: int) -> asyncio.Future[None]:
        self._head, self._missing, self._done = b"", size, asyncio.get_running_loop().create_future()
        self.transport.write(f"GET {path} HTTP/1.1\r\nHost: edge\r\n\r\n".encode())
        return self._done

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._scratch

    def buffer_updated(self, nbytes: int) -> None:
        if not self._head.endswith(b"\r\n\r\n"):
            self._head = bytes(self._scratch[: self._scratch.index(b"\r\n\r\n") + 4])
            if not self._head.startswith(b"HTTP/1.1 200"):
                self._done.set_exception(servers.CannotRun(self._head.decode()))
            nbytes -= len(self._head)
        self._missing -= nbytes
        if not self._missing:
            self._done.set_result(None)


async def watch(address: tuple[str, int], dice: random.Random, tally: Tally) -> None:
    """Plays once it has one segment, and keeps just one more in hand."""
    video = dice.randrange(VIDEOS)
    await asyncio.sleep(dice.uniform(0, 5 * SEGMENT_SECONDS))
    transport, viewer = await asyncio.get_running_loop().create_connection(Viewer, *address)
    runs_dry = None
    for number in range(SEGMENTS):
        asked = time.monotonic()
        await asyncio.wait_for(viewer.get(f"/{SEGMENT_BYTES}/{video}/{number}.ts", SEGMENT_BYTES), 60)
        now = time.monotonic()
        tally.seconds.append(now - asked)
        tally.rebuffers += runs_dry is not None and now > runs_dry
        runs_dry = max(runs_dry or now, now) + SEGMENT_SECONDS
        await asyncio.sleep(runs_dry - now - SEGMENT_SECONDS)
    transport.close()


async def audience(cache: Server) -> Tally:
    url, dice, tally = urlsplit(cache.url), random.Random(1), Tally()
    address, stalled = (url.hostname, url.port), []
    for number in range(STALLED):  # Each begins a miss of its own.
        stalled.append(socket.create_connection(address))
        stalled[-1].sendall(f"GET /{STALLED_BYTES}/{number}.ts HTTP/1.1\r\nHost: edge\r\n\r\n".encode())
        await asyncio.sleep(0.02)
    watching = asyncio.gather(*(watch(address, dice, tally) for _ in range(VIEWERS - STALLED)))
    while not watching.done():
        tally.peak_memory = max(tally.peak_memory, cache.resident_bytes())
        await asyncio.wait([watching], timeout=0.5)
    await watching
    for connection in stalled:
        connection.close()
    return tally


def peak_memory(server: Server) -> str:
    with open(f"/proc/{server.process.pid}/status") as status:
        return next(
            f"{int(line.split()[1]) * 1024 / 1e6:.0f} MB" for line in status if line.startswith("VmHWM")
        )


def main() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with origin_of(SEGMENT_BYTES, STALLED_BYTES, HUGE_BYTES) as origin:
        table("Cache", "Segments", "Rebuffers", "Median", "99th percentile", "Peak resident")
        for name, start in (("Reelmesh", servers.reelmesh), ("nginx", servers.nginx)):
            with on_cores(SERVER_CORE), start(origin.url) as cache, on_cores(CLIENT_CORE):
                tally = uvloop.run(audience(cache))
            times = (f"{1000 * quantiles(tally.seconds, n=100)[at]:.1f} ms" for at in (49, 98))
            row(name, f"{len(tally.seconds):,}", tally.rebuffers, *times, f"{tally.peak_memory / 1e6:.0f} MB")
        print()
        table("One object, through a cache of 2 GB", "Time", "Peak resident")
        with servers.reelmesh(origin.url, "--cache-size", "2GB") as node, connect(node.url) as connection:
            for size in (STALLED_BYTES, HUGE_BYTES):
                began = time.monotonic()
                get(connection, f"/{size}/film.ts")
                row(f"{size / 1e6:,.0f} MB", f"{time.monotonic() - began:.1f} s", peak_memory(node))


if __name__ == "__main__":
    main()

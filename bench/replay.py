"""Playing a simulator's trace against real servers."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import aiohttp
import uvloop

from planner.simulation.trace import Request

_AT_ONCE = 8


@dataclass
class Seen:
    relayed: int = 0
    """Bytes whose `Shard` header names another cache than the viewer's own."""
    first_bytes: list[float] = field(default_factory=list)


class Audience:
    def __init__(self, urls: Mapping[str, str], shards: Mapping[str, str] | None = None) -> None:
        """By node: where its viewers connect, and the address of its own shard."""
        self._urls, self._shards = urls, shards or {}
        self._playlists: set[str] = set()

    def hurry(self, requests: Sequence[Request]) -> None:
        """In order, as fast as they are answered."""

        async def viewer(session: aiohttp.ClientSession) -> None:
            for request in waiting:
                await self._ask(session, request, Seen())

        async def play() -> None:
            async with aiohttp.ClientSession(raise_for_status=True) as session:
                await asyncio.gather(*(viewer(session) for _ in range(_AT_ONCE)))

        waiting = iter(requests)
        uvloop.run(play())

    def pace(self, requests: Sequence[Request], seen: Seen) -> None:
        """Each at its own time."""

        async def play() -> None:
            offset = time.monotonic() - requests[0].time
            async with (
                aiohttp.ClientSession(raise_for_status=True) as session,
                asyncio.TaskGroup() as viewers,
            ):
                for request in requests:
                    await asyncio.sleep(request.time + offset - time.monotonic())
                    viewers.create_task(self._ask(session, request, seen))

        uvloop.run(play())

    async def _ask(self, session: aiohttp.ClientSession, request: Request, seen: Seen) -> None:
        video = self._urls[request.node] + request.video
        for playlist in (f"{video}master.m3u8", f"{video}{request.rung}/index.m3u8"):
            if playlist not in self._playlists:  # Once at each node, which is enough for its catalog.
                self._playlists.add(playlist)
                async with session.get(playlist) as answer:
                    await answer.read()
        began = time.perf_counter()
        async with session.get(f"{video}{request.rung}/{request.segment}.ts") as answer:
            size = len(await answer.content.readany())
            seen.first_bytes.append(time.perf_counter() - began)
            async for chunk in answer.content.iter_any():
                size += len(chunk)
        seen.relayed += size * (answer.headers.get("Shard") != self._shards.get(request.node))

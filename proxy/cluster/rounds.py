"""LinkShare's rounds: misses that have a choice of source wait a moment, to be ranked together."""

import asyncio

from planner.policy.sources import Miss
from proxy.cluster.members import Members
from proxy.metrics import Metrics


class Rounds:
    def __init__(self, members: Members, metrics: Metrics) -> None:
        self._members, self._metrics = members, metrics
        self._gathered: list[tuple[Miss, asyncio.Future[list[str]]]] = []

    async def rank(self, miss: Miss) -> list[str]:
        members = self._members
        if not (members.settings.round and members.selector.needs_round(miss)):
            return members.selector.rank(miss)
        loop = asyncio.get_running_loop()
        if not self._gathered:
            loop.call_later(members.settings.round, self._close_round)
        ranked: asyncio.Future[list[str]] = loop.create_future()
        self._gathered.append((miss, ranked))
        return await ranked

    def _close_round(self) -> None:
        waiting = [(miss, ranked) for miss, ranked in self._gathered if not ranked.done()]
        self._gathered = []
        self._metrics.round_size.observe(len(waiting))
        sources = self._members.selector.rank_round(miss for miss, _ in waiting)
        for miss, ranked in waiting:
            ranked.set_result(sources[miss.key])

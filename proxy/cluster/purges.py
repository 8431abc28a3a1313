"""Carrying purges to every node, and keeping purged or outdated copies from crossing between them."""

import asyncio
import logging
from collections.abc import Mapping

from proxy.cluster import messages
from proxy.cluster.digest import hash_of
from proxy.cluster.members import Members
from proxy.cluster.messages import PurgeNews, Seen
from proxy.cluster.peer import Peer, PeerFailed
from proxy.cluster.purge_log import PurgeLog
from proxy.fetch.purger import Purger
from proxy.recent import Recent
from proxy.rules.purges import Purge
from proxy.store.names import file_name
from proxy.store.state import StateFile
from proxy.tasks import Signal, Tasks

log = logging.getLogger(__name__)

_WAIT_FOR_PEERS = 3
"""Seconds. A peer that takes longer still purges; the operator is just not kept waiting for it."""


class Purges:
    def __init__(self, members: Members, purger: Purger, file: StateFile, tasks: Tasks) -> None:
        self._members, self._purger, self._file, self._tasks = members, purger, file, tasks
        self.log = PurgeLog(members.name)
        self._applying: list[list[Purge]] = []
        self._applied = Signal()
        self._outdated_before: Recent[str, float] = Recent(seconds=3600, most=20_000)
        try:
            if data := file.read():
                self.log.load(data)
        except ValueError as error:
            log.warning("%s is ignored, and purges are learned from peers again: %s", file.path, error)

    async def purge(self, purge: Purge) -> int:
        self.log.add(purge)
        here = self._start_applying([purge])
        await asyncio.gather(
            *(self._tell(peer) for peer in self._members.peers.values() if peer.answers_checks)
        )
        return await asyncio.shield(here)

    def hear(self, news: PurgeNews) -> None:
        if purges := self.log.hear(news):
            self._start_applying(purges)

    async def settled(self) -> None:
        while self._applying:
            await self._applied.wait()

    def is_held_elsewhere(self, key: str) -> bool:
        hashed = hash_of(file_name(key))
        return any(peer.digest.holds(hashed) for peer in self._members.peers.values())

    def note_outdated(self, before: Mapping[str, float]) -> None:
        for key, cutoff in before.items():
            self._outdated_before.put(key, cutoff)

    def is_outdated(self, key: str, received: float) -> bool:
        """Whether a copy is from before an encoder's restart that this node saw and the peer may not have."""
        return received < (self._outdated_before.get(key) or 0)

    def may_borrow(self, key: str, peer: Peer) -> bool:
        return not self.log.may_have_purged(key, peer.seen)

    def may_lend(self, key: str) -> bool:
        return not any(purge.covers(key) for purges in self._applying for purge in purges)

    async def _tell(self, peer: Peer) -> None:
        try:
            peer.seen = await peer.call(messages.PURGES, self.log.news_for(peer.seen), Seen, _WAIT_FOR_PEERS)
        except PeerFailed as failure:
            log.info("peer %s is %s, and will catch up on a purge later", peer.name, failure.health)

    def _start_applying(self, purges: list[Purge]) -> asyncio.Task[int]:
        self._applying.append(purges)
        return self._tasks.spawn(self._apply(purges), "purging")

    async def _apply(self, purges: list[Purge]) -> int:
        removed = 0
        for purge in purges:
            removed += await self._purger.apply(purge)
        self._applying.remove(purges)
        self._applied.notify()
        # Saved only when all is done, so that a crash leads to purging twice rather than never.
        if not self._applying:
            self.log.prune([peer.seen for peer in self._members.peers.values()])
            await self._file.write(self.log.dump())
        return removed

"""The cluster's parts, wired to each other and to the cache."""

import asyncio
import logging
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from proxy.active import Active
from proxy.cluster import messages
from proxy.cluster.borrowing import Borrower, Reason
from proxy.cluster.claims import Claims
from proxy.cluster.demand import Demand
from proxy.cluster.digest import OwnDigest
from proxy.cluster.files import ADVISED_SECRET_LENGTH, ClusterFiles
from proxy.cluster.following import Follower
from proxy.cluster.gossip import Gossip
from proxy.cluster.keeping import Admission
from proxy.cluster.lending import Lender, Make
from proxy.cluster.members import Members
from proxy.cluster.peer import Peer
from proxy.cluster.purges import Purges
from proxy.cluster.ranking import Ranking
from proxy.cluster.rounds import Rounds
from proxy.cluster.serving import PeerServer
from proxy.cluster.shares import Shares
from proxy.cluster.traffic import Traffic
from proxy.fetch.orders import Delivery, Order, Unavailable
from proxy.fetch.parts import CacheParts
from proxy.metrics import Metrics
from proxy.rules.head import Head
from proxy.rules.request import Request
from proxy.secrets import HOW_TO_MAKE
from proxy.serve.listener import Listener
from proxy.settings import Limits
from proxy.store.state import StateFile
from proxy.tasks import Tasks
from proxy.tls import Reloadable

log = logging.getLogger(__name__)

_CATCH_UP = 1
"""Seconds that a starting node waits to hear of the purges that it missed, before it serves viewers."""
_PEER_LIMITS = Limits()


class Cluster:
    def __init__(
        self,
        active: Active,
        files: ClusterFiles,
        parts: CacheParts,
        demand: Demand,
        state_file: Callable[[str], StateFile],
        tasks: Tasks,
        metrics: Metrics,
    ) -> None:
        self._files, self._store, self._demand, self._tasks = files, parts.store, demand, tasks
        self.members = members = Members(active, files, demand.counter, metrics)
        self.traffic = Traffic(members, metrics)
        self._purges = purges = Purges(members, parts.purger, state_file("purges.json"), tasks)
        self.digest = OwnDigest(parts.store.index)
        self._gossip = gossip = Gossip(members, self.digest, purges, self.traffic, demand.counter, tasks)
        claims, rounds = Claims(members), Rounds(members, metrics)
        self._borrower = borrower = Borrower(active, members, purges, parts, metrics)
        self.ranking = ranking = Ranking(
            members, rounds, claims, purges, borrower, parts.catalog, parts.store.index
        )
        self._lender = lender = Lender(active, parts, purges)
        server = PeerServer(
            members, gossip, claims, purges, lender, parts.catalog, metrics, self._child_asked
        )
        self._listener = Listener(server.handle, lambda: _PEER_LIMITS, tasks)
        self._tls = Reloadable(files.serving_tls) if files.serving_tls else None
        self.follower = Follower(
            members, Shares(active, members, parts), parts, state_file("plan.json"), tasks
        )

        parts.sources.rank = ranking.sources
        parts.means.admits = Admission(members, parts.store, parts.catalog, demand, metrics).admits
        parts.purger.spreader = purges

    async def start(self, sockets: Sequence[socket.socket]) -> None:
        if len(self._files.secret) < ADVISED_SECRET_LENGTH:
            log.warning("the cluster's secret is short enough to guess; %s", HOW_TO_MAKE)
        for listening in sockets:
            await self._listener.serve(listening, self._tls.context if self._tls else None)
        self._tasks.spawn(self._keep_digest(), "keeping the digest")
        self._tasks.spawn(self._gossip.take_stock(), "measuring traffic")
        self._gossip.watch_peers()
        with suppress(TimeoutError):
            async with asyncio.timeout(_CATCH_UP):
                await self._gossip.until_all_checked()
                await self._purges.settled()
        self.follower.adopt(self._files)

    def adopt(self, files: ClusterFiles) -> None:
        self.members.adopt(files)
        if self._tls and files.serving_tls:
            self._tls.replace(files.serving_tls)
        self._gossip.watch_peers()
        self.follower.adopt(files)

    def offer_encoding(self, spare_cpu: Callable[[], float], make: Make) -> None:
        self._gossip.spare_cpu, self._lender.make = spare_cpu, make

    async def borrow(self, name: str, order: Order) -> Delivery:
        """A copy from the peer of this name. Raises Unavailable."""
        return await self._borrower.borrow(self._usable(name, order), Reason.HINT, order)

    async def commission(self, name: str, order: Order, recipe: object, *, may_fetch: bool) -> Delivery:
        """A segment that the peer of this name transrates. Raises Unavailable if it will not."""
        reason = Reason.ADDED_RUNG if may_fetch else Reason.ORIGIN_RUNG
        return await self._borrower.borrow(
            self._usable(name, order), reason, order, msgspec.msgpack.encode(recipe)
        )

    async def is_nested(self, key: str) -> bool:
        """Whether any peer knows a multivariant playlist that names this one."""
        timeout = self.members.settings.timeout
        asked = (peer.call(messages.NESTED, key, bool, timeout) for peer in self.members.up())
        return True in await asyncio.gather(*asked, return_exceptions=True)

    async def drain(self, seconds: float) -> None:
        await self._listener.drain(seconds)

    async def close(self) -> None:
        await self.members.close()

    def _usable(self, name: str, order: Order) -> Peer:
        peer = self.members.peers.get(name)
        if peer is None or not self.ranking.may_ask(peer, order.request.resource.key):
            raise Unavailable(f"peer {name} cannot be asked")
        return peer

    async def _keep_digest(self) -> None:
        await self._store.loaded.wait()
        while True:
            await self.digest.maintain()
            await asyncio.sleep(0.25)

    def _child_asked(self, request: Request, head: Head, sent: int) -> None:
        """It counts as demand here, but its bytes are counted at the child, where the viewer is."""
        self._demand.note(request, head, 0)

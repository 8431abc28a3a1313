"""Each node asks every peer for its news once or twice a second. The same exchange is the health check."""

import asyncio
import logging
import random
import secrets
import time
from collections import deque
from collections.abc import Callable

from planner.policy.demand import DemandCounter, Views
from planner.policy.keeping import Keeping
from proxy import clock
from proxy.cluster import messages
from proxy.cluster.digest import OwnDigest
from proxy.cluster.members import Members
from proxy.cluster.messages import Report, SyncAsk
from proxy.cluster.peer import Health, Peer, PeerFailed
from proxy.cluster.purges import Purges
from proxy.cluster.traffic import Traffic
from proxy.tasks import Signal, Tasks

log = logging.getLogger(__name__)

_CHECK_TIMEOUT = 2
_BATCHES_OF_VIEWS = 8


class Gossip:
    def __init__(
        self,
        members: Members,
        digest: OwnDigest,
        purges: Purges,
        traffic: Traffic,
        demand: DemandCounter,
        tasks: Tasks,
    ) -> None:
        self._members, self._digest, self._purges = members, digest, purges
        self._traffic, self._demand, self._tasks = traffic, demand, tasks
        self._run = secrets.randbits(62)
        self._views: deque[tuple[int, list[Views]]] = deque(maxlen=_BATCHES_OF_VIEWS)
        self._views_heard: dict[Peer, int] = {}
        self._watching: dict[Peer, asyncio.Task[None]] = {}
        self._checked = Signal()
        self.spare_cpu: Callable[[], float] = float

    def watch_peers(self) -> None:
        """Call it whenever the members have changed."""
        peers = set(self._members.peers.values())
        for peer in self._watching.keys() - peers:
            self._watching.pop(peer).cancel()
            self._views_heard.pop(peer, None)
        for peer in peers - self._watching.keys():
            self._watching[peer] = self._tasks.spawn(self._watch(peer), f"watching peer {peer.name}")

    async def until_all_checked(self) -> None:
        while any(peer.health is Health.UNKNOWN for peer in self._watching):
            await self._checked.wait()

    def greet(self, name: str, ask: SyncAsk) -> None:
        """A peer that has just started asks us first. Asking back at once saves waiting for its turn."""
        peer = self._members.peers.get(name)
        if peer in self._watching and peer.health is Health.DOWN and not ask.edition:
            self._watching.pop(peer).cancel()
            self.watch_peers()

    async def take_stock(self) -> None:
        """Keeps what reports are made from up to date."""
        while True:
            self._traffic.measure()
            if news := self._demand.news():
                self._views.append((time.time_ns(), news))
            await asyncio.sleep(self._members.report_interval)

    def report(self, ask: SyncAsk) -> Report:
        after = ask.views_after
        return Report(
            self._run,
            self._members.topology.fingerprint,
            self._digest.update_from(ask.edition, ask.changes),
            self._purges.log.seen,
            self._purges.log.news_for(ask.seen),
            self._traffic.received,
            [(*hop, rate) for hop, rate in self._traffic.background.items()],
            [views for made, batch in self._views if after is not None and made > after for views in batch],
            self._views[-1][0] if self._views else 0,
            self.spare_cpu(),
        )

    async def _watch(self, peer: Peer) -> None:
        while True:
            await self._sync(peer)
            self._checked.notify()
            await asyncio.sleep(self._members.report_interval * random.uniform(0.8, 1))

    async def _sync(self, peer: Peer) -> None:
        members, asked = self._members, time.monotonic()
        wants_views = (
            members.settings.keeping is Keeping.LOCAL_GREEDY and peer.name in members.keeper.partners
        )
        ask = SyncAsk(
            peer.digest.edition,
            peer.digest.changes,
            self._purges.log.seen,
            self._views_heard.get(peer, 0) if wants_views else None,
        )
        try:
            report = await peer.call(
                messages.SYNC, ask, Report, max(_CHECK_TIMEOUT, members.settings.timeout)
            )
            if report.digest:
                peer.digest.apply(report.digest)
        except PeerFailed as failure:
            peer.failed_check(failure.health)
        except ValueError:
            peer.failed_check(Health.INVALID)
        else:
            peer.round_trip = time.monotonic() - asked
            members.selector.observe_latency(peer.name, peer.round_trip)
            self._take_in(peer, report)

    def _take_in(self, peer: Peer, report: Report) -> None:
        members, now = self._members, time.monotonic()
        if report.topology not in (peer.topology, members.topology.fingerprint):
            log.warning("peer %s has another topology than this node", peer.name)
        peer.topology, peer.seen, peer.spare = report.topology, report.seen, report.spare
        self._purges.hear(report.purges)
        members.loads.report(peer.name, report.received, now)
        for one, other, rate in report.background:
            if (one, other) not in self._traffic.background:
                members.loads.report_background((one, other), rate, now)
        self._demand.hear(report.views, clock.now())
        self._views_heard[peer] = report.views_until
        peer.passed_check(report.run)

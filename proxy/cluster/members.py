"""The cluster as this node's files describe it, and the policies that are made from those."""

import random

import aiohttp

from planner.model.plan import Plan
from planner.policy.demand import DemandCounter
from planner.policy.keeping import Keeper
from planner.policy.links import LinkLoads
from planner.policy.sources import SourceSelector
from proxy.active import Active
from proxy.cluster.digest import hash_of
from proxy.cluster.files import ClusterFiles
from proxy.cluster.peer import Line, Peer
from proxy.fetch.client import plain_session
from proxy.metrics import Metrics
from proxy.settings import Cluster
from proxy.store.names import Name

_DNS_LIFETIME = 5
_CONNECTIONS_PER_PEER = 1024


class Members:
    def __init__(self, active: Active, files: ClusterFiles, demand: DemandCounter, metrics: Metrics) -> None:
        self.name = active.name
        self.peers: dict[str, Peer] = {}
        self.line = Line(self.name, files.secret)
        self.plan: Plan | None = None
        self._active, self._demand, self._metrics = active, demand, metrics
        self._sessions: list[aiohttp.ClientSession] = []
        self.adopt(files)

    @property
    def settings(self) -> Cluster:
        assert self._active.settings.cluster
        return self._active.settings.cluster

    @property
    def report_interval(self) -> float:
        return 0.5 if len(self.peers) <= 16 else 1.0

    def adopt(self, files: ClusterFiles) -> None:
        """A peer whose name and URL stay keeps all that is known of it."""
        self.topology = files.topology
        self.line.secret = files.secret
        if not self._sessions or files.asking_tls:
            self._open_session(files)
        known = {(peer.name, peer.url.text): peer for peer in self.peers.values()}
        self.peers = {
            name: known.get((name, url.text)) or Peer(name, url, self.line, self._metrics)
            for name, url in files.urls.items()
        }
        self.loads = LinkLoads(self.topology, self.name)
        self.follow(self.plan)

    def follow(self, plan: Plan | None) -> None:
        settings, self.plan = self.settings, plan
        self.selector = SourceSelector(
            settings.selection,
            self.loads,
            random.Random(),
            reserve=settings.reserve,
            gamma=settings.gamma,
            flows=plan.routing.flows if plan and plan.routing else (),
        )
        placement = plan.placement if plan else None
        self.keeper = Keeper(settings.keeping, self.topology, self.name, self._demand, placement)

    def up(self) -> list[Peer]:
        return [peer for peer in self.peers.values() if peer.is_up]

    def holders(self, name: Name) -> list[Peer]:
        """The peers that are up and whose digests list a file."""
        hashed = hash_of(name)
        return [peer for peer in self.peers.values() if peer.digest.holds(hashed) and peer.is_up]

    async def close(self) -> None:
        for session in self._sessions:
            await session.close()

    def _open_session(self, files: ClusterFiles) -> None:
        """Earlier sessions stay open, for the transfers that they carry."""
        connector = aiohttp.TCPConnector(
            limit=0,
            limit_per_host=_CONNECTIONS_PER_PEER,
            ttl_dns_cache=_DNS_LIFETIME,
            ssl=files.asking_tls or True,
        )
        self.line.session = plain_session(connector, aiohttp.ClientTimeout())
        self._sessions.append(self.line.session)

"""One origin fetch for the whole cluster: the node that a key hashes to says who makes it."""

from planner.policy.hashing import rendezvous
from proxy.cluster import messages
from proxy.cluster.members import Members
from proxy.cluster.messages import Claim
from proxy.cluster.peer import Peer, PeerFailed
from proxy.recent import Recent

_CLAIM_LIFETIME = 10
"""Seconds. It outlasts the delay of digests, so a copy that is too new for them is found this way too."""


class Claims:
    def __init__(self, members: Members) -> None:
        self._members = members
        self._granted: Recent[str, str] = Recent(_CLAIM_LIFETIME, most=50_000)

    def grant(self, claim: Claim, asker: str) -> str:
        fetcher = self._granted.get(claim.what)
        if fetcher is None or fetcher == asker or fetcher in claim.failed:
            self._granted.put(claim.what, fetcher := asker)
        return fetcher

    async def fetcher(self, claim: Claim) -> Peer | None:
        """The peer that is fetching it already; None if this node should, or if no answer comes quickly."""
        members = self._members
        home = rendezvous(claim.what, [members.name, *(peer.name for peer in members.up())])
        if home == members.name:
            return members.peers.get(self.grant(claim, members.name))
        peer = members.peers[home]
        try:
            return members.peers.get(await peer.call(messages.CLAIM, claim, str, members.settings.timeout))
        except PeerFailed as failure:
            peer.kept_viewer_waiting(failure.health)
            return None

"""What a node says of its cluster: in `status`, and as gauges."""

import math
from collections.abc import Callable, Mapping

from planner.model.plan import Plan
from planner.model.topology import Topology
from proxy import clock
from proxy.cluster.cluster import Cluster
from proxy.cluster.following import PlanProgress
from proxy.cluster.members import Members
from proxy.cluster.peer import Peer
from proxy.metrics import Labels, Metrics
from proxy.store.store import Store

_FAILURES_SHOWN = 5


def describe_cluster(cluster: Cluster, store: Store, metrics: Metrics) -> dict[str, object]:
    members, progress = cluster.members, cluster.follower.progress
    topology, utilization = members.topology, members.loads.utilization()
    links = topology.links if utilization else ()
    return {
        "topology": topology.fingerprint,
        "digest": cluster.digest.version,
        "selection": members.settings.selection,
        "keeping": members.settings.keeping,
        "merged": metrics.cluster_merged.total(),
        "rejected": metrics.peer_rejections.total(),
        "peers": [_describe_peer(peer, topology.fingerprint, metrics) for peer in members.peers.values()],
        "links": [
            {
                "from": hop[0],
                "to": hop[1],
                "rate": round(members.loads.load(hop)),
                "utilization": utilization[hop],
            }
            for link in links
            for hop in (link.ends, link.ends[::-1])
            if hop in utilization
        ],
        "map": _describe_map(topology, members.name),
        "plan": progress and _describe_plan(progress, store),
    }


def _describe_map(topology: Topology, node: str) -> dict[str, object]:
    """Where every pair of nodes is joined, only this node's own links say anything."""
    is_mesh = len(topology.links) >= math.comb(len(topology.nodes) - len(topology.origins), 2) > 1
    links = [
        link.ends for link in topology.links if node in link.ends or link.capacity < math.inf or not is_mesh
    ]
    return {"origins": [origin.name for origin in topology.origins], "links": links}


def _describe_peer(peer: Peer, own_topology: str, metrics: Metrics) -> dict[str, object]:
    return {
        "name": peer.name,
        "url": peer.url.text,
        "health": peer.health,
        "same_topology": peer.topology in (None, own_topology),
        "round_trip": peer.round_trip,
        "digest": peer.digest.version,
        "bytes_in": metrics.peer_bytes.total(peer=peer.name, direction="in"),
        "bytes_out": metrics.peer_bytes.total(peer=peer.name, direction="out"),
        "wrong_hints": metrics.wrong_hints.total(peer=peer.name),
    }


def _describe_plan(progress: PlanProgress, store: Store) -> dict[str, object]:
    return {
        "stage": progress.stage,
        "age": round(clock.now() - progress.made),
        "videos": progress.videos,
        "videos_held": len(progress.held),
        "videos_failed": len(progress.failed),
        "failures": list(progress.failed.values())[:_FAILURES_SHOWN],
        "planned_bytes": progress.planned_bytes,
        "held_bytes": store.index.pinned_size,
    }


def _utilization(members: Members) -> dict[Labels, float]:
    """Of all links that carry something, and of this node's own even when they are idle."""
    own = (
        link.ends for link in members.topology.neighbours[members.name].values() if link.capacity < math.inf
    )
    idle: dict[Labels, float] = {hop: 0 for ends in own for hop in (ends, ends[::-1])}
    return idle | {tuple(hop): part for hop, part in members.loads.utilization().items()}


def connect_gauges(cluster: Cluster, store: Store, metrics: Metrics) -> None:
    members = cluster.members

    def of_peers(read: Callable[[Peer], float]) -> Callable[[], Mapping[Labels, float]]:
        return lambda: {(name,): read(peer) for name, peer in members.peers.items()}

    def of_plan(
        read: Callable[[Plan, PlanProgress], Mapping[Labels, float]],
    ) -> Callable[[], Mapping[Labels, float]]:
        return lambda: (
            read(members.plan, cluster.follower.progress)
            if members.plan and cluster.follower.progress
            else {}
        )

    metrics.peer_up.read = of_peers(lambda peer: peer.is_up)
    metrics.peer_other_topology.read = of_peers(
        lambda p: p.topology not in (None, members.topology.fingerprint)
    )
    metrics.digest_size.read = lambda: sum(peer.digest.size for peer in members.peers.values())
    metrics.link_utilization.read = lambda: _utilization(members)
    metrics.plan_age.read = of_plan(lambda _, progress: {(): clock.now() - progress.made})
    metrics.plan_bytes.read = of_plan(
        lambda _, progress: {("planned",): progress.planned_bytes, ("held",): store.index.pinned_size}
    )
    metrics.plan_videos.read = of_plan(
        lambda _, p: {("planned",): p.videos, ("held",): len(p.held), ("failed",): len(p.failed)}
    )
    metrics.plan_splits.read = of_plan(
        lambda plan, _: {
            (s.destination, s.next_hop): s.fraction for s in (plan.routing.splits if plan.routing else ())
        }
    )
    metrics.plan_utilization.read = of_plan(
        lambda plan, _: {load.ends: load.utilization for load in (plan.routing.loads if plan.routing else ())}
    )

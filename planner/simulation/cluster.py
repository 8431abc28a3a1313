"""The event simulator. It moves time and bytes; every decision is made by `planner.policy`."""

import gc
import heapq
import itertools
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from planner.model.plan import Plan
from planner.model.topology import Topology
from planner.policy.demand import Segment
from planner.policy.hashing import rendezvous
from planner.policy.jccp import Way
from planner.policy.keeping import Keeping
from planner.policy.sources import Miss
from planner.simulation.network import Network
from planner.simulation.node import Directory, Node
from planner.simulation.reports import REPORT_INTERVAL, Reports
from planner.simulation.results import Result, Tally
from planner.simulation.setups import Conditions, Setup, Sharing
from planner.simulation.trace import Trace
from planner.simulation.transrating import Transrater

Reply = Callable[[float], None]
"""Told when a segment will be whole."""


class _Waiting(NamedTuple):
    miss: Miss
    size: int
    replies: list[Reply]


def simulate(
    topology: Topology, trace: Trace, setup: Setup, conditions: Conditions, plan: Plan | None = None
) -> Result:
    """Run a trace through a cluster that starts empty, but for what a plan puts there."""
    cluster = _Cluster(topology, trace, setup, conditions, plan if setup.follows_plan else None)
    gc.freeze()  # or every full collection walks the whole trace
    try:
        return cluster.run()
    finally:
        gc.unfreeze()


class _Cluster:
    def __init__(
        self, topology: Topology, trace: Trace, setup: Setup, conditions: Conditions, plan: Plan | None
    ) -> None:
        self._topology, self._trace, self._setup, self._conditions = topology, trace, setup, conditions
        self._has_peers = setup.sharing is Sharing.PEERS
        self._directory = Directory()
        self._nodes = {
            cache.name: Node(cache.name, topology, setup, conditions, plan, self._directory)
            for cache in topology.caches
        }
        self._network = Network(topology)
        self._reports = Reports(topology, self._nodes, self._network, setup)
        self._transrater = Transrater(topology, trace, self._nodes, self._directory, setup, conditions)
        self._segments = {
            (video, rung, position): Segment(video, sys.intern(str(rung)), position, of)
            for video, rungs in trace.library.items()
            for rung, sizes in rungs.items()
            for of in [max(sizes) + 1]
            for position in sizes
        }
        self._claims: dict[Segment, Node] = {}
        self._rounds: dict[Node, dict[Segment, _Waiting]] = {}
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._event_numbers = itertools.count()
        self._now = self._next_report = trace.requests[0].time
        self._tally = Tally(self._now)
        if plan:
            self._preload()

    def run(self) -> Result:
        requests = self._trace.requests
        first_measured = int(len(requests) * self._conditions.warm_up)
        counts_demand = self._setup.keeping is Keeping.LOCAL_GREEDY
        for number, (time, name, video, rung, position, size) in enumerate(requests):
            self._advance(time)
            if number == first_measured:
                self._tally = Tally(time)
                self._network.reset_counts()
            node, segment, tally = self._nodes[name], self._segments[video, rung, position], self._tally
            tally.bytes += size
            reply = partial(_note_delay, tally, time)
            if self._setup.sharing is Sharing.SHARDED:
                owner = self._nodes[rendezvous(segment.key, self._nodes)]
                if owner is not node:
                    self._get(owner, segment, size, partial(self._relay, owner, node, size, reply))
                    continue
            tally.local_hits += self._get(node, segment, size, reply)
            if counts_demand:  # After the miss has been judged, as in the daemon.
                node.demand.record(segment, size, time)
        self._advance(self._now + self._conditions.round)
        return self._tally.result(self._setup.name, self._topology, self._network, requests[-1].time)

    def _get(self, node: Node, segment: Segment, size: int, reply: Reply) -> bool:
        """Hit, join a fill, or start one. True for a hit."""
        held = node.cache.touch(segment)
        if node.fills.get(segment, -math.inf) > self._now:
            self._tally.merged += 1
            reply(node.fills[segment])
        elif held:
            reply(self._now)
            return True
        elif waiting := self._rounds.get(node, {}).get(segment):
            self._tally.merged += 1
            waiting.replies.append(reply)
        elif not (self._setup.transrating and self._transrate(node, segment, size, reply)):
            self._miss(node, segment, size, reply)
        return False

    def _miss(self, node: Node, segment: Segment, size: int, reply: Reply) -> None:
        if not self._has_peers:
            reply(self._from_origin(node, segment, size))
            return
        miss = Miss(segment, self._directory.holders(segment), 8 * size / REPORT_INTERVAL, segment.video)
        if not node.selector.needs_round(miss):
            self._fetch(node, segment, size, node.selector.rank(miss), [reply])
            return
        if node not in self._rounds:
            self._at(self._now + self._conditions.round, partial(self._close_round, node))
        self._rounds.setdefault(node, {})[segment] = _Waiting(miss, size, [reply])

    def _close_round(self, node: Node) -> None:
        waiting = self._rounds.pop(node)
        ranked = node.selector.rank_round(entry.miss for entry in waiting.values())
        for segment, entry in waiting.items():
            self._fetch(node, segment, entry.size, ranked[segment], entry.replies)

    def _fetch(
        self, node: Node, segment: Segment, size: int, sources: list[str], replies: list[Reply]
    ) -> None:
        done = self._walk(node, segment, size, sources)
        for reply in replies:
            reply(done)

    def _walk(self, node: Node, segment: Segment, size: int, sources: list[str]) -> float:
        for peer in map(self._nodes.__getitem__, sources[:-1]):
            if peer.name == node.parent:
                peer.demand.record(segment, 0, self._now)
                if segment not in peer.cache.sizes and peer.fills.get(segment, -math.inf) <= self._now:
                    self._walk(peer, segment, size, [peer.selector.origin])
            elif segment not in peer.cache.sizes:
                self._tally.wrong_hints += 1
                continue
            return self._from_peer(peer, node, segment, size)
        # Of the nodes that miss a segment at once, the first to claim it fetches for all.
        claimant = self._claims.get(segment, node)
        if self._can_stream(claimant, node, segment):
            self._tally.merged += 1
            return self._from_peer(claimant, node, segment, size)
        self._claims[segment] = node
        return self._from_origin(node, segment, size)

    def _can_stream(self, claimant: Node, node: Node, segment: Segment) -> bool:
        if claimant is node or self._topology.cost(claimant.name, node.name) == math.inf:
            return False
        unannounced = segment in claimant.cache.sizes and claimant.name not in self._directory.holders(
            segment
        )
        return unannounced or claimant.fills.get(segment, -math.inf) > self._now

    def _from_origin(self, node: Node, segment: Segment, size: int) -> float:
        done = self._send(node.selector.origin, node, size) + self._conditions.origin_latency
        return self._fill(node, segment, size, done, Way.ORIGIN)

    def _from_peer(self, peer: Node, node: Node, segment: Segment, size: int) -> float:
        peer.cache.touch(segment)
        done = self._pass(peer, node, size, peer.fills.get(segment, self._now))
        return self._fill(node, segment, size, done, Way.PEER, made=segment in peer.made)

    def _transrate(self, node: Node, segment: Segment, size: int, reply: Reply) -> bool:
        if not (job := self._transrater.start(node, segment, self._now)):
            return False
        self._tally.cpu += job.cpu
        self._at(self._now + job.cpu, job.settle)
        done = max(job.holder.fills.get(job.source, self._now), self._now)
        if job.way is Way.PEER_SOURCE_TRANSRATE:
            done = self._pass(job.holder, node, job.holder.cache.sizes[job.source], done)
        done += job.cpu
        if job.way is Way.PEER_TRANSRATE:
            done = self._pass(job.holder, node, size, done)
        reply(self._fill(node, segment, size, done, job.way, made=True))
        return True

    def _fill(
        self, node: Node, segment: Segment, size: int, done: float, way: Way, *, made: bool = False
    ) -> float:
        self._tally.fills[way] += 1
        node.fills[segment] = done
        node.offer(segment, size, self._now, made=made)
        return done

    def _relay(self, owner: Node, node: Node, size: int, reply: Reply, ready: float) -> None:
        reply(self._pass(owner, node, size, ready))

    def _pass(self, peer: Node, node: Node, size: int, ready: float) -> float:
        """When `node` has what `peer` has whole at `ready`, and streams meanwhile."""
        return max(self._send(peer.name, node, size), ready) + self._conditions.peer_latency

    def _send(self, source: str, node: Node, size: int) -> float:
        node.received[source] += size
        return self._network.send(source, node.name, size, self._now)

    def _preload(self) -> None:
        for (video, rung, position), segment in self._segments.items():
            for node in self._nodes.values():
                if node.keeper.is_planned(segment):
                    node.offer(segment, self._trace.library[video][rung][position], self._now)

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._event_numbers), action))

    def _advance(self, time: float) -> None:
        while self._events and self._events[0][0] <= time:
            self._now, _, action = heapq.heappop(self._events)
            action()
        self._now = time
        if time >= self._next_report:
            self._next_report = time + REPORT_INTERVAL
            self._directory.publish()
            self._reports.exchange(time)
            for node in self._nodes.values():
                node.fills = {segment: done for segment, done in node.fills.items() if done > time}
            self._claims = {segment: node for segment, node in self._claims.items() if segment in node.fills}


def _note_delay(tally: Tally, asked: float, done: float) -> None:
    tally.delays.append(done - asked)

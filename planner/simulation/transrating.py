"""Simulated ffmpeg jobs, chosen by JCCP and admitted by the nodes' budgets."""

from collections.abc import Callable, Mapping
from random import Random
from typing import NamedTuple

from planner.model.topology import Topology
from planner.policy.budget import Job, modelled_cost
from planner.policy.demand import Segment
from planner.policy.jccp import Holding, Order, Way, rank_ways
from planner.simulation.node import Directory, Node
from planner.simulation.setups import Conditions, Setup, Sharing
from planner.simulation.trace import Trace

_PIXELS_PER_BIT = 0.3
"""A frame's pixels for each bit per second: 720p at 3 Mb/s."""
_SPREAD = 0.15
"""Of the logarithm of a job's CPU time."""


class Started(NamedTuple):
    way: Way
    holder: Node
    source: Segment
    cpu: float
    settle: Callable[[], None]
    """To be called when the job ends."""


class Transrater:
    def __init__(
        self,
        topology: Topology,
        trace: Trace,
        nodes: Mapping[str, Node],
        directory: Directory,
        setup: Setup,
        conditions: Conditions,
    ) -> None:
        self._topology, self._trace, self._nodes, self._directory = topology, trace, nodes, directory
        self._has_peers = setup.sharing is Sharing.PEERS
        self._order = setup.transrating or Order.JCCP
        self._slowness = conditions.encoder_slowness
        self._random = Random(conditions.seed)

    def start(self, node: Node, segment: Segment, now: float) -> Started | None:
        """Start making a segment, unless a plain fetch ranks before every job that is admitted."""
        wanted, duration = int(segment.rung), self._trace.segment_duration
        ladder = {
            rung: Segment(segment.video, str(rung), segment.position, max(sizes) + 1)
            for rung, sizes in self._trace.library[segment.video].items()
            if rung >= wanted
        }
        if len(ladder) == 1:
            return None

        def job(rung: int) -> Job:
            return Job(duration, round(rung * _PIXELS_PER_BIT), round(wanted * _PIXELS_PER_BIT))

        own = [rung for rung, copy in ladder.items() if copy in node.cache.sizes and copy not in node.made]
        for step in rank_ways(
            wanted,
            Holding(node.name, own, spare=node.budget.spare(now)),
            self._peers(node, ladder, wanted) if self._has_peers else (),
            order=self._order,
            in_time=lambda rung: node.budget.in_time(node.predictor.predict(job(rung), now), duration, now),
            origin_cost=self._topology.origin_cost(node.name),
        ):
            if step.source is None or step.way is Way.PEER:
                break
            holder, source = self._nodes[step.source], ladder[step.rung]
            encoder = holder if step.way is Way.PEER_TRANSRATE else node
            if source in holder.cache.sizes and (run := self._run(encoder, job(step.rung), now)):
                holder.cache.touch(source)
                return Started(step.way, holder, source, *run)
        return None

    def _peers(self, node: Node, ladder: Mapping[int, Segment], wanted: int) -> list[Holding]:
        rungs: dict[str, list[int]] = {}
        for rung, copy in ladder.items():
            for name in self._directory.holders(copy) - {node.name}:
                if rung == wanted or copy not in self._nodes[name].made:
                    rungs.setdefault(name, []).append(rung)
        cost = self._topology.cost
        return [
            Holding(name, held, spare=self._nodes[name].reported_spare, cost=cost(name, node.name))
            for name, held in sorted(rungs.items())
        ]

    def _run(self, encoder: Node, job: Job, now: float) -> tuple[float, Callable[[], None]] | None:
        predicted = encoder.predictor.predict(job, now)
        if not encoder.budget.admit(predicted, job.duration, now):
            return None
        cpu = modelled_cost(job) * self._slowness * self._random.lognormvariate(0, _SPREAD)

        def settle() -> None:
            encoder.budget.settle(predicted, cpu, now + cpu, elapsed=cpu)
            encoder.predictor.learn(job, cpu, now + cpu)

        return cpu, settle

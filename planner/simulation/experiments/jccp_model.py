"""The JCCP paper's world: three nodes, whole videos of ten minutes, and encoding counted in Mb/s of output.

Every request is stored where it arrives, and only a node's own viewers refresh its LRU. So what the caches
hold does not depend on how requests are served, and all schemes choose among the same holdings.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from random import Random
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from planner.model.outcome import SolverFailed
from planner.policy.jccp import Holding, Step, Way, rank_ways
from planner.simulation.cache import Cache
from planner.simulation.trace import Request
from planner.simulation.workload import Workload

_NODES = ("a", "b", "c")
_RUNGS = (900_000, 1_100_000, 1_340_000, 1_640_000)
_DURATION = 600.0
_GAP = 0.01
_MEASURED = 2400
"""The last requests, which are those compared. An ILP over all of them takes too long."""


class Scheme(StrEnum):
    JCCP = "JCCP"
    CACHEPRO = "CachePro"
    COCACHE = "CoCache"
    OFFLINE = "offline optimum"


@dataclass(frozen=True)
class Case:
    storage: float = 0.2
    budget: float = 10
    rate: float = 8
    videos: int = 1000
    requests: int = 10_000
    seed: int = 1


class Outcome(NamedTuple):
    hit_ratio: float
    delay: float
    origin_bytes: float
    cost: float
    utilization: float


class _Arrival(NamedTuple):
    request: Request
    held: dict[str, list[int]]
    """The rungs of its video at each node."""


class _Choice(NamedTuple):
    step: Step
    delay: float
    cost: float
    encoder: str | None


def outcomes(case: Case, schemes: Sequence[Scheme]) -> dict[Scheme, Outcome]:
    world = _World(case)
    return {
        scheme: world.outcome(world.offline() if scheme is Scheme.OFFLINE else list(world.online(scheme)))
        for scheme in schemes
    }


class _World:
    def __init__(self, case: Case) -> None:
        self._budget = case.budget * 1e6
        random = Random(case.seed)
        self._delays: dict[tuple[str | None, str], float] = {}
        for node in _NODES:
            self._delays[node, node] = random.uniform(5, 10)
            self._delays[None, node] = random.uniform(100, 200)
        for one, other in itertools.combinations(_NODES, 2):
            self._delays[one, other] = self._delays[other, one] = random.uniform(20, 50)
        trace = Workload(
            videos=case.videos,
            local_taste=1,
            viewers=case.requests * len(_NODES),
            arrivals=case.rate / 60,
            rungs=_RUNGS,
            segments=1,
            segment_duration=_DURATION,
            seed=case.seed,
        ).trace(_NODES)
        caches = {node: Cache[tuple[str, int]](int(case.storage * trace.library_size())) for node in _NODES}
        self._arrivals = []
        for request in trace.requests:
            held = {node: [r for r in _RUNGS if (request.video, r) in caches[node].sizes] for node in _NODES}
            self._arrivals.append(_Arrival(request, held))
            if not caches[request.node].touch((request.video, request.rung)):
                caches[request.node].offer((request.video, request.rung), request.size)
        del self._arrivals[:-_MEASURED]

    def online(self, scheme: Scheme) -> Iterator[_Choice]:
        free = dict.fromkeys(_NODES, 0.0 if scheme is Scheme.COCACHE else self._budget)
        running: list[tuple[float, str, int]] = []
        for request, held in self._arrivals:
            while running and running[0][0] <= request.time:
                _, node, rung = heapq.heappop(running)
                free[node] += rung
            # The paper's Q, and one bit more: it admits a job that fits exactly.
            holdings = {
                node: Holding(
                    node,
                    held[node],
                    spare=free[node] - request.rung + 1,
                    cost=self._delays[node, request.node],
                )
                for node in _NODES
            }
            here = holdings.pop(request.node)
            peers = [] if scheme is Scheme.CACHEPRO else list(holdings.values())
            choice = self._choice(request, rank_ways(request.rung, here, peers)[0])
            if choice.encoder:
                free[choice.encoder] -= request.rung
                heapq.heappush(running, (request.time + _DURATION, choice.encoder, request.rung))
            yield choice

    def offline(self) -> list[_Choice]:
        """The cheapest schedule, within `_GAP`, for one who knows all requests in advance.

        Each request has a 0/1 variable for each way of encoding that beats its best plain fetch. For each
        node and each time that a job could start there, the jobs then running must fit the budget.
        """
        chosen: list[_Choice] = []
        jobs: list[tuple[int, _Choice]] = []
        for number, arrival in enumerate(self._arrivals):
            choices = sorted(self._choices(arrival), key=lambda choice: choice.cost)
            chosen.append(next(choice for choice in choices if not choice.encoder))
            best_at = {choice.encoder: choice for choice in reversed(choices)}
            jobs += [(number, choice) for choice in best_at.values() if choice.cost < chosen[-1].cost]
        if not jobs:
            return chosen
        entries = [(number, column, 1.0) for column, (number, _) in enumerate(jobs)]
        for node in _NODES:
            running: list[tuple[int, Request]] = []
            for column, (number, choice) in enumerate(jobs):
                if choice.encoder == node:
                    request = self._arrivals[number].request
                    running = [job for job in running if job[1].time + _DURATION > request.time]
                    running.append((column, request))
                    entries += [(len(chosen) + column, job, of.rung / self._budget) for job, of in running]
        rows, columns, values = zip(*entries, strict=True)
        # One more variable, fixed at 1, carries the cost of plain fetches, so that the gap is of the whole.
        costs = [choice.cost - chosen[number].cost for number, choice in jobs] + [sum(c.cost for c in chosen)]
        matrix = coo_array((values, (rows, columns)), shape=(len(chosen) + len(jobs), len(costs)))
        solution = milp(
            np.array(costs) / 1e9,
            constraints=LinearConstraint(matrix, ub=1),
            integrality=1,
            bounds=Bounds([0] * len(jobs) + [1], 1),
            options={"mip_rel_gap": _GAP},
        )
        if not solution.success:
            raise SolverFailed(f"the offline schedule: {solution.message}")
        for (number, choice), taken in zip(jobs, solution.x, strict=False):
            if taken > 0.5:
                chosen[number] = choice
        return chosen

    def outcome(self, choices: Sequence[_Choice]) -> Outcome:
        served = [(arrival.request, choice) for arrival, choice in zip(self._arrivals, choices, strict=True)]
        missed = [request.size for request, choice in served if choice.step.way is Way.ORIGIN]
        encoded = sum(request.rung * _DURATION for request, choice in served if choice.encoder)
        return Outcome(
            hit_ratio=1 - len(missed) / len(served),
            delay=sum(choice.delay for choice in choices) / len(served),
            origin_bytes=sum(missed),
            cost=sum(choice.cost for choice in choices),
            utilization=encoded
            / (len(_NODES) * self._budget * (served[-1][0].time - served[0][0].time + _DURATION)),
        )

    def _choices(self, arrival: _Arrival) -> Iterator[_Choice]:
        request = arrival.request
        steps = [Step(Way.ORIGIN, None, request.rung)]
        for node, rungs in arrival.held.items():
            here = node == request.node
            if request.rung in rungs:
                steps.append(Step(Way.LOCAL if here else Way.PEER, node, request.rung))
            elif above := Holding(node, rungs).nearest_above(request.rung):
                ways = [Way.LOCAL_TRANSRATE] if here else [Way.PEER_TRANSRATE, Way.PEER_SOURCE_TRANSRATE]
                steps += [Step(way, node, above) for way in ways]
        return (self._choice(request, step) for step in steps)

    def _choice(self, request: Request, step: Step) -> _Choice:
        delay = self._delays[step.source, request.node]
        moved = step.rung if step.way is Way.PEER_SOURCE_TRANSRATE else request.rung
        cost = 0.0 if step.source == request.node else delay * moved * _DURATION / 8
        encoder = step.source if step.way is Way.PEER_TRANSRATE else request.node
        return _Choice(step, delay, cost, encoder if step.rung != request.rung else None)

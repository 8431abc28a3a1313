"""Running several set-ups side by side, at each value of a sweep."""

import itertools
import math
import multiprocessing
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

from planner.model.demand import Demand
from planner.model.files import InputError
from planner.model.outcome import Progress, SolverFailed, quiet
from planner.model.plan import Plan
from planner.model.topology import Topology
from planner.placement import place
from planner.simulation.cluster import simulate
from planner.simulation.results import Result
from planner.simulation.setups import Conditions, Setup, Sharing
from planner.simulation.trace import Trace
from planner.simulation.workload import Workload


class Swept(StrEnum):
    STORAGE = "storage"
    CPU = "cpu"
    LOAD = "load"


class Sweep(NamedTuple):
    over: Swept
    values: Sequence[float]


@dataclass(frozen=True)
class Scenario:
    topology: Topology
    source: Workload | Trace
    conditions: Conditions
    plan: Plan | None = None
    """Without it, a set-up that follows a plan gets the best one for the demand of the warm-up."""

    def at(self, over: Swept, value: float) -> "Scenario":
        if over is Swept.STORAGE:
            return replace(self, conditions=replace(self.conditions, storage=round(value)))
        if over is Swept.CPU:
            return replace(self, conditions=replace(self.conditions, cpu=value))
        return replace(self, source=self.source.faster(value))

    def run(self, setup: Setup) -> Result:
        source = self.source
        trace = source.trace(edges(self.topology)) if isinstance(source, Workload) else source
        plan = self.plan or (plan_for(self.topology, trace, self.conditions) if setup.follows_plan else None)
        return simulate(self.topology, trace, setup, self.conditions, plan)

    def obstacle(self, setup: Setup) -> str | None:
        """Why a set-up cannot run here, if it cannot."""
        if setup.follows_plan and not (self.plan or self.conditions.warm_up):
            return "a plan is made from the warm-up; give --plan, or a --warm-up above zero"
        if setup.sharing is Sharing.SHARDED:
            for one, other in itertools.pairwise(cache.name for cache in self.topology.caches):
                if self.topology.cost(one, other) == math.inf:
                    return f"sharding needs a path between all caches, and {one!r} has none to {other!r}"
        return None


def edges(topology: Topology) -> list[str]:
    """The caches that have viewers: all but the parents."""
    parents = {cache.parent for cache in topology.caches}
    return [cache.name for cache in topology.caches if cache.name not in parents]


def plan_for(topology: Topology, trace: Trace, conditions: Conditions) -> Plan:
    """What `plan collect` and `plan place` would make of the warm-up."""
    sent: Counter[tuple[str, str]] = Counter()
    for request in trace.requests[: max(int(len(trace.requests) * conditions.warm_up), 1)]:
        sent[request.node, request.video] += request.size
    sizes = trace.video_sizes()
    rows = ((node, video, sizes[video], size / sizes[video]) for (node, video), size in sent.items())
    if conditions.storage is not None:
        caches = {cache.name: replace(cache, storage=conditions.storage) for cache in topology.caches}
        topology = Topology({**topology.nodes, **caches}.values(), topology.links)
    return place(topology, Demand.from_rows(rows))


class Row(NamedTuple):
    value: float | None
    """Of what is swept."""
    result: Result


def compare(
    scenario: Scenario,
    setups: Sequence[Setup],
    sweep: Sweep | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = quiet,
) -> list[Row]:
    """A row for each value and set-up. They are the same however many processes share the work."""
    points: list[tuple[float | None, Scenario]] = [(None, scenario)]
    if sweep:
        points = [(value, scenario.at(sweep.over, value)) for value in sweep.values]
    runs = [(value, point, setup) for value, point in points for setup in setups]
    results = _run_all([point for _, point, _ in runs], [setup for _, _, setup in runs], jobs, scheduler)
    rows: list[Row] = []
    for (value, _, setup), result in zip(runs, results, strict=True):
        rows.append(Row(value, result))
        progress(f"{len(rows)} of {len(runs)}: {setup.name}")
    return rows


def _run_all(
    scenarios: list[Scenario], setups: list[Setup], jobs: int, scheduler: str | None
) -> Iterator[Result]:
    if scheduler:
        yield from _run_on_dask(scenarios, setups, scheduler)
    elif min(jobs, len(setups)) > 1:
        with ProcessPoolExecutor(min(jobs, len(setups)), multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(Scenario.run, scenarios, setups)
    else:
        yield from map(Scenario.run, scenarios, setups)


def _run_on_dask(scenarios: list[Scenario], setups: list[Setup], scheduler: str) -> list[Result]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install reelmesh[dask]") from None
    try:
        connect: Any = distributed.Client
        with connect(scheduler, timeout=10, set_as_default=False) as client:
            sent = client.scatter(scenarios, hash=False, direct=False)
            return list(client.gather(client.map(Scenario.run, sent, setups, pure=False), direct=False))
    except (OSError, ValueError, distributed.KilledWorker, distributed.CancelledError) as error:
        raise SolverFailed(f"the Dask cluster at {scheduler}: {error}") from None

"""CPU time of the simulator for a million requests, and of the policies on a node's miss path.

Run as `python -m bench.simulation`. Each figure also stands as a ratio to the first of its table.
"""

import time
from collections.abc import Callable
from random import Random

from planner.model.topology import Link, Node, Topology
from planner.policy.demand import MAX_RUNGS, DemandCounter, Segment
from planner.policy.jccp import Holding, rank_ways
from planner.policy.keeping import Keeper, Keeping, make_room
from planner.policy.links import LinkLoads
from planner.policy.sources import Miss, Selection, SourceSelector
from planner.simulation.compare import Scenario
from planner.simulation.setups import USUAL_SETUPS, Conditions, Setup
from planner.simulation.workload import Workload

CALLS = 20_000


def cpu_time(work: Callable[..., object], *arguments: object, times: int = 1) -> float:
    start = time.process_time()
    for _ in range(times):
        work(*arguments)
    return (time.process_time() - start) / times


def miss_path() -> dict[str, float]:
    """Microseconds at a node with 50 peers under 5 routers, where three peers hold each segment."""
    random, names = Random(1), [f"n{number}" for number in range(51)]
    routers = [f"r{number}" for number in range(5)]
    links = [Link((name, routers[number % 5]), 1e9) for number, name in enumerate(names)]
    links += [Link((router, "core"), 1e10) for router in routers] + [Link(("core", "origin"), cost=10)]
    nodes = [Node(name, storage=1) for name in names] + [Node(name) for name in (*routers, "core")]
    topology = Topology([*nodes, Node("origin", origin=True)], links)
    demand, segments = DemandCounter(), [Segment(f"/{n}/", "720p", n % 300, 300) for n in range(MAX_RUNGS)]
    for segment in segments:
        demand.record(segment, 1, 0)
    keeper = Keeper(Keeping.LOCAL_GREEDY, topology, "n0", demand)

    def holders() -> list[str]:
        return random.choices(names[1:], k=3)

    def rank(rule: Selection) -> Callable[[], object]:
        selector = SourceSelector(rule, LinkLoads(topology, "n0"), random)
        return lambda: selector.rank(Miss("key", holders(), 1))

    def keep() -> object:
        oldest = ((s, 1, keeper.worth(s, holders(), 1, stored=True)) for s in random.choices(segments, k=8))
        return make_room(1, 1e9, oldest)

    def ways() -> object:
        return rank_ways(1, Holding("n0", [], spare=1), [Holding(name, [2], spare=1) for name in holders()])

    work = {
        "nearest": rank(Selection.NEAREST),
        "linkshare": rank(Selection.LINKSHARE),
        "jccp": ways,
        "count demand": lambda: demand.record(random.choice(segments), 1, 1),
        "make room": keep,
    }
    return {name: 1e6 * cpu_time(call, times=CALLS) for name, call in work.items()}


def million_requests() -> dict[str, float]:
    """Seconds, the making of the workload included."""
    workload = Workload(viewers=200_000)
    conditions = Conditions(storage=sum(workload.video_sizes().values()) // 10)
    scenario = Scenario(Topology(Node(name, storage=1) for name in "abcd"), workload, conditions)
    return {name: cpu_time(scenario.run, Setup.named(name)) for name in USUAL_SETUPS}


def main() -> None:
    for measure, unit in ((miss_path, "µs"), (million_requests, "s")):
        figures = measure()
        first = next(iter(figures.values()))
        for name, figure in figures.items():
            print(f"{name:14} {figure:7.1f} {unit:2} {figure / first:5.1f}×", flush=True)


if __name__ == "__main__":
    main()

"""One simulated daemon: its store, and the policy objects that the real one has."""

from collections import Counter
from random import Random

from planner.model.plan import Plan
from planner.model.topology import Topology
from planner.policy.budget import CostPredictor, CpuBudget
from planner.policy.demand import DemandCounter, Segment
from planner.policy.keeping import Keeper
from planner.policy.links import LinkLoads
from planner.policy.sources import SourceSelector
from planner.simulation.cache import Cache
from planner.simulation.setups import Conditions, Setup

_NOBODY: frozenset[str] = frozenset()


class Directory:
    """Who holds what, as digests tell it: a change is known only after the next `publish`."""

    def __init__(self) -> None:
        self._holders: dict[Segment, frozenset[str]] = {}
        self._changes: dict[tuple[Segment, str], bool] = {}

    def holders(self, segment: Segment) -> frozenset[str]:
        return self._holders.get(segment, _NOBODY)

    def note(self, segment: Segment, node: str, *, held: bool) -> None:
        self._changes[segment, node] = held

    def publish(self) -> None:
        for (segment, node), held in self._changes.items():
            before = self.holders(segment)
            self._holders[segment] = before | {node} if held else before - {node}
        self._changes.clear()


class Node:
    def __init__(
        self,
        name: str,
        topology: Topology,
        setup: Setup,
        conditions: Conditions,
        plan: Plan | None,
        directory: Directory,
    ) -> None:
        self.name = name
        self.parent = topology.nodes[name].parent
        storage = conditions.storage
        self.cache: Cache[Segment] = Cache(topology.nodes[name].storage if storage is None else storage)
        self.made: set[Segment] = set()
        """The stored segments that were transrated."""
        self.fills: dict[Segment, float] = {}
        """When each recent fill ends."""
        self.received: Counter[str] = Counter()
        """Bytes by source since the last report."""
        self.demand = DemandCounter(conditions.half_life)
        self.keeper = Keeper(setup.keeping, topology, name, self.demand, plan.placement if plan else None)
        self.loads = LinkLoads(topology, name)
        self.selector = SourceSelector(
            setup.selection,
            self.loads,
            Random(f"{conditions.seed} {name}"),
            reserve=conditions.reserve,
            flows=plan.routing.flows if plan and plan.routing else (),
        )
        self.budget = CpuBudget(conditions.cpu, 0.0)
        self.predictor = CostPredictor()
        self.reported_spare = self.budget.spare(0.0)
        self._directory = directory

    def offer(self, segment: Segment, size: int, now: float, *, made: bool = False) -> None:
        """Store a segment if the policy finds it worth the room."""
        holders, worth = self._directory.holders, self.keeper.worth
        evicted = self.cache.offer(
            segment,
            size,
            worth(segment, holders(segment), now, stored=False),
            lambda held: worth(held, holders(held), now, stored=True),
        )
        if evicted is None:
            return
        self._directory.note(segment, self.name, held=True)
        if made:
            self.made.add(segment)
        for gone in evicted:
            self._directory.note(gone, self.name, held=False)
            self.made.discard(gone)

"""The LinkShare paper's world: gateways under a row of routers, and time in slots of 0.1 s."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np

from planner.model.demand import Floats
from planner.model.topology import Link, Node, Topology
from planner.placement import place
from planner.policy.links import LinkLoads, queueing_delay
from planner.policy.sources import Miss, Selection, SourceSelector
from planner.simulation.experiments.instances import gateways
from planner.simulation.experiments.round_optimum import Round

RATE = 128_000.0
_SLOTS_PER_TRANSFER = 10
_SLOTS_PER_REPORT = 2

Slot = dict[str, list[Miss]]
"""The misses at each gateway."""


class CoreNetwork:
    def __init__(self, routers: int, per_router: int, videos: int, seed: int) -> None:
        nodes, demand = gateways(routers * per_router, videos, 0.46, (20, 30), seed)
        self.names = [node.name for node in nodes]
        self._seed = seed
        spine = [f"r{number}" for number in range(routers)]
        links = [Link(ends, 10e9) for ends in itertools.pairwise(spine)]
        links += [Link((name, spine[number // per_router]), 1e9) for number, name in enumerate(self.names)]
        self._hops = [hop for link in links for hop in (link.ends, link.ends[::-1])]
        self.capacity = np.repeat([link.capacity for link in links], 2)
        # The paper has no origin. What is sent to this one is what it would refuse.
        links += [Link((name, "origin"), cost=1000) for name in self.names]
        self._topology = Topology([*nodes, *map(Node, spine), Node("origin", origin=True)], links)
        numbers = {hop: number for number, hop in enumerate(self._hops)}
        self._paths = {
            ends: [numbers[hop] for hop in itertools.pairwise(self._topology.path(*ends) or ())]
            for ends in itertools.permutations(self.names, 2)
        }
        self._holders: list[list[str]] = [[] for _ in range(videos)]
        self._missed = demand.requests.T.toarray()
        totals = self._missed.sum(axis=1)
        placement = place(self._topology, demand, "srs").placement
        for row, name in enumerate(self.names):
            held = list(map(int, placement[name]))
            self._missed[row, held] = 0
            for video in held:
                self._holders[video].append(name)
        self.hit_ratio = float(1 - self._missed.sum() / totals.sum())
        self._miss_shares = self._missed.sum(axis=1) / totals.sum()
        np.cumsum(self._missed, axis=1, out=self._missed)

    def slots(self, count: int, intensity: float | Floats, bundle: int = 1) -> Iterator[Slot]:
        """`intensity` misses at each gateway on average. To save time, one may stand for a `bundle`."""
        random = np.random.default_rng(self._seed)
        for _ in range(count):
            slot = {}
            counts = random.poisson(np.divide(intensity, bundle), len(self.names))
            for name, missed, misses in zip(self.names, self._missed, counts, strict=True):
                videos = missed.searchsorted(random.uniform(0, missed[-1], misses), "right").tolist()
                slot[name] = [Miss(video, self._holders[video], RATE * bundle) for video in videos]
            yield slot

    def merged_share(self, requests_per_slot: float) -> float:
        """Of all requests, hits included, the share that a round merges with another."""
        slot = next(self.slots(1, requests_per_slot * self._miss_shares))
        selectors = self._selectors(Selection.NEAREST, 0)
        merged = sum(
            len(misses) - len(selectors[name][1].rank_round(misses)) for name, misses in slot.items()
        )
        return merged / requests_per_slot

    def run(
        self, rule: Selection, slots: Sequence[Slot], background: Floats, reserve: float | None = None
    ) -> Iterator[tuple[Floats, float]]:
        """After each slot, the link loads of all transfers under way and their total rate."""
        selectors = self._selectors(rule, -np.inf if reserve is None else reserve)
        active: deque[tuple[Floats, float]] = deque(maxlen=_SLOTS_PER_TRANSFER - 1)
        loads = np.zeros(len(self.capacity))
        for number, slot in enumerate(slots):
            seen = loads + background
            delays = self.delays(seen).tolist()
            new, carried = np.zeros(len(self.capacity)), 0.0
            for name, (table, selector) in selectors.items():
                if rule is Selection.LINKSHARE and number % _SLOTS_PER_REPORT == 0:
                    table.report(name, {}, number)
                    for hop, load in zip(self._hops, seen.tolist(), strict=True):
                        table.report_background(hop, load, number)
                elif rule is Selection.LATENCY:
                    for peer in set(self.names) - {name}:
                        selector.observe_latency(
                            peer, sum(delays[n] for n in self._paths[peer, name]), weight=1
                        )
                for source, *_ in selector.rank_round(slot[name]).values():
                    if source != selector.origin:
                        new[self._paths[source, name]] += slot[name][0].rate
                        carried += slot[name][0].rate
            loads = new + sum(earlier for earlier, _ in active)
            yield loads, carried + sum(rate for _, rate in active)
            active.append((new, carried))

    def round_of(self, slot: Slot, background: Floats) -> Round:
        requests = [
            [self._paths[holder, name] for holder in miss.holders]
            for name, misses in slot.items()
            for miss in {miss.key: miss for miss in misses}.values()
        ]
        return Round(requests, RATE, self.capacity, background)

    def delays(self, loads: Floats) -> Floats:
        return np.array([queueing_delay(*link) for link in zip(loads, self.capacity, strict=True)])

    def cost(self, loads: Floats, background: Floats) -> float:
        """The paper's aggregate cost: each link's video traffic times its delay."""
        return float(loads @ self.delays(loads + background))

    def _selectors(self, rule: Selection, reserve: float) -> dict[str, tuple[LinkLoads, SourceSelector]]:
        random = Random(self._seed)
        tables = {name: LinkLoads(self._topology, name) for name in self.names}
        return {
            name: (table, SourceSelector(rule, table, random, reserve=reserve))
            for name, table in tables.items()
        }

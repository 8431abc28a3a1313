"""Synthetic viewers. The same workload and nodes always give the same requests."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random

from planner.simulation.trace import Request, Trace


@dataclass(frozen=True)
class FlashCrowd:
    """Viewers, at all nodes, of the video that was least popular."""

    viewers: int
    start: float = 0.75
    """When they begin to come, as a share of the run."""
    seconds: float = 10.0


@dataclass(frozen=True)
class Workload:
    videos: int = 1000
    zipf: float = 0.8
    shift: float = 0.0
    """The video of rank r is wanted in proportion to (r + shift) ** -zipf."""
    local_taste: float = 0.0
    """The share of a node's viewers who follow its own ranking, and not the common one."""
    drift: float = 0.0
    """How many times, on average, each video trades ranks with another during the run."""
    viewers: int = 40_000
    arrivals: float = 1.0
    """New viewers per second at each node, as a Poisson process."""
    rungs: tuple[int, ...] = (800_000, 1_600_000, 3_000_000)
    """Each viewer stays on one of these, all being as likely."""
    segments: int = 5
    segment_duration: float = 4.0
    leave: float = 0.0
    """The chance that a viewer leaves after each segment."""
    crowd: FlashCrowd | None = None
    seed: int = 1

    def faster(self, factor: float) -> "Workload":
        return replace(self, arrivals=self.arrivals * factor)

    def video_sizes(self) -> dict[str, int]:
        size = self.segments * sum(self._segment_sizes().values())
        return {f"/videos/{number}/": size for number in range(self.videos)}

    def trace(self, nodes: Sequence[str]) -> Trace:
        sizes = self._segment_sizes()
        ladder = {rung: dict.fromkeys(range(self.segments), size) for rung, size in sizes.items()}
        names = list(self.video_sizes())
        random = Random(self.seed)
        requests = []
        for start, node, video in self._arrivals(nodes, random):
            rung = random.choice(self.rungs)
            for segment in range(self.segments):
                time = start + segment * self.segment_duration
                requests.append(Request(time, node, names[video], rung, segment, sizes[rung]))
                if random.random() < self.leave:
                    break
        requests.sort()
        return Trace(requests, dict.fromkeys(names, ladder), self.segment_duration)

    def _segment_sizes(self) -> dict[int, int]:
        return {rung: round(rung * self.segment_duration / 8) for rung in self.rungs}

    def _arrivals(self, nodes: Sequence[str], random: Random) -> Iterator[tuple[float, str, int]]:
        ranks = range(self.videos)
        weights = itertools.accumulate((rank + 1 + self.shift) ** -self.zipf for rank in ranks)
        wanted = random.choices(ranks, cum_weights=list(weights), k=self.viewers)
        tastes = {node: random.sample(ranks, self.videos) for node in nodes if self.local_taste}
        videos = list(ranks)
        now = trades_due = 0.0
        for rank in wanted:
            now += random.expovariate(self.arrivals * len(nodes))
            trades_due += self.drift * self.videos / 2 / self.viewers
            while trades_due >= 1:
                one, other = random.choices(ranks, k=2)
                videos[one], videos[other] = videos[other], videos[one]
                trades_due -= 1
            node = random.choice(nodes)
            yield now, node, videos[tastes[node][rank] if random.random() < self.local_taste else rank]
        if crowd := self.crowd:
            for _ in range(crowd.viewers):
                yield now * crowd.start + random.uniform(0, crowd.seconds), random.choice(nodes), videos[-1]

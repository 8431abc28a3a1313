"""Transrating's parts, wired to each other, to the cache and to the cluster."""

from functools import partial

import msgspec

from proxy.active import Active
from proxy.cluster.cluster import Cluster
from proxy.fetch.parts import CacheParts
from proxy.jccp.added import RungFacts
from proxy.jccp.advertising import Advertiser
from proxy.jccp.encoder import Encoder
from proxy.jccp.ladder import Ladder
from proxy.jccp.materials import Materials
from proxy.jccp.options import Finder
from proxy.jccp.recipes import Addition, CannotMake, Recipe
from proxy.jccp.scheduler import Scheduler
from proxy.jccp.setup import Tools
from proxy.jccp.workshop import Workshop
from proxy.metrics import Counter, Metrics
from proxy.rules.head import Head
from proxy.rules.request import Request
from proxy.tasks import Tasks


class Transrating:
    def __init__(
        self,
        active: Active,
        tools: Tools,
        parts: CacheParts,
        cluster: Cluster | None,
        tasks: Tasks,
        metrics: Metrics,
    ) -> None:
        self._metrics = metrics
        self._encoder = encoder = Encoder(active, tools, metrics)
        self._materials = materials = Materials(active, parts, cluster)
        self._workshop = Workshop(encoder, materials, parts.store, tasks, metrics)
        facts = RungFacts(parts.catalog, materials)
        finder = Finder(parts, cluster, encoder, materials, facts)
        self._scheduler = scheduler = Scheduler(
            active.name, cluster, encoder, materials, finder, self._workshop, metrics
        )
        advertiser = Advertiser(parts, cluster, encoder, materials, facts, scheduler.sustains, metrics)
        self.ladder = Ladder(active, parts, encoder, advertiser)

        parts.sources.rank = scheduler.sources
        if cluster:
            cluster.offer_encoding(encoder.spare, self._make_for_peer)
        metrics.transrate_budget.read = lambda: encoder.settings.cpu
        metrics.transrate_spare.read = encoder.spare
        metrics.transrate_running.read = lambda: encoder.running
        metrics.ladder_offered.read = lambda: {(): scheduler.sustains()} if encoder.tools.ladder else {}

    def adopt(self, tools: Tools) -> None:
        self._encoder.adopt(tools)

    def describe(self) -> dict[str, object]:
        encoder, metrics = self._encoder, self._metrics
        return {
            "cpu": encoder.settings.cpu,
            "spare_seconds": round(encoder.spare(), 3),
            "cpu_seconds": round(metrics.transrate_cpu.values[()], 3),
            "running": encoder.running,
            "jobs": _counts(metrics.transrate_jobs),
            "declined": _counts(metrics.transrate_declined),
            "ladder": [step.name for step in encoder.tools.ladder],
            "ladder_offered": bool(encoder.tools.ladder) and self._scheduler.sustains(),
        }

    async def _make_for_peer(self, request: Request, peer: str, wish: bytes) -> tuple[Head, bytes] | None:
        """The peer has the segment to learn from; the higher rung is here or at the origin."""
        materials, recipe = self._materials, msgspec.msgpack.decode(wish, type=Recipe)
        read = materials.fetched if isinstance(recipe.rung, Addition) else materials.held
        try:
            if self._encoder.spare() <= 0:
                raise CannotMake("budget")
            product = await self._workshop.make(
                request, recipe, read, partial(materials.borrowed, peer=peer), queue=False
            )
        except CannotMake as refusal:
            self._metrics.transrate_declined.add(refusal.reason)
            return None
        return product.head, product.data


def _counts(counter: Counter) -> dict[str, int]:
    return {label: round(count) for (label,), count in counter.values.items() if count}

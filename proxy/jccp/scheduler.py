"""JCCP on the miss path: the ways to get a segment, as sources for its fill to try in turn."""

import time
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from planner.policy.jccp import Holding, Step, Way, rank_ways
from proxy.bodies import Buffered
from proxy.cluster.cluster import Cluster
from proxy.fetch.orders import Delivery, Order, Unavailable, Upstream
from proxy.jccp.added import unstamped
from proxy.jccp.encoder import Encoder
from proxy.jccp.materials import Materials
from proxy.jccp.options import Finder, Option, Options
from proxy.jccp.recipes import CannotMake
from proxy.jccp.workshop import Read, Workshop
from proxy.media.suitability import Declined
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.cache_status import Source
from proxy.rules.kinds import MANIFESTS
from proxy.rules.request import Request
from proxy.rules.routes import RUNG_PARAMETER, Refusal, target_of
from proxy.store.names import file_name

_NOTHING_TO_DECLINE = (Declined.UNLISTED, Declined.NO_HIGHER_RUNG)
_DETAILS = {
    Source.LOCAL: Source.LOCAL_TRANSRATE,
    Source.PEER: Source.PEER_SOURCE_TRANSRATE,
    Source.ORIGIN: Source.ORIGIN_TRANSRATE,
}
_REFUSALS_SUSTAINED, _WITHDRAWN_FOR = 3, 30


@dataclass(frozen=True)
class _Attempt:
    take: Callable[[Order], Awaitable[Delivery]]
    is_peer: bool
    is_costly = True

    async def ask(self, order: Order) -> Delivery:
        return await self.take(order)


class Scheduler:
    def __init__(
        self,
        name: str,
        cluster: Cluster | None,
        encoder: Encoder,
        materials: Materials,
        finder: Finder,
        workshop: Workshop,
        metrics: Metrics,
    ) -> None:
        self._name, self._cluster, self._encoder, self._materials = name, cluster, encoder, materials
        self._finder, self._workshop, self._metrics = finder, workshop, metrics
        self._declined: Recent[str, str] = Recent(seconds=300, most=8192)
        """The reason, by pair of rungs; and by video, for added rungs."""
        self._refused_at: deque[float] = deque(maxlen=_REFUSALS_SUSTAINED)

    def sustains(self, video: str | None = None) -> bool:
        """Whether added rungs should be offered to further viewers."""
        recent = sum(time.monotonic() - when < _WITHDRAWN_FOR for when in self._refused_at)
        peers = self._cluster.members.up() if self._cluster else []
        has_budget = self._encoder.settings.cpu > 0 or any(peer.spare > 0 for peer in peers)
        return has_budget and recent < _REFUSALS_SUSTAINED and not (video and self._declined.get(video))

    async def sources(self, order: Order) -> AsyncGenerator[Upstream, None]:
        """Raises Refusal when an added rung's sources have run out, for the origin does not have it."""
        request, cluster = order.request, self._cluster
        is_added = RUNG_PARAMETER in request.resource.target
        options = await self._options(order, is_added)
        steps = await self._steps(request, options) if options else [Step(Way.PEER, None, 0)] * is_added
        search = cluster.ranking.search(order) if cluster else None
        for step in steps:
            if step.way is Way.PEER and search:
                async for peer in search.holders():
                    yield peer
            elif options and step.rung in options.sources:
                if search and (maker := await search.maker()):
                    yield maker
                yield _Attempt(
                    partial(self._take, step, options), is_peer=step.source not in (self._name, None)
                )
        if is_added:
            if options and not request.background:
                self._refused_at.append(time.monotonic())
                self._metrics.transrate_refused.add()
            raise Refusal(503, "this rung cannot be made now; play another")
        self._finder.note_fetched(request.resource.key)
        if search:
            async for peer in search.holders():
                yield peer
            async for peer in search.fetchers():
                yield peer

    async def _options(self, order: Order, is_added: bool) -> Options | None:
        request = order.request
        if order.span or order.verbatim or order.part_of or order.stale:
            return None
        try:
            if added := unstamped(target_of(request.resource.key), self._encoder.tools):
                return await self._finder.for_added_rung(request, added)
            if is_added or request.wants_exact() or request.resource.kind in MANIFESTS:
                return None
            return await self._finder.for_origin_rung(request) if self._encoder.settings.substitute else None
        except CannotMake as refusal:
            if is_added or refusal.reason not in _NOTHING_TO_DECLINE:
                self._metrics.transrate_declined.add(refusal.reason)
            return None

    async def _steps(self, request: Request, options: Options) -> list[Step]:
        encoder, cluster, sources = self._encoder, self._cluster, {}
        for rung, option in options.sources.items():
            if reason := self._declined.get(option.rungs):
                self._metrics.transrate_declined.add(reason)
            else:
                sources[rung] = option
        held = [rung for rung, option in sources.items() if await self._is_held(request, option)]
        peers = (
            []
            if cluster is None or request.from_peer
            else _holdings(cluster, request, options.wanted, sources)
        )
        if (
            held
            and not options.is_added
            and (encoder.spare() <= 0 or not encoder.in_time(sources[min(held)].job))
        ):
            self._metrics.transrate_declined.add("budget" if encoder.spare() <= 0 else "too-slow")
        return rank_ways(
            options.wanted,
            Holding(self._name, held, spare=encoder.spare()),
            peers,
            order=encoder.settings.order,
            in_time=lambda rung: rung in sources and encoder.in_time(sources[rung].job),
            origin_rung=min(options.sources) if options.is_added else None,
            origin_cost=cluster.members.topology.origin_cost(self._name) if cluster else 1,
        )

    async def _is_held(self, request: Request, option: Option) -> bool:
        return (
            await self._materials.copy_of(self._materials.request_for(request, target_of(option.key)))
            is not None
        )

    async def _take(self, step: Step, options: Options, order: Order) -> Delivery:
        option, request, materials = options.sources[step.rung], order.request, self._materials
        try:
            recipe = await option.recipe()
            if step.way is Way.PEER_TRANSRATE and self._cluster and step.source:
                delivery = await self._cluster.commission(
                    step.source, order, recipe, may_fetch=options.is_added
                )
                return replace(delivery, source=Source.PEER_TRANSRATE)
            read: Read = materials.held if step.source == self._name else materials.fetched
            if step.way is Way.PEER_SOURCE_TRANSRATE and step.source:
                read = partial(materials.borrowed, peer=step.source)
            product = await self._workshop.make(
                request, recipe, read, materials.held, queue=step.queue and not request.background
            )
        except CannotMake as refusal:
            self._metrics.transrate_declined.add(refusal.reason)
            if refusal.lasting:
                for name in (option.rungs, options.video)[: 1 + options.is_added]:
                    self._declined.put(name, refusal.reason)
            raise Unavailable(refusal.reason) from None
        return Delivery(product.head, Buffered(product.data), _DETAILS[product.source])


def _holdings(cluster: Cluster, request: Request, wanted: int, sources: dict[int, Option]) -> list[Holding]:
    members, ranking = cluster.members, cluster.ranking
    keys = {wanted: request.resource.key} | {rung: option.key for rung, option in sources.items()}
    holders = {
        rung: [p for p in members.holders(file_name(key)) if ranking.may_ask(p, key)]
        for rung, key in keys.items()
    }
    return [
        Holding(
            peer.name,
            [rung for rung in keys if peer in holders[rung]],
            spare=peer.spare,
            cost=members.topology.cost(peer.name, members.name),
        )
        for peer in members.up()
    ]

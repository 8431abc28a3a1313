"""Answering for the rungs that the edge adds. The cache behind it holds only the origin's manifests."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from contextlib import closing
from dataclasses import replace

from proxy import clock
from proxy.active import Active
from proxy.bodies import BrokenBody, BytesBody, read_all
from proxy.fetch.answer import Answer
from proxy.fetch.parts import CacheParts
from proxy.jccp.added import stamped
from proxy.jccp.advertising import Advertiser
from proxy.jccp.encoder import Encoder
from proxy.media import ladder_hls
from proxy.media.ladder import Marked, Step, UnknownRung, mark, unmark
from proxy.media.suitability import Declined
from proxy.recent import Recent
from proxy.rules.head import Head
from proxy.rules.kinds import MANIFESTS, Kind
from proxy.rules.request import CONDITIONS, Request
from proxy.rules.routes import RUNG_PARAMETER, Refusal

Change = Callable[[bytes], Awaitable[bytes]]

_LARGEST_KEPT = 2**20


class Ladder:
    def __init__(self, active: Active, parts: CacheParts, encoder: Encoder, advertiser: Advertiser) -> None:
        self._active, self._parts, self._encoder, self._advertiser = active, parts, encoder, advertiser
        self._changed: Recent[Hashable, tuple[Head, bytes | None]] = Recent(seconds=10, most=256)

    async def answer(self, request: Request) -> Answer:
        if RUNG_PARAMETER in request.resource.target:
            return await self._answer_marked(request)
        answer = await self._parts.cache.answer(request)
        if self._encoder.tools.ladder and self._may_change(answer) and not request.wants_exact():
            offer = self._advertiser.offers(request.resource.key)
            return await self._change(
                request,
                answer,
                offer,
                lambda body: self._advertiser.extend(request, answer.head, body, offer),
            )
        return answer

    async def _answer_marked(self, request: Request) -> Answer:
        try:
            marked = unmark(request.resource.target, self._encoder.tools.ladder)
        except UnknownRung:
            marked = None
        if marked is None or request.method not in ("GET", "HEAD") or request.body:
            raise Refusal(404, "there is no such rung")
        source = self._retargeted(request, marked.source)
        if marked.step is None:
            return await self._parts.cache.answer(source)
        if source.resource.kind is Kind.HLS or source.resource.key in self._parts.catalog:
            return await self._playlist(source, marked, marked.step)
        answer = await self._parts.cache.answer(self._for_media(request, marked.source, marked.step))
        self._work_ahead(request, source.resource.key, marked.step)
        return answer

    async def _playlist(self, source: Request, marked: Marked, step: Step) -> Answer:
        path, _, query = marked.source.partition("?")
        kept = "&".join(p for p in query.split("&") if not p.startswith("_HLS_"))
        source = self._retargeted(source, f"{path}?{kept}" if kept else path)

        async def derive(body: bytes) -> bytes:
            derived = await asyncio.to_thread(ladder_hls.derive_playlist, body, step)
            if isinstance(derived, Declined):
                raise Refusal(404, f"no rung can be added to this playlist: {derived}")
            return derived

        answer = await self._parts.cache.answer(source)
        if answer.head.status == 200 and not self._may_change(answer):
            answer.body.close()
            raise Refusal(404, "no rung can be added to this playlist")
        return await self._change(source, answer, step, derive) if answer.head.status == 200 else answer

    def _for_media(self, request: Request, source: str, step: Step) -> Request:
        """The whole file is made, whatever part of it the viewer wants."""
        target = stamped(mark(source, step.name), self._encoder.tools)
        dropped = CONDITIONS | {"range", "cache-control"}
        fields = {name: value for name, value in request.fields.items() if name not in dropped}
        return replace(self._retargeted(request, target), method="GET", fields=fields)

    def _work_ahead(self, request: Request, key: str, step: Step) -> None:
        if following := self._parts.catalog.after(key, clock.now()):
            sequel = self._for_media(request, request.resource.lend_parameters(following[0]), step)
            self._parts.prefetcher.consider(request.sequel(sequel.resource))

    def _retargeted(self, request: Request, target: str) -> Request:
        return replace(request, resource=self._active.router.resolve(request.resource.host, target))

    def _may_change(self, answer: Answer) -> bool:
        head, limit = answer.head, self._active.settings.limits.manifest_size
        # A manifest may be compressed on the same terms: it is plain, and nothing forbids changing it.
        return (
            head.kind in MANIFESTS
            and head.is_compressible
            and not answer.as_is
            and (head.length or limit) < limit
        )

    async def _change(self, request: Request, answer: Answer, how: Hashable, change: Change) -> Answer:
        name = (request.resource.key, answer.head.received, answer.head.variant, how)
        if (changed := self._changed.get(name)) is None:
            try:
                with closing(answer.body):
                    body = await read_all(answer.body)
            except BrokenBody as error:
                raise Refusal(502, str(error)) from None
            answer.body, data = BytesBody(body), await change(body)
            changed = (answer.head, None) if data == body else (answer.head.with_body(data), data)
            if len(data) <= _LARGEST_KEPT:
                self._changed.put(name, changed)
        if changed[1] is None:
            return answer
        answer.body.close()
        return replace(answer, head=changed[0], body=BytesBody(changed[1]))

"""Requests that go to the origin as they are, and what they make untrue in the cache (RFC 9111 §4.4)."""

from collections.abc import Awaitable, Callable

from proxy.active import Active
from proxy.bodies import StreamBody
from proxy.fetch.answer import Answer
from proxy.fetch.origin import OriginSource
from proxy.rules.cache_status import CacheStatus, Forward, Result, Source
from proxy.rules.head import Head
from proxy.rules.request import Request

_SAFE = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})


class Passer:
    def __init__(
        self, active: Active, origin: OriginSource, invalidate: Callable[[set[str]], Awaitable[object]]
    ) -> None:
        self._active, self._origin, self._invalidate = active, origin, invalidate

    async def answer(self, request: Request, forward: Forward) -> Answer:
        delivery = await self._origin.forward(request)
        head, body = delivery.head, StreamBody(delivery.stream)
        if request.method not in _SAFE and head.status < 400:
            try:
                await self._invalidate(self._keys_changed(request, head))
            except BaseException:
                body.close()
                raise
        status = CacheStatus(Source.ORIGIN, Result.PASS, forward, head.status)
        return Answer(head, body, status, delivery.cookies, as_is=True)

    def _keys_changed(self, request: Request, head: Head) -> set[str]:
        named = (head.fields[name] for name in ("location", "content-location") if name in head.fields)
        others = (self._active.router.follow(request.resource, reference) for reference in named)
        return {request.resource.key} | {other.key for other in others if other}

"""The request path: look up, then hit, join a fill, or start one."""

from proxy import clock
from proxy.active import Active
from proxy.bodies import Body
from proxy.fetch.answer import Answer, spans_to_send
from proxy.fetch.copies import Found, find_copy
from proxy.fetch.fill import Changed
from proxy.fetch.fills import Fills
from proxy.fetch.manifests import Manifests
from proxy.fetch.misses import Misses
from proxy.fetch.passing import Passer
from proxy.fetch.slices import SlicedBody
from proxy.recent import Recent
from proxy.rules.cache_status import HIT, STALE_HIT, CacheStatus, Forward, Result, Source
from proxy.rules.freshness import Use, is_failure, usability, usable_on_error
from proxy.rules.headers import directives
from proxy.rules.kinds import MANIFESTS
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.store import Store

_PREFETCHED_HIT = HIT._replace(prefetched=True)


class Cache:
    def __init__(
        self, active: Active, store: Store, fills: Fills, misses: Misses, passer: Passer, manifests: Manifests
    ) -> None:
        self._active, self._store, self._fills = active, store, fills
        self._misses, self._passer, self._manifests = misses, passer, manifests
        self.prefetched: Recent[tuple[str, str | None], bool] = Recent(seconds=600, most=20_000)
        """What was prefetched, and has not been asked for yet."""

    async def answer(self, request: Request) -> Answer:
        """Raises Refusal."""
        if request.method not in ("GET", "HEAD") or request.body is not None:
            return await self._passer.answer(request, Forward.METHOD)
        try:
            return await self._look_up(request)
        except Changed:  # and its head is gone now, so this time it is a miss
            return await self._look_up(request)

    async def _look_up(self, request: Request) -> Answer:
        found = await find_copy(self._store, request)
        if found.head and found.head.made_from and self._active.settings.transcode is None:
            found = Found(first=found.first)  # left from when transrating was on
        control = directives(request.fields["cache-control"]) if "cache-control" in request.fields else None
        if found.head:
            obeyed = control if self._active.settings.lifetime.obey_viewers else None
            use = usability(found.head.freshness, clock.now(), obeyed)
            if use is Use.FRESH:
                is_first_use = self.prefetched.get(request.wants)
                return await self._from_copy(request, found, _PREFETCHED_HIT if is_first_use else HIT)
            if use is Use.STALE_WHILE_REVALIDATING:
                self._misses.refresh(request, found)
                return await self._from_copy(request, found, STALE_HIT)
        if control and "only-if-cached" in control:
            raise Refusal(504, "not in the cache, and the request says only-if-cached")
        if request.method == "HEAD" and not found.head and request.resource.kind not in MANIFESTS:
            return await self._passer.answer(request, found.why_forward)
        return await self._fetch_or_fall_back(request, found)

    async def _fetch_or_fall_back(self, request: Request, found: Found) -> Answer:
        """Serve a stale copy if the origin fails and the copy allows it."""
        failed_with = None
        try:
            answer = await self._misses.answer(request, found)
        except Refusal as refusal:
            if isinstance(refusal, Changed) or not _may_stand_in(found):
                raise
        else:
            if not (is_failure(answer.head.status) and _may_stand_in(found)):
                return answer
            answer.body.close()
            failed_with = answer.head.status
        status = CacheStatus(Source.LOCAL, Result.STALE, Forward.STALE, failed_with)
        return await self._from_copy(request, found, status)

    async def _from_copy(self, request: Request, found: Found, status: CacheStatus) -> Answer:
        file, head = found.file, found.head
        assert file and head
        body: Body = file
        if head.slice_size:
            body = SlicedBody(self._store, self._fills, request, head, file.name)
            try:
                source = await body.prepare(spans_to_send(request, head))
            except BaseException:
                body.close()
                raise
            if source is not Source.LOCAL:
                status = CacheStatus(source, Result.MISS, Forward.PARTIAL)
        elif head.kind in MANIFESTS and not self._manifests.knows(request.resource, head):
            await self._manifests.relearn(request.resource, head, file)
        is_plain = status is HIT and body is file and not head.made_from
        return Answer(head, body, status, copy=file if is_plain else None)


def _may_stand_in(found: Found) -> bool:
    return found.head is not None and usable_on_error(found.head.freshness, clock.now())

"""Fetching the segment that a viewer will ask for next, when viewers' own fetches leave room for it."""

import time
from collections import deque
from contextlib import closing

from proxy import clock
from proxy.active import Active
from proxy.bodies import BrokenBody, Discard
from proxy.fetch.answer import spans_to_send
from proxy.fetch.cache import Cache
from proxy.fetch.fills import Fills
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules import cmcd
from proxy.rules.cache_status import Result
from proxy.rules.kinds import Kind
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.names import file_name
from proxy.store.store import Store
from proxy.tasks import Tasks

_QUEUE = 256
_USEFUL_FOR = 4
"""Seconds. Later than this the viewer has asked for it itself."""
_BUSY_FILLS = 32
_MAX_BYTES = 16 * 2**20


class Prefetcher:
    def __init__(
        self,
        active: Active,
        cache: Cache,
        store: Store,
        fills: Fills,
        catalog: Catalog,
        tasks: Tasks,
        metrics: Metrics,
    ) -> None:
        self._active, self._cache, self._store, self._fills = active, cache, store, fills
        self._catalog, self._tasks, self._metrics = catalog, tasks, metrics
        self._queue: deque[tuple[float, Request]] = deque()
        self._followed: Recent[tuple[str, str | None], bool] = Recent(seconds=1, most=4096)
        self._running = 0

    def follow(self, request: Request) -> None:
        """Take note that a viewer got a segment."""
        wants = request.wants
        if self._cache.prefetched.pop(wants):
            self._metrics.prefetches.add("used")
        if not self._active.settings.prefetch.enabled:
            return
        hint = cmcd.next_object(request)
        if hint is None:
            if self._followed.get(wants):
                return
            self._followed.put(wants, True)
        if sequel := self._sequel(request, hint):
            self.consider(sequel)

    def consider(self, request: Request) -> None:
        if self._active.settings.prefetch.enabled and not self._is_covered(request):
            self._enqueue(request)

    def _sequel(self, request: Request, hint: tuple[str, str | None] | None) -> Request | None:
        resource = request.resource
        following = hint or self._catalog.after(resource.key, clock.now(), request.wants[1])
        if following is None:
            return None
        reference, byte_range = following
        target = self._active.router.follow(resource, resource.lend_parameters(reference or resource.target))
        if target is None or (target.kind is not Kind.MEDIA and not self._catalog.find(target.key)):
            return None
        return request.sequel(target, byte_range)

    def _is_covered(self, request: Request) -> bool:
        key, byte_range = wants = request.wants
        return bool(self._cache.prefetched.get(wants)) or (
            not byte_range and self._store.may_hold(file_name(key))
        )

    def _enqueue(self, request: Request) -> None:
        if any(queued.wants == request.wants for _, queued in self._queue):
            return
        if len(self._queue) == _QUEUE:
            self._queue.popleft()
            self._metrics.prefetches.add("dropped")
        self._queue.append((time.monotonic(), request))
        if self._running < self._active.settings.prefetch.concurrency:
            self._running += 1
            self._tasks.spawn(self._work(), "prefetching")

    async def _work(self) -> None:
        try:
            while self._queue:
                queued, request = self._queue.popleft()
                if time.monotonic() - queued > _USEFUL_FOR or self._fills.for_viewers >= _BUSY_FILLS:
                    self._metrics.prefetches.add("dropped")
                elif not self._is_covered(request):
                    await self._prefetch(request)
        finally:
            self._running -= 1

    async def _prefetch(self, request: Request) -> None:
        self._cache.prefetched.put(request.wants, True)
        try:
            outcome = await self._fetch(request)
        except (Refusal, BrokenBody):
            outcome = "failed"
        if outcome != "fetched":
            self._cache.prefetched.pop(request.wants)
        if outcome:
            self._metrics.prefetches.add(outcome)

    async def _fetch(self, request: Request) -> str | None:
        """The outcome; None if there was nothing to do."""
        answer = await self._cache.answer(request)
        with closing(answer.body):
            head, status = answer.head, answer.status
            if status.result is Result.HIT or status.collapsed:
                return None
            if head.status >= 300:
                return "failed"
            if head.slice_size:
                for start, stop in spans_to_send(request, head)[:1]:
                    await answer.body.send(Discard(), start, min(stop, start + _MAX_BYTES))
            elif status.stored:
                await answer.body.send(Discard(), 0, head.length)
            elif status.is_unstored_miss:
                return "dropped"
            return "fetched"

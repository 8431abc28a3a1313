"""What follows from a file having been served, whichever process served it."""

from contextlib import suppress

from proxy.active import Active
from proxy.cluster.demand import Demand
from proxy.fetch.answer import Answer
from proxy.fetch.parts import CacheParts
from proxy.metrics import Metrics
from proxy.rules.head import Head
from proxy.rules.kinds import MANIFESTS, Kind
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.serve.access_log import AccessLog
from proxy.store.layout import Damaged
from proxy.tasks import Tasks
from proxy.workers.messages import Report


class Viewing:
    def __init__(
        self,
        active: Active,
        parts: CacheParts,
        demand: Demand,
        access_log: AccessLog,
        tasks: Tasks,
        metrics: Metrics,
    ) -> None:
        self._active, self._parts, self._demand = active, parts, demand
        self._access_log, self._tasks, self._metrics = access_log, tasks, metrics

    def served_here(self, request: Request, answer: Answer, sent: int) -> None:
        # Where a segment was not worth storing, its successor would be fetched only to be fetched again.
        is_kept = not answer.status.is_unstored_miss or answer.head.slice_size > 0
        self._served(request, answer.head, sent, 1, prefetch=is_kept)

    def served_by_worker(self, report: Report) -> None:
        store = self._parts.store
        self._metrics.add_counts(report.counts)
        self._access_log.extend(report.log)
        for name, is_due in report.used:
            store.touch(name, is_due)
        for name, (cause, seen) in report.damaged:
            # The worker's request may have come before its report, and mended the file already.
            if name in store.index and not store.is_written_after(name, seen):
                store.drop_damaged(name, Damaged(cause))
        for each in report.served:
            with suppress(Refusal):  # A reload has taken its origin away.
                resource = self._active.router.resolve(each.host, each.target)
                request = Request("GET", resource, each.fields, each.viewer)
                self._served(request, each.head, each.sent, each.times)
                if each.head.kind in MANIFESTS and not self._parts.manifests.knows(resource, each.head):
                    self._tasks.spawn(self._read_again(request.sequel(resource)), "reading a manifest again")

    def _served(self, request: Request, head: Head, sent: int, times: int, prefetch: bool = True) -> None:
        if head.kind is Kind.MEDIA and head.freshness.expires > head.received:
            self._demand.note(request, head, sent, times)
            if prefetch:
                self._parts.prefetcher.follow(request)

    async def _read_again(self, request: Request) -> None:
        """The catalog learns from a manifest as it is looked up."""
        with suppress(Refusal):
            (await self._parts.cache.answer(request)).body.close()

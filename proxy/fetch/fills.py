"""The fills under way, and which of them a request can join."""

import asyncio
from collections.abc import Callable, Hashable

from proxy.fetch.copies import Found, slice_name
from proxy.fetch.fill import Fill, Means, Outcome
from proxy.fetch.history import History
from proxy.fetch.orders import Order
from proxy.metrics import Metrics
from proxy.rules.head import Head
from proxy.rules.ranges import slice_span
from proxy.rules.request import Request
from proxy.store.names import Name
from proxy.tasks import Tasks


class Fills:
    def __init__(self, means: Means, history: History, tasks: Tasks, metrics: Metrics) -> None:
        self._means, self._history, self._tasks, self._metrics = means, history, tasks, metrics
        self._by_name: dict[Hashable, Fill] = {}
        self._running: dict[Fill, list[Hashable]] = {}
        self.for_viewers = 0

    def __len__(self) -> int:
        return len(self._running)

    def opening(self, order: Order, found: Found) -> Fill | None:
        """A fill that is getting the head, and the first bytes, that this order is for."""
        if fill := self._joinable(_opening_name(order, found)):
            return fill
        whole = self._joinable(_opening_name(Order(order.request), found)) if order.span else None
        if whole and order.span and whole.delivery and not whole.delivery.head.slice_size:
            ignores_ranges = whole.order.span is not None
            if ignores_ranges or order.span.start <= whole.spool.size:
                return whole
        return None

    def open(self, order: Order, found: Found, *, alone: bool = False) -> Fill:
        names = [] if alone or order.request.forbids_storing() else [_opening_name(order, found)]
        return self._start(Fill(self._means, order, found), names)

    def of_slice(self, key: str, head: Head, number: int) -> Fill | None:
        return self._joinable(slice_name(key, head, number))

    def fetch_slice(self, request: Request, head: Head, head_name: Name, number: int) -> Fill:
        order = Order(request, slice_span(number, head.slice_size, head.length), part_of=head)
        fill = Fill(self._means, order, Found(), head_name)
        return self._start(fill, [slice_name(request.resource.key, head, number)])

    def disown(self, is_purged: Callable[[str, float], bool]) -> None:
        """The test gets each fill's key and the time at which it began."""
        for fill in self._running:
            if is_purged(fill.order.request.resource.key, fill.began):
                fill.disown()

    def _joinable(self, name: Hashable) -> Fill | None:
        fill = self._by_name.get(name)
        return fill if fill and fill.is_joinable else None

    def _start(self, fill: Fill, names: list[Hashable]) -> Fill:
        self._running[fill] = names
        self._by_name.update(dict.fromkeys(names, fill))
        self.for_viewers += not fill.order.request.background
        fill.task = self._tasks.spawn(self._run(fill), "a fill")
        fill.task.add_done_callback(lambda task: self._cancelled(fill, task))
        return fill

    async def _run(self, fill: Fill) -> None:
        self._end(fill, await fill.run(self._rename))

    def _cancelled(self, fill: Fill, task: asyncio.Task[None]) -> None:
        if fill in self._running:
            self._end(fill, Outcome.ABANDONED if task.cancelled() else Outcome.FAILED)

    def _rename(self, fill: Fill) -> None:
        """Now that its head is known, let a fill be found by what it turned out to be."""
        names, order = self._running[fill], fill.order
        if not names or order.part_of or not fill.delivery or (head := fill.delivery.head).status == 206:
            return
        if head.slice_size:
            name: Hashable = slice_name(order.request.resource.key, head, fill.slice_number)
        else:
            name = _opening_name(Order(order.request), fill.found)
        if not self._joinable(name):
            self._by_name[name] = fill
            names.append(name)

    def _end(self, fill: Fill, outcome: Outcome) -> None:
        for name in self._running.pop(fill):
            if self._by_name.get(name) is fill:
                del self._by_name[name]
        self.for_viewers -= not fill.order.request.background
        self._metrics.fills.add(outcome)
        self._history.note(fill, outcome)
        fill.end()


def _opening_name(order: Order, found: Found) -> Hashable:
    request = order.request
    part = request.fields["range"] if order.verbatim else order.span.start if order.span else 0
    variant = request.variant(found.first.vary) if found.first else ""
    return (request.resource.key, part, variant, "authorization" in request.fields)

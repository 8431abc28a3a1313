"""The latest misses, remembered so that an operator can ask why a URL was one."""

from typing import NamedTuple

from proxy.fetch.fill import Fill, Outcome
from proxy.fetch.orders import Sharing
from proxy.recent import Recent
from proxy.rules.cache_status import Forward, Source
from proxy.store.names import file_name
from proxy.store.store import Departure, Store

REMEMBERED = 10_000
_SECONDS = 86_400
_LONGEST_KEY = 1000


class PastAnswer(NamedTuple):
    source: Source
    status: int
    sharing: Sharing
    control: str
    vary: tuple[str, ...]
    set_cookie: bool


class PastMiss(NamedTuple):
    time: float
    forward: Forward
    departure: Departure | None
    """What became of the copy before."""
    twin: str | None
    """The key of an earlier miss that differed only in its query."""
    had_credentials: bool
    outcome: Outcome
    answer: PastAnswer | None


class History:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._by_path: Recent[str, dict[str, PastMiss]] = Recent(_SECONDS, REMEMBERED)
        """The last two keys of each path."""

    def last_miss(self, key: str) -> PastMiss | None:
        return (self._by_path.get(key.partition("?")[0]) or {}).get(key)

    def note(self, fill: Fill, outcome: Outcome) -> None:
        request = fill.order.request
        key, answer = request.resource.key, None
        if fill.order.part_of or len(key) > _LONGEST_KEY:
            return
        if delivery := fill.delivery:
            head = delivery.head
            control = head.fields.get("cdn-cache-control") or head.fields.get("cache-control", "")
            answer = PastAnswer(
                delivery.source,
                head.status,
                delivery.sharing,
                control[:200],
                head.vary,
                bool(delivery.cookies),
            )
        path = key.partition("?")[0]
        twins = [item for item in (self._by_path.get(path) or {}).items() if item[0] != key][-1:]
        miss = PastMiss(
            fill.began,
            fill.found.why_forward,
            self._store.departures.pop(file_name(key)),
            twins[0][0] if twins else None,
            "authorization" in request.fields,
            outcome,
            answer,
        )
        self._by_path.put(path, dict([*twins, (key, miss)]))

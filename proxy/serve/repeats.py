"""A crowd on a live stream asks for the same file many times a second, so its answer is worked out once."""

import asyncio
from typing import NamedTuple

from proxy import clock
from proxy.active import Active
from proxy.fetch.answer import Answer
from proxy.rules.routes import Resource
from proxy.serve.exchange import Exchange

_SECONDS = 0.25
"""The most that a repeated answer's Age, and its file's place in the order of use, lag behind."""
_CROWD = 4

_SELECTING = ("host", "origin", "accept-encoding", "connection")
# A request with any other header goes the long way, so a header that gains a meaning cannot be overlooked.
_UNDERSTOOD = frozenset(
    {
        *_SELECTING,
        *("accept", "accept-language", "cookie", "dnt", "priority", "referer", "user-agent"),
        *("cmcd-object", "cmcd-request", "cmcd-session", "cmcd-status", "x-playback-session-id"),
        *("sec-ch-ua", "sec-ch-ua-mobile", "sec-ch-ua-platform", "sec-gpc"),
        *("sec-fetch-dest", "sec-fetch-mode", "sec-fetch-site"),
    }
)

Key = tuple[str | None, ...]


class Repeat(NamedTuple):
    resource: Resource
    answer: Answer
    headers: str


class Repeats:
    def __init__(self, active: Active) -> None:
        self._active = active
        self._known: dict[Key, Repeat] = {}
        self._counts: dict[Key, int] = {}

    def find(self, exchange: Exchange) -> Repeat | None:
        if self._known and (key := _key_of(exchange)) and (repeat := self._known.get(key)):
            copy, freshness = repeat.answer.copy, repeat.answer.head.freshness
            is_reloaded = repeat.resource.route not in self._active.router.routes
            if copy and copy.is_current() and clock.now() < freshness.expires and not is_reloaded:
                return repeat
        return None

    def is_crowded(self, exchange: Exchange, answer: Answer) -> bool:
        """Counts an answer, and says whether it can be repeated and is worth keeping for that."""
        head = answer.head
        if not (answer.copy and head.status == 200 and head.length and (key := _key_of(exchange))):
            return False
        if not self._counts:
            asyncio.get_running_loop().call_later(_SECONDS, self._forget)
        count = self._counts[key] = self._counts.get(key, 0) + 1
        return count >= _CROWD and all(name in _SELECTING for name in head.vary)

    def keep(self, exchange: Exchange, repeat: Repeat) -> None:
        self._known[_key_of(exchange)] = repeat

    def _forget(self) -> None:
        self._known, self._counts = {}, {}


def _key_of(exchange: Exchange) -> Key:
    """Empty for a request that asks for anything special."""
    fields = exchange.fields
    if exchange.method != "GET" or exchange.is_http_1_0 or not _UNDERSTOOD.issuperset(fields):
        return ()
    return (exchange.target, *map(fields.get, _SELECTING))

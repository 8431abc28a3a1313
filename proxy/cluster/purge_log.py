"""The cluster's purges, numbered by the node that was told of each.

Nodes compare the latest numbers that they know, so one that was down catches up from any other. A peer is
not asked for an object while it lacks a purge that covers it, so nothing purged comes back. No two clocks are
ever compared.
"""

import time
from collections.abc import Iterator

import msgspec

from proxy.cluster.messages import PurgeEntry, PurgeNews, Seen
from proxy.rules.purges import EVERYTHING, Purge

FORMAT = 1

_MOST_WEIGHT = 100_000
"""Keys and prefixes kept for peers that are behind. One that falls further back empties its cache."""
_KEPT_FOR_NEWCOMERS = 100


class _Stored(msgspec.Struct):
    format: int
    entries: list[PurgeEntry]
    forgotten: Seen


class PurgeLog:
    def __init__(self, node: str) -> None:
        self._node = node
        self._entries: list[PurgeEntry] = []
        self._forgotten: Seen = {}
        self.seen: Seen = {}

    def add(self, purge: Purge) -> None:
        # From the clock, so that numbers still grow if the log was lost.
        number = max(self.seen.get(self._node, 0) + 1, time.time_ns())
        self._append(PurgeEntry(self._node, number, purge))

    def news_for(self, seen: Seen) -> PurgeNews:
        missed = {author: last for author, last in self._forgotten.items() if seen.get(author, 0) < last}
        return PurgeNews(seen, list(self._after(seen)), missed)

    def hear(self, news: PurgeNews) -> list[Purge]:
        """Take in a peer's news, and return what must be purged here."""
        if not self._is_behind_none(news.since):
            return []  # It takes us to know more than we do; the next sync starts from the truth.
        missed = {author: last for author, last in news.forgotten.items() if self.seen.get(author, 0) < last}
        self._forgotten |= missed
        self.seen = self.seen | missed
        fresh = [entry for entry in news.entries if entry.number > self.seen.get(entry.author, 0)]
        for entry in fresh:
            self._append(entry)
        return [EVERYTHING] if missed else [entry.purge for entry in fresh]

    def may_have_purged(self, key: str, seen: Seen) -> bool:
        """Whether a node that has seen only these purges may still hold a purged copy of a key."""
        if seen == self.seen:
            return False
        news = self.news_for(seen)
        return bool(news.forgotten) or any(entry.purge.covers(key) for entry in news.entries)

    def prune(self, seen_by_peers: list[Seen]) -> None:
        """Forget the oldest purges if all peers have them, or if there are too many."""
        weight = sum(_weight(entry.purge) for entry in self._entries)
        dropped = 0
        for entry in self._entries[:-1]:
            is_spare = len(self._entries) - dropped > _KEPT_FOR_NEWCOMERS
            is_known = all(seen.get(entry.author, 0) >= entry.number for seen in seen_by_peers)
            if not (is_spare and is_known) and weight <= _MOST_WEIGHT:
                break
            self._forgotten[entry.author] = max(entry.number, self._forgotten.get(entry.author, 0))
            weight -= _weight(entry.purge)
            dropped += 1
        del self._entries[:dropped]

    def dump(self) -> bytes:
        return msgspec.json.encode(_Stored(FORMAT, self._entries, self._forgotten))

    def load(self, data: bytes) -> None:
        """Raises ValueError, and changes nothing, for anything but a `dump`."""
        try:
            stored = msgspec.json.decode(data, type=_Stored)
        except msgspec.DecodeError as error:
            raise ValueError(error) from None
        if stored.format != FORMAT:
            raise ValueError(f"its format is not {FORMAT}")
        self.hear(PurgeNews({}, stored.entries, stored.forgotten))

    def _append(self, entry: PurgeEntry) -> None:
        self._entries.append(entry)
        self.seen = self.seen | {entry.author: entry.number}

    def _after(self, seen: Seen) -> Iterator[PurgeEntry]:
        if seen != self.seen:
            yield from (entry for entry in self._entries if entry.number > seen.get(entry.author, 0))

    def _is_behind_none(self, seen: Seen) -> bool:
        return all(self.seen.get(author, 0) >= number for author, number in seen.items())


def _weight(purge: Purge) -> int:
    return 4 + len(purge.keys) + len(purge.prefixes) + len(purge.patterns)

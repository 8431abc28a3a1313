"""Removing copies: on an operator's word, after a write at the origin, or when an encoder has restarted."""

from collections.abc import Mapping
from typing import Protocol

from proxy.active import Active
from proxy.fetch.fills import Fills
from proxy.media.catalog import Catalog, Contents, Outdated
from proxy.metrics import Metrics
from proxy.rules.purges import EVERYTHING, Purge
from proxy.rules.routes import Refusal
from proxy.store import search
from proxy.store.layout import Record
from proxy.store.store import Departure, Store


class Spreader(Protocol):
    """The cluster's part in purging."""

    async def purge(self, purge: Purge) -> int:
        """Applies it here too."""

    def is_held_elsewhere(self, key: str) -> bool: ...

    def note_outdated(self, before: Mapping[str, float]) -> None: ...


class Purger:
    fills: Fills

    def __init__(self, active: Active, store: Store, catalog: Catalog, metrics: Metrics) -> None:
        self._active, self._store, self._catalog, self._metrics = active, store, catalog, metrics
        self.spreader: Spreader | None = None

    def of_url(self, url: str) -> Purge:
        """These three raise Refusal."""
        return Purge(keys=frozenset(resource.key for resource in self._active.router.meant_by(url)))

    def of_prefix(self, prefix: str) -> Purge:
        if prefix.startswith("/") and prefix.isascii() and " " not in prefix:
            return Purge(prefixes=(prefix,))
        return Purge(prefixes=tuple(resource.key for resource in self._active.router.meant_by(prefix)))

    def of_video(self, reference: str) -> Purge:
        """From the video's name, or the URL of any of its files."""
        keys = self._catalog.manifests_of(reference) or [
            r.key for r in self._active.router.meant_by(reference)
        ]
        purge = Purge(video=keys[0])
        for key in keys:
            purge = _with_contents(purge, self._catalog.contents(key))
        if purge.keys:
            return purge
        if reference.endswith("/"):
            return self.of_prefix(reference)
        if reference.partition("?")[0].lower().endswith((".m3u8", ".mpd")):
            raise Refusal(404, f"this node has not read {reference}; purge its directory with --prefix")
        return Purge(keys=frozenset(keys), video=keys[0])

    async def purge(self, purge: Purge) -> int:
        """Here and on every other node. Returns the number of files removed here."""
        return await (self.spreader.purge(purge) if self.spreader else self.apply(purge))

    async def invalidate(self, keys: set[str]) -> None:
        """Most writes touch nothing that is cached, and other nodes need not hear of those."""
        is_shared = self.spreader is not None and any(map(self.spreader.is_held_elsewhere, keys))
        await (self.purge if is_shared else self.apply)(Purge(keys=frozenset(keys)))

    async def apply(self, purge: Purge) -> int:
        if purge.video:
            purge = _with_contents(purge, self._catalog.contents(purge.video))
        self.fills.disown(lambda key, _: purge.covers(key))
        await self._store.loaded.wait()
        if purge == EVERYTHING:
            return await self._remove(search.all_files(self._store))
        places = (*purge.prefixes, *purge.directories)
        if places:
            found = search.files_under(self._store, places, lambda record: purge.covers(record.key))
        else:
            found = search.files_of(self._store, purge.keys)
        return await self._remove(found)

    async def drop_outdated(self, outdated: Outdated) -> None:
        def is_outdated(record: Record) -> bool:
            return record.head is None or record.head.received < outdated.before[record.key]

        if self.spreader:
            self.spreader.note_outdated(outdated.before)
        self.fills.disown(lambda key, began: began < outdated.before.get(key, 0))
        await self._store.loaded.wait()
        removed = await self._remove(search.files_of(self._store, outdated.before, is_outdated))
        if outdated.everything:
            removed += await self.purge(_with_contents(Purge(), outdated.everything))
        if removed:
            self._metrics.restarts.add()

    async def _remove(self, found: search.Batches) -> int:
        removed = 0
        async for names in found:
            removed += self._store.remove(names, Departure.PURGED)
        self._metrics.purged.add(amount=removed)
        if removed:
            await self._store.settled()
        return removed


def _with_contents(purge: Purge, contents: Contents | None) -> Purge:
    if contents is None:
        return purge
    return Purge(
        purge.keys | contents.keys,
        purge.prefixes,
        tuple({*purge.patterns, *(pattern.pattern for pattern in contents.patterns)}),
        tuple({*purge.directories, *contents.directories}),
        purge.video,
    )

"""Finding files to purge, in batches, so that the event loop is never held. The store must be loaded."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Sequence

from proxy.store.layout import Damaged, Record
from proxy.store.names import KEY_BYTES, SHARDS, Name, directory_marks, key_hash
from proxy.store.reading import read_record
from proxy.store.store import Store

Test = Callable[[Record], bool]
"""It runs in a thread."""
Batches = AsyncIterator[Sequence[Name]]


def names_of(store: Store, key: str) -> list[Name]:
    hashed = key_hash(key)
    return [name for name in store.index.names_in(hashed[0]) if name.startswith(hashed)]


async def all_files(store: Store) -> Batches:
    for shard in range(SHARDS):
        yield list(store.index.names_in(shard))
        await asyncio.sleep(0)


async def files_of(store: Store, keys: Collection[str], test: Test | None = None) -> Batches:
    """Every variant and slice of these keys."""
    by_shard = defaultdict(set)
    for hashed in map(key_hash, keys):
        by_shard[hashed[0]].add(hashed)
    for shard, hashes in by_shard.items():
        names = [name for name in store.index.names_in(shard) if name[:KEY_BYTES] in hashes]
        yield await _passing(store, names, test) if test else names
        await asyncio.sleep(0)


async def files_under(store: Store, prefixes: Collection[str], test: Test) -> Batches:
    """The files in the directories of these paths or keys, at any depth, whose records pass the test."""
    marks = tuple({directory_marks(prefix) for prefix in prefixes})
    for shard in range(SHARDS):
        names = [name for name in store.index.names_in(shard) if name.startswith(marks, KEY_BYTES)]
        yield await _passing(store, names, test)
        await asyncio.sleep(0)


async def _passing(store: Store, names: Sequence[Name], test: Test) -> list[Name]:
    def passes(name: Name) -> bool:
        try:
            return test(read_record(store.directory.path_of(name)))
        except FileNotFoundError:
            return False
        except (OSError, Damaged):
            return True  # better to drop one too many than to let a purged file live

    if not names:
        return []
    await store.settled()
    return await asyncio.to_thread(lambda: list(filter(passes, names)))

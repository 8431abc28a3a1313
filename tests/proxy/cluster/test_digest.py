import random

import pytest

from proxy.cluster.digest import Mirror, OwnDigest, hash_of
from proxy.cluster.messages import DigestUpdate
from proxy.store.index import Index
from proxy.store.names import NAME_BYTES


def names(count, seed):
    generator = random.Random(seed)
    return [generator.randbytes(NAME_BYTES) for _ in range(count)]


def catch_up(mirror, digest):
    update = digest.update_from(mirror.edition, mirror.changes)
    mirror.apply(update)
    return update


async def test_a_mirror_follows_an_index_through_growth_and_shrinking():
    index, mirror, generator = Index(), Mirror(), random.Random(1)
    digest, held = OwnDigest(index), []
    for step, change in enumerate([500, 1000, -300, 4000, 20_000, -100, -25_000, 50]):
        for name in names(change, step):
            index.add(name, 1)
            held.append(name)
        for _ in range(-change):
            index.remove(held.pop(generator.randrange(len(held))))
        await digest.maintain()
        catch_up(mirror, digest)
        assert all(mirror.holds(hash_of(name)) for name in held)
        assert mirror.version == digest.version
    assert mirror.size == 4096


async def test_a_digest_is_small_and_rarely_wrong_and_its_changes_are_smaller():
    index, mirror = Index(), Mirror()
    digest = OwnDigest(index)
    for name in names(20_000, 1):
        index.add(name, 1)
    await digest.maintain()
    assert len(catch_up(mirror, digest).table) < 3.2 * 20_000
    assert sum(mirror.holds(hash_of(name)) for name in names(50_000, 2)) < 15
    for name in names(100, 3):
        index.add(name, 1)
    update = catch_up(mirror, digest)
    assert update.table is None
    assert len(update.slots + update.values) < 100 * 10


@pytest.mark.parametrize(
    "update",
    [
        DigestUpdate(1, 0, b""),
        DigestUpdate(1, 0, b"odd"),
        DigestUpdate(2, 1, None, bytes(4), bytes(2)),
        DigestUpdate(1, 1, None, b"\xff" * 4, bytes(2)),
        DigestUpdate(1, 1, None, bytes(8), bytes(2)),
    ],
)
def test_an_update_that_does_not_fit_leads_to_asking_for_the_whole(update):
    mirror = Mirror()
    mirror.apply(DigestUpdate(1, 0, bytes(64)))
    with pytest.raises(ValueError, match=r"digest|shorter"):
        mirror.apply(update)
    assert mirror.edition == 0

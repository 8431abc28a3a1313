"""The store against a model: an ordered dictionary."""

import asyncio
import os
import shutil
import tempfile
import threading
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from proxy.bodies import read_all
from proxy.metrics import Metrics
from proxy.store.directory import Directory
from proxy.store.layout import Record
from proxy.store.names import file_name
from proxy.store.store import Store
from tests.support.origin import noise

LIMIT = 200_000
KEYS = st.sampled_from([f"/video/{number}.ts" for number in range(7)])
SIZES = st.sampled_from([0, 1, 4096, 30_000, 50_000, 90_000, LIMIT])


class StoreMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.runner, self.folder = asyncio.Runner(), Path(tempfile.mkdtemp())
        self.held, self.drafts, self.written = {}, [], 0
        self.runner.run(self.start())

    async def start(self):
        self.store = Store(Directory(self.folder), LIMIT, Metrics())
        self.store.directory.claim()
        await self.store.load()

    async def stop(self):
        while self.drafts:
            self.drafts.pop()[0].discard()
        await self.store.close()
        self.store.directory.release()

    def teardown(self):
        with self.runner:
            self.runner.run(self.stop())
        shutil.rmtree(self.folder)

    def on_loop(self, action):
        async def run():
            return action()

        return self.runner.run(run())

    def note_evictions(self):
        stay = [key for key in self.held if file_name(key) in self.store.index]
        assert stay == list(self.held)[len(self.held) - len(stay) :], "a file went before an older one"
        self.held = {key: self.held[key] for key in stay}

    @rule(key=KEYS, size=SIZES, is_announced=st.booleans())
    def begin(self, key, size, is_announced):
        self.written += 1
        body = noise(size, self.written)
        if new := self.on_loop(lambda: self.store.begin(size if is_announced else None)):
            if self.on_loop(lambda: new.append([body[: size // 2]])):
                self.drafts.append((new, key, body))
            else:
                self.on_loop(new.discard)
        self.note_evictions()

    @precondition(lambda self: self.drafts)
    @rule(place=st.integers(0, 9), is_kept=st.sampled_from([True, True, True, False]))
    def end(self, place, is_kept):
        new, key, body = self.drafts.pop(place % len(self.drafts))
        if not is_kept:
            self.on_loop(new.discard)
        elif self.on_loop(lambda: new.commit(Record(key), [body[len(body) // 2 :]])):
            self.held.pop(key, None)
            self.held[key] = body
        self.note_evictions()

    @rule(key=KEYS)
    def read(self, key):
        file = self.runner.run(self.store.open(file_name(key), key))
        assert (file and self.runner.run(read_all(file))) == self.held.get(key)
        if file:
            self.held[key] = self.held.pop(key)

    @rule(key=KEYS)
    def purge(self, key):
        assert self.on_loop(lambda: self.store.remove([file_name(key)])) == (key in self.held)
        self.held.pop(key, None)

    @rule(key=KEYS)
    def damage(self, key):
        self.runner.run(self.store.settled())
        if self.held.pop(key, None) is not None:
            os.truncate(self.store.directory.path_of(file_name(key)), 10)
            self.read(key)

    @rule()
    def restart(self):
        self.runner.run(self.stop())
        self.runner.run(self.start())
        assert len(self.store.index) == len(self.held) and not any((self.folder / "tmp").iterdir())
        for key in list(self.held):  # The order on the disk is only rough, so it is set again.
            self.read(key)

    @invariant()
    def the_limit_holds(self):
        assert self.store.size <= LIMIT

    @rule()
    def the_disk_agrees(self):
        self.runner.run(self.store.settled())
        assert (
            sum(path.stat().st_size for path in self.folder.rglob("*") if path.is_file()) <= self.store.size
        )
        assert len(list(self.folder.glob("objects/*/*"))) == len(self.held)


TestStore = StoreMachine.TestCase
TestStore.settings = settings(max_examples=15, stateful_step_count=60)


async def test_a_disk_that_is_behind_takes_no_new_files_until_it_has_caught_up(tmp_path):
    store, disk = Store(Directory(tmp_path), 10**9, Metrics()), threading.Event()
    store.directory.claim()
    await store.load()
    store.on_disk(disk.wait, 30)
    store.begin(None).commit(Record("/large.ts"), [bytes(40_000_000)])
    assert not await store.keeps_up()
    disk.set()
    await store.settled()
    assert await store.keeps_up()
    await store.close()
    store.directory.release()

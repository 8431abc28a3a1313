"""kill -9 at random moments under load. KILLS=100 makes it the long run."""

import http.client
import itertools
import os
import random
import threading
from contextlib import suppress
from functools import partial

import pytest

from tests.support.node import PATIENCE, Node, crowd
from tests.support.origin import noise
from tests.support.processes import leaving_nothing

KILLS = int(os.environ.get("KILLS", 5))
LIMIT = 12_000_000


@pytest.mark.timeout(30 * KILLS)
def test_no_kill_leaves_a_wrong_byte_or_too_many(origin, tmp_path):
    dice = random.Random(1)
    sizes = {f"/{n}.ts": int(10 ** dice.uniform(3, 6.2)) for n in range(80)} | {"/film.mp4": 5_000_000}
    bodies = {path: origin.put(path, noise(size, path)) for path, size in sizes.items()}

    def watch(dice, answers, kill_after, due):
        with suppress(OSError, http.client.HTTPException):
            while True:
                path = dice.choice([*bodies, *["/film.mp4"] * 5])
                start = dice.choice([0, 0, dice.randrange(sizes[path])])
                answer = node.get(path, {"Range": f"bytes={start}-"} if start else {})
                # A kill in the middle of the headers leaves http.client with an answer of no length.
                assert "Content-Length" not in answer.headers or answer.body == bodies[path][start:], path
                if dice.random() < 0.05:
                    node.get(path, method="DELETE")
                if next(answers) >= kill_after:
                    due.set()

    with Node(tmp_path, origin.url, args=["--cache-size", str(LIMIT)]) as node:
        kept = []
        for _ in range(KILLS):
            due = threading.Event()
            turn = (itertools.count(), dice.randrange(30, 200), due)
            with crowd(*(partial(watch, random.Random(dice.random()), *turn) for _ in range(6))) as viewers:
                due.wait(PATIENCE)
                node.kill()
                for viewer in viewers:
                    viewer.result()
            assert due.is_set() and node.disk_used() <= LIMIT
            files = len(node.cache_files())
            node.start()
            assert node.status()["cache"]["objects"] == files
            assert node.metric("cache_errors_total") == 0 and not any((node.cache_dir / "tmp").iterdir())
            kept.append(files)
        with leaving_nothing(node):
            assert all(node.get(path).body == body for path, body in bodies.items())
        assert min(kept) > 0 and not any("damaged" in line for line in node.log)

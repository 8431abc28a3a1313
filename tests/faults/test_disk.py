"""A disk that is full, read-only or damaged costs refetches, never a wrong byte."""

import http.client
import os
import shutil

import pytest

from tests.support.node import Node, until
from tests.support.origin import noise
from tests.support.processes import leaving_nothing
from tests.support.tools import in_own_mounts

MIB = 2**20


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def as_a_power_cut_does(path):
    """The size and times were written, and some of the data was not."""
    status = path.stat()
    overwrite(path, status.st_size // 3, bytes(512))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


DAMAGE = {
    "emptied": lambda path: os.truncate(path, 0),
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "lengthened": lambda path: overwrite(path, path.stat().st_size, b"more"),
    "altered": lambda path: overwrite(path, 100, b"other bytes"),
    "record-altered": lambda path: overwrite(path, path.stat().st_size - 60, b"?"),
    "removed": lambda path: path.unlink(),
}


def test_a_full_disk_fails_no_viewer_and_the_cache_goes_on_changing(origin, tmp_path):
    (tmp_path / "cache").mkdir()
    small_disk = in_own_mounts(f"mount -t tmpfs -o size=3m none {tmp_path}/cache")
    bodies = {f"/{n}.ts": origin.put(f"/{n}.ts", noise(700_000, n)) for n in range(12)}
    bodies["/large.ts"] = origin.put("/large.ts", noise(5 * MIB))
    with Node(tmp_path, origin.url, prefix=small_disk) as node, leaving_nothing(node):
        for path, body in [*bodies.items()] * 2:
            assert node.get(path).body == body
        assert node.metric("cache_errors_total", kind="write") > 0
        new = origin.put("/new.ts", noise(700_000, 99))
        until(lambda: (answer := node.get("/new.ts")).is_hit and answer.body == new, "room to be made")


def test_a_read_only_disk_serves_what_it_holds_and_passes_the_rest(origin, tmp_path):
    old, new = origin.put("/old.ts", noise(MIB)), origin.put("/new.ts", noise(2 * MIB))
    with Node(tmp_path, origin.url) as node:
        node.get("/old.ts")
    read_only = in_own_mounts(f"mount --bind -o ro {node.cache_dir} {node.cache_dir}")
    with Node(tmp_path, origin.url, prefix=read_only) as node, leaving_nothing(node):
        assert [node.get("/new.ts").body for _ in range(2)] == [new, new]
        held = node.get("/old.ts")
        assert (held.is_hit, held.body) == (True, old)
        node.wait_for_log("cannot write the cache.*Read-only file system")


@pytest.mark.parametrize("workers", [1, 2])
def test_files_damaged_under_a_running_node_are_fetched_again(origin, tmp_path, workers):
    with Node(tmp_path, origin.url, args=["--workers", str(workers)]) as node:
        until(lambda: len(node.status()["workers"]) == workers)
        with leaving_nothing(node):
            for name, damage in DAMAGE.items():
                for size in (2000, 3 * MIB):
                    body = origin.put(path := f"/{name}/{size}.ts", noise(size))
                    before = set(node.cache_files())
                    until(lambda path=path: node.get(path).is_hit)
                    node.wait_until_stored()
                    damage(*set(node.cache_files()) - before)
                    assert [node.get(path).body for _ in range(3)] == [body] * 3, path
                    assert len(origin.seen(path)) == 2, path
                    node.wait_until_stored()


def test_files_torn_while_the_node_was_down_are_fetched_again(origin, tmp_path):
    bodies = {f"/{size}.ts": origin.put(f"/{size}.ts", noise(size)) for size in (5000, 200_000, 3 * MIB)}
    origin.put_video("/v/")
    with Node(tmp_path, origin.url) as node:
        for path in ("/v/index.m3u8", *bodies):
            node.get(path)
        node.stop()
        for path in node.cache_files():
            as_a_power_cut_does(path)
        for path in [node.cache_dir / "reelmesh.json", *(node.cache_dir / "state").iterdir()]:
            path.write_bytes(noise(300))
        (node.cache_dir / "tmp" / "7").write_bytes(b"a draft")
        (node.cache_files()[0].parent / "not-a-name").write_bytes(b"?")
        node.start()
        with leaving_nothing(node):
            for path, body in bodies.items():
                answer = node.get(path)
                assert (answer.source, answer.body) == ("origin", body)
                assert node.get(path).is_hit
            assert node.get("/v/index.m3u8").body.startswith(b"#EXTM3U")
        assert node.metric("cache_errors_total", kind="damaged") == 4


def test_damage_deep_in_a_large_file_cuts_one_answer_short(origin, tmp_path):
    body = origin.put("/film.mp4", noise(34 * MIB), ranges=False)
    with Node(tmp_path, origin.url) as node, leaving_nothing(node):
        node.get("/film.mp4")
        node.wait_until_stored()
        overwrite(*node.cache_files(), 33 * MIB + 5, b"other bytes")
        with pytest.raises(http.client.IncompleteRead) as cut:
            node.get("/film.mp4")
        assert body.startswith(cut.value.partial)
        assert node.get("/film.mp4").body == body


def test_a_cache_that_is_emptied_with_rm_fills_again(origin, tmp_path):
    body = origin.put("/1.ts", noise(100_000))
    with Node(tmp_path, origin.url) as node:
        until(lambda: node.get("/1.ts").is_hit)
        for folder in ("objects", "tmp"):
            shutil.rmtree(node.cache_dir / folder)
        assert [(a.source, a.body) for a in map(node.get, ["/1.ts"] * 2)] == [
            ("origin", body),
            ("local", body),
        ]


@pytest.mark.parametrize("suffix", [".ts", ".mp4"], ids=["whole", "sliced"])
@pytest.mark.parametrize("how", ["purged", "evicted"])
def test_a_file_that_goes_during_a_read_arrives_whole(origin, tmp_path, suffix, how):
    body = origin.put(path := f"/film{suffix}", noise(24 * MIB), ranges=suffix == ".mp4")
    with Node(tmp_path, origin.url, '[cache]\nsize = "50MiB"') as node, leaving_nothing(node):
        node.get(path)
        with node.open(path) as answer:
            begun = answer.read(10)
            if how == "purged":
                node.post("/purge", url=path)
            for number in range(6 * (how == "evicted")):
                origin.put(f"/{number}.ts", bytes(10 * MIB))
                node.get(f"/{number}.ts")
            assert node.metric("cache_purged_total") + node.metric("cache_evictions_total") > 0
            assert answer.is_hit and begun + answer.read() == body

"""Many viewers, one fetch."""

import http.client
from contextlib import ExitStack

import pytest

from tests.support.node import Node, crowd
from tests.support.origin import Gate, noise

MIB = 2**20


def test_fifty_viewers_share_one_origin_request(node, origin, here):
    gate = Gate()
    body = origin.put(path := f"{here}/1.ts", noise(MIB), gate=gate, gate_at=1)
    merged = node.metric("merged_requests_total")
    with ExitStack() as stack:
        answers = [stack.enter_context(node.open(path)) for _ in range(50)]
        gate.open()
        assert {answer.read() for answer in answers} == {body}
    assert len(origin.seen(path)) == 1
    assert sum("collapsed" in answer.cache_status for answer in answers) == 49
    assert node.metric("merged_requests_total") == merged + 49


def test_a_late_viewer_gets_the_backlog_and_then_each_chunk(node, origin, here):
    gates = [Gate() for _ in range(3)]

    def trickle(call):
        call.start(headers={"Content-Type": "video/mp4"})
        for number, gate in enumerate(gates):
            call.write(b"chunk %d" % number)
            gate.hold()
        call.write(b"")

    origin.on(path := f"{here}/1.m4s", trickle)
    with node.open(path) as first:
        gates[0].open()
        assert first.read(14) == b"chunk 0chunk 1"
        with node.open(path) as late:
            assert late.read(14) == b"chunk 0chunk 1"
            gates[1].open()
            assert late.read(7) == first.read(7) == b"chunk 2"
            gates[2].open()
            assert late.read() == first.read() == b""
    assert len(origin.seen(path)) == 1


@pytest.mark.parametrize("leaves", [True, False], ids=["leaves", "stops reading"])
def test_the_first_viewer_holds_up_nobody(node, origin, here, leaves):
    gate = Gate()
    body = origin.put(path := f"{here}/1.ts", noise(12 * MIB), gate=gate, gate_at=10)
    with ExitStack() as first:
        first.enter_context(node.open(path))
        with node.open(path) as second:
            if leaves:
                first.close()
            gate.open()
            assert second.read() == body
    assert len(origin.seen(path)) == 1


@pytest.mark.parametrize("length", [None, 2000], ids=["chunked", "with a length"])
def test_a_body_that_breaks_off_is_neither_finished_nor_stored(node, origin, here, length):
    gate = Gate()

    def break_off(call):
        call.start(headers={"Content-Type": "video/mp2t"}, length=length)
        call.write(b"x" * 1000)
        gate.hold()
        call.hang_up()

    origin.on(path := f"{here}/1.ts", break_off)
    with node.open(path) as answer:
        gate.open()
        with pytest.raises(http.client.IncompleteRead):
            answer.read()
    body = origin.put(path, noise(2000))
    assert node.get(path).body == body


def test_a_broken_fetch_goes_on_at_the_same_byte(node, origin, here):
    body, gate, path = noise(100_000), Gate(), f"{here}/1.ts"

    def break_once(call):
        if call.headers["Range"]:
            return call.file(body, {"ETag": '"1"'})
        call.start(headers={"ETag": '"1"'}, length=len(body))
        call.write(body[:40_000])
        gate.hold()
        return call.hang_up()

    origin.on(path, break_once)
    with node.open(path) as answer:
        begun = answer.read(40_000)
        gate.open()
        assert begun + answer.read() == body
    assert [seen.headers["Range"] for seen in origin.seen(path)] == [None, "bytes=40000-99999"]


def test_a_fill_does_not_bring_back_what_was_purged(node, origin, here):
    gate = Gate()
    old = origin.put(path := f"{here}/1.ts", noise(MIB, seed=1), gate=gate, gate_at=10)
    with node.open(path) as answer:
        node.post("/purge", url=path)
        new = origin.put(path, noise(MIB, seed=2))
        gate.open()
        assert answer.read() == old
    assert node.get(path).body == new


def test_a_kill_during_a_fill_loses_only_that_fill(origin, here, tmp_path):
    gate = Gate()
    done = origin.put(f"{here}/done.ts", noise(MIB))
    broken = origin.put(f"{here}/broken.ts", noise(4 * MIB), gate=gate, gate_at=2 * MIB)
    with Node(tmp_path, origin.url) as node:
        node.get(f"{here}/done.ts")
        assert node.get(f"{here}/done.ts").is_hit
        with node.open(f"{here}/broken.ts") as answer:
            answer.read(2 * MIB)
            node.kill()
        gate.open()
        node.start()
        assert not list((node.cache_dir / "tmp").iterdir())
        first, second = node.get(f"{here}/done.ts"), node.get(f"{here}/broken.ts")
        assert (first.source, first.body, second.source, second.body) == ("local", done, "origin", broken)


def test_fills_in_flight_stay_inside_the_size_limit(origin, here, tmp_path):
    gate = Gate()
    bodies = {f"{here}/{n}.ts": noise(MIB, seed=n) for n in range(12)}
    for path, body in bodies.items():
        origin.put(path, body, gate=gate, gate_at=MIB - 1)
    with Node(tmp_path, origin.url, args=["--cache-size", "5MiB"]) as node, ExitStack() as stack:
        answers = {path: stack.enter_context(node.open(path)) for path in bodies}
        begun = {path: answer.read(MIB - 1) for path, answer in answers.items()}
        assert node.disk_used() <= 5 * MIB and node.metric("cache_size_bytes") <= 5 * MIB
        gate.open()
        assert {path: begun[path] + answer.read() for path, answer in answers.items()} == bodies
        node.wait_until_idle()
        assert node.disk_used() <= 5 * MIB and node.status()["cache"]["objects"] == 4


def test_a_crowd_is_not_queued_behind_an_answer_that_cannot_be_shared(node, origin, here):
    def personal(call):
        call.reply(call.headers["Cookie"].encode(), headers={"Cache-Control": "private"})

    origin.on(path := f"{here}/me.m3u8", personal)
    with crowd(*(lambda n=n: node.get(path, {"Cookie": f"id={n}"}).body for n in range(10))) as answers:
        assert [answer.result() for answer in answers] == [b"id=%d" % n for n in range(10)]

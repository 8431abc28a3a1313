"""An origin that stalls, resets, sends garbage or flaps."""

import http.client
import itertools
from functools import partial

import pytest

from tests.support.node import Node, crowd
from tests.support.origin import Gate, Origin, noise
from tests.support.processes import leaving_nothing

pytestmark = pytest.mark.xdist_group("bad-origins")

BODY = noise(300_000)


@pytest.fixture(scope="module")
def origin():
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="module")
def node(origin, tmp_path_factory):
    config = f'[[origin]]\nurl = "{origin.url}"\nread_timeout = "2s"'
    with Node(tmp_path_factory.mktemp("node"), config=config) as node:
        yield node


def saying(data):
    return lambda call: (call.wfile.write(data), call.hang_up())


def assert_recovers(node, origin, path):
    origin.put(path, BODY)
    assert [(a.source, a.body) for a in map(node.get, [path] * 2)] == [("origin", BODY), ("local", BODY)]


NO_ANSWERS = {
    "closes": saying(b""),
    "resets": lambda call: call.hang_up(reset=True),
    "noise": saying(noise(5000)),
    "half-a-head": saying(b"HTTP/1.1 200 OK\r\nContent-Le"),
    "no-status": saying(b"HTTP/1.1 OK\r\n\r\n"),
    "two-lengths": saying(b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab"),
    "negative-length": saying(b"HTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\nab"),
    "endless-header": saying(b"HTTP/1.1 200 OK\r\nA: " + b"a" * 500_000),
}
BROKEN_BODIES = {
    "short": lambda call: (call.start(length=len(BODY)), call.write(BODY[:1000]), call.hang_up()),
    "reset": lambda call: (call.start(), call.write(BODY[:200_000]), call.hang_up(reset=True)),
    "bad-chunk": lambda call: (call.start(), call.write(BODY[:200_000]), saying(b"zz\r\n")(call)),
}


@pytest.mark.parametrize("fault", NO_ANSWERS)
def test_an_origin_that_gives_no_answer_means_502(node, origin, fault):
    origin.on(path := f"/{fault}.ts", NO_ANSWERS[fault])
    with leaving_nothing(node):
        assert node.get(path).status == 502
        assert len(origin.seen(path)) <= 2
        assert_recovers(node, origin, path)


@pytest.mark.parametrize("fault", BROKEN_BODIES)
def test_a_broken_body_is_never_passed_off_as_whole(node, origin, fault):
    origin.on(path := f"/{fault}.ts", BROKEN_BODIES[fault])
    with leaving_nothing(node):
        try:
            assert node.get(path).status == 502
        except http.client.IncompleteRead as cut:
            assert BODY.startswith(cut.partial)  # noqa: PT017 - either outcome is right
        assert_recovers(node, origin, path)


def test_a_crowd_waits_for_a_stalled_origin_once_and_holds_up_nobody(node, origin):
    gate = Gate()
    origin.on("/stalled.ts", lambda call: gate.hold())
    origin.put("/other.ts", BODY)
    with leaving_nothing(node):
        with crowd(*[partial(node.get, "/stalled.ts")] * 10) as viewers:
            gate.wait_until_reached()
            assert node.get("/other.ts").body == BODY
            assert {viewer.result().status for viewer in viewers} == {504}
        gate.open()
        assert len(origin.seen("/stalled.ts")) == 1
        assert_recovers(node, origin, "/stalled.ts")


def test_a_body_that_stalls_goes_on_over_a_new_connection(node, origin):
    gate = Gate()
    origin.on(
        "/pause.ts", lambda call: call.file(BODY, gate=None if call.headers["Range"] else gate, gate_at=999)
    )
    with leaving_nothing(node):
        assert node.get("/pause.ts").body == BODY
        gate.open()
    assert [seen.headers["Range"] for seen in origin.seen("/pause.ts")] == [None, "bytes=999-299999"]


def test_a_flapping_origin_fails_no_viewer(node, origin):
    turns = itertools.cycle([True, False])
    with leaving_nothing(node):
        for number in range(20):
            path = f"/flapping/{number}.ts"
            origin.on(path, lambda call: call.hang_up(reset=True) if next(turns) else call.file(BODY))
            assert node.get(path).body == BODY

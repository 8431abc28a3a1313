"""Viewers that trickle, never read, or ask for too much."""

import select
from contextlib import ExitStack, suppress

import pytest

from tests.support.node import Node, until
from tests.support.origin import Origin, noise
from tests.support.processes import leaving_nothing

pytestmark = pytest.mark.xdist_group("bad-viewers")

LIMITS = """
[limits]
connections = 8
header_timeout = "1s"
idle_timeout = "1s"
stall_timeout = "1s"
manifest_size = "10kB"
"""
BODY = noise(12_000_000)


@pytest.fixture(scope="module")
def origin():
    with Origin() as origin:
        origin.put("/1.ts", b"a segment")
        origin.put("/large.ts", BODY)
        yield origin


@pytest.fixture(scope="module")
def running(origin, tmp_path_factory):
    with Node(tmp_path_factory.mktemp("node"), origin.url, LIMITS) as node:
        yield node


@pytest.fixture
def node(running):
    with leaving_nothing(running):
        yield running
    assert running.get("/1.ts").body == b"a segment"


def test_headers_that_trickle_in_are_cut_off(node):
    with node.connect() as viewer, suppress(ConnectionError):
        viewer.sendall(b"GET /1.ts HTTP/1.1\r\nHost: a\r\nSlow: ")
        for _ in range(200):
            if select.select([viewer], [], [], 0.1)[0]:
                break
            viewer.sendall(b"a")
        viewer.setblocking(False)
        assert viewer.recv(100) == b""


@pytest.mark.parametrize(
    "said",
    [
        "",
        "GET /1.ts HTTP/1.1\r\nHost: a\r\n\r\n",
        "PUT /2.ts HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf",
    ],
    ids=["nothing", "one request", "half a body"],
)
def test_a_silent_connection_is_closed(node, said):
    with node.connect() as viewer:
        viewer.sendall(said.encode())
        until(lambda: node.status()["connections"] == 1)
        until(lambda: node.status()["connections"] == 0)


def test_a_viewer_who_never_reads_holds_up_nobody_and_is_dropped(node):
    with node.open("/large.ts"):
        assert node.get("/large.ts").body == BODY
        until(lambda: node.status()["connections"] == 0)
    assert node.metric("aborted_responses_total", cause="viewer") >= 1


def test_connections_past_the_limit_get_503(origin, tmp_path):
    with Node(tmp_path, origin.url, "[limits]\nconnections = 3") as node, leaving_nothing(node):
        with ExitStack() as crowd:
            for _ in range(3):
                crowd.enter_context(node.connect())
            assert node.get("/1.ts").status == 503
        until(lambda: node.get("/1.ts").status == 200)


@pytest.mark.parametrize(
    ("request_text", "status"),
    [
        (f"GET /{'a' * 40_000}", 414),
        (f"GET /1.ts HTTP/1.1\r\nHost: a\r\nA: {'a' * 40_000}", 431),
        ("GET /1.ts HTTP/1.1\r\nHost: a\r\n" + "".join(f"A{n}: a\r\n" for n in range(300)) + "\r\n", 431),
        (f"GET /1.ts HTTP/1.0\r\nRange: bytes={'0-0,' * 17}\r\n\r\n", 416),
        ("GET /1.ts HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        ("GET /1.ts HTTP/1.1\r\nHost: a\r\nHost: b\r\nConnection: close\r\n\r\n", 400),
        ("\x16\x03\x01\x02\x00", 400),
    ],
    ids=["long target", "long header", "many headers", "many ranges", "two framings", "two hosts", "tls"],
)
def test_a_request_past_a_limit_is_refused_without_waiting_for_its_end(node, origin, request_text, status):
    asked = len(origin.requests)
    assert node.exchange(request_text).startswith(b"HTTP/1.1 %d " % status)
    assert len(origin.requests) == asked


def test_a_manifest_past_the_limit_is_passed_on_unread(node, origin):
    entries = f"#EXTINF:2,\n{origin.url}/1.ts\n" * 1000
    playlist = origin.put("/long.m3u8", f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{entries}#EXT-X-ENDLIST\n")
    assert node.get("/long.m3u8").body == playlist
    assert node.metric("catalog_videos") == 0


def test_viewers_who_leave_mid_answer_leave_no_file_open(node, origin):
    origin.put("/left.ts", BODY)
    node.get("/left.ts")
    with node.open("/left.ts") as answer:
        answer.read(1)
    assert node.post("/purge", url="/left.ts")["removed"] == 1


def test_slow_viewers_of_files_that_are_not_stored_hold_the_origin_back(origin, tmp_path):
    paths = [f"/unstored/{number}.ts" for number in range(20)]
    with (
        Node(tmp_path, origin.url, 'cache.size = "1MB"') as node,
        leaving_nothing(node),
        ExitStack() as crowd,
    ):
        for path in paths:
            origin.put(path, BODY, ranges=False)
        answers = [crowd.enter_context(node.open(path)) for path in paths]
        until(lambda: node.status()["fills"] == 9, "the eleven that fit in memory to arrive")
        assert all(answer.read() == BODY for answer in answers)

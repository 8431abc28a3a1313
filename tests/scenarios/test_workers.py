"""Several processes, one port and one cache."""

import csv
import http.client
import os
import signal
import socket
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support.mesh import reload
from tests.support.node import PATIENCE, Node, Viewer, fetch, until
from tests.support.origin import Gate, noise
from tests.support.processes import is_running, open_paths, paused

pytestmark = pytest.mark.xdist_group("workers")

MIB = 2**20
TWO = ["--workers", "2"]


@pytest.fixture(scope="module")
def node(origin, tmp_path_factory):
    with Node(tmp_path_factory.mktemp("workers"), origin.url, '[log]\naccess = "access.log"', TWO) as node:
        yield node


@contextmanager
def viewer_at_worker(node):
    """While the owner is stopped, only the worker can accept a connection."""
    node.workers(1)
    with closing(Viewer(urlsplit(node.url).netloc, timeout=PATIENCE)) as viewer:
        with paused(node.process.pid):
            assert viewer.get("/", method="TRACE").status == 405
        yield viewer


@pytest.mark.parametrize("size", [100, MIB, 20 * MIB])
def test_a_worker_serves_hits_without_the_owner(node, origin, here, size):
    body = origin.put(path := f"{here}/1.mp4", noise(size))
    with viewer_at_worker(node) as viewer:
        miss = viewer.get(path)
        assert (miss.source, miss.body) == ("origin", body)
        node.wait_until_stored()
        with paused(node.process.pid):
            hit, part = viewer.get(path), viewer.get(path, {"Range": "bytes=-50"})
    assert (hit.is_hit, hit.body, part.status, part.body) == (True, body, 206, body[-50:])


def test_misses_are_merged_across_processes(node, origin, here):
    gate = Gate()
    body = origin.put(path := f"{here}/1.ts", noise(MIB), gate=gate, gate_at=1)
    with ExitStack() as stack:
        viewers = [stack.enter_context(viewer_at_worker(node)) for _ in range(3)]
        answers = [viewer.open(path) for viewer in viewers]
        with paused(*node.workers(1)):
            answers.append(stack.enter_context(node.open(path)))
        gate.open()
        assert {answer.read() for answer in answers} == {body}
    assert len(origin.seen(path)) == 1


def test_a_purge_holds_at_once_and_the_worker_lets_go_of_the_file(node, origin, here):
    for name in "12":
        origin.put(f"{here}/{name}.ts", noise(100_000))
    with viewer_at_worker(node) as viewer:
        for name in "1212":
            viewer.get(f"{here}/{name}.ts")
            node.wait_until_stored()
        new = origin.put(f"{here}/1.ts", b"new")
        node.post("/purge", prefix=here)
        assert viewer.get(f"{here}/1.ts").body == new
    (worker,) = node.workers(1)
    until(lambda: not [path for path in open_paths(worker) if "/objects/" in path and "(deleted)" in path])


def test_a_slice_that_goes_during_a_read_comes_through_the_owner(node, origin, here):
    body = origin.put(path := f"{here}/film.mp4", noise(40 * MIB))
    node.get(path)
    node.wait_until_stored()
    with viewer_at_worker(node) as viewer:
        answer = viewer.open(path)
        begun = answer.read(10)
        node.post("/purge", url=path)
        assert answer.is_hit and begun + answer.read() == body


def test_uploads_chunks_and_broken_bodies_pass_through_a_worker(node, origin, here):
    def echo(call):
        call.start(headers={"X-Title": "caf\xe9"})
        call.write(call.body or b"nothing")
        return call.write(b"") if call.body else call.hang_up()

    origin.on(path := f"{here}/echo", echo)
    data = noise(MIB)
    with viewer_at_worker(node) as viewer:
        for body in (data, iter([data[:5], data[5:]])):
            answer = viewer.get(path, method="POST", body=body)
            assert (answer.body, answer.headers["X-Title"]) == (data, "caf\xe9")
        assert origin.seen(path)[0].headers["X-Forwarded-For"] == "127.0.0.1"
        assert "Reelmesh-Worker" not in origin.seen(path)[0].headers
        with pytest.raises(http.client.IncompleteRead):
            viewer.get(path, method="POST")


def test_a_workers_hits_count_for_metrics_log_demand_and_recency(origin, here, tmp_path):
    for number in range(5):
        origin.put(f"{here}/{number}.mp4", noise(200_000, number))
    small = Node(tmp_path, origin.url, '[log]\naccess = "access.log"', [*TWO, "--cache-size", "900kB"])
    with small as node, viewer_at_worker(node) as viewer:
        for number in range(4):
            viewer.get(f"{here}/{number}.mp4")
        node.wait_until_stored()
        for _ in range(9):
            viewer.get(f"{here}/0.mp4")
        until(lambda: node.metric("requests_total", result="hit") == 9)
        viewer.get(f"{here}/4.mp4")
        assert node.metric("first_byte_seconds_count") == 15 and node.metric("connections") == 1
        demand = {
            row["video"]: row
            for row in csv.DictReader(fetch(node.admin, "/demand").body.decode().splitlines())
        }
        assert float(demand[f"{here}/0.mp4"]["requests"]) == pytest.approx(10, rel=0.01)
        node.wait_until_stored()
        assert [viewer.get(f"{here}/{number}.mp4").is_hit for number in (0, 1)] == [True, False]
    assert len((tmp_path / "access.log").read_text().splitlines()) == 17


def test_a_reload_reaches_the_workers(origin, here, tmp_path):
    origin.put(path := f"{here}/1.ts", b"x")
    with Node(tmp_path, origin.url, args=TWO) as node, viewer_at_worker(node) as viewer:
        viewer.get(path)
        node.config_file.write_text("[limits]\nranges = 1")
        reload(node)
        with paused(node.process.pid):
            assert until(lambda: viewer.get(path, {"Range": "bytes=0-0,0-0"}).status == 416)


def test_a_dead_worker_is_replaced_and_a_dead_owner_leaves_nothing(origin, here, tmp_path):
    with Node(tmp_path, origin.url, args=["--workers", "3"]) as node:
        victim, other = node.workers(2)
        os.kill(victim, signal.SIGKILL)
        node.wait_for_log("a worker ended with status -9")
        workers = node.workers(2)
        assert other in workers and victim not in workers and node.metric("worker_deaths_total") == 1

        os.kill(other, signal.SIGSTOP)
        node.kill()
        until(lambda: not any(map(is_running, workers)), "the workers to end")
        with pytest.raises(ConnectionRefusedError):
            node.connect()


def test_sigterm_lets_a_workers_answer_finish(origin, here, tmp_path):
    gate = Gate()
    body = origin.put(path := f"{here}/1.ts", noise(MIB), gate=gate, gate_at=1)
    with Node(tmp_path, origin.url, args=TWO) as node, viewer_at_worker(node) as viewer:
        answer = viewer.open(path)
        node.process.terminate()
        node.wait_for_log("stopping")
        gate.open()
        assert answer.read() == body


def test_the_owner_answers_no_process_but_its_workers(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"x")
    own = {path.removeprefix("socket:[").rstrip("]") for path in open_paths(node.process.pid)}
    rows = [line.split() for line in Path("/proc/net/unix").read_text().splitlines()]
    (name,) = {row[7] for row in rows if row[6] in own and row[7:] and row[7].startswith("@")}
    with socket.socket(socket.AF_UNIX) as stranger:
        stranger.connect("\0" + name[1:])
        stranger.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\nReelmesh-Worker: guess,,\r\n\r\n".encode())
        assert stranger.recv(100) == b""

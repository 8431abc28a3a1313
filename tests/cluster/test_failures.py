"""Whatever happens to a peer, viewers of the other nodes get their bytes."""

import signal
import threading
from functools import partial

import pytest

from tests.support.mesh import Mesh, peers_of, reload, wait_for_health
from tests.support.node import until
from tests.support.origin import Gate, noise

IMPATIENT = 'timeout = "500ms"'


def stock(origin, mesh, holder, count, size=20_000, **manner):
    """Files that one node holds, and that the others know it to hold."""
    files = {f"/v/{n}.ts": origin.put(f"/v/{n}.ts", noise(size, n), **manner) for n in range(count)}
    for path in files:
        mesh.nodes[holder].get(path)
    mesh.wait_until_known(holder)
    return files


def test_a_dead_peer_and_then_a_hung_one_are_left_alone_until_they_are_back(origin, tmp_path):
    with Mesh(tmp_path, origin.url, cluster=IMPATIENT) as mesh:
        files = iter(stock(origin, mesh, "a", 8).items())

        def source_at(node):
            path, body = next(files)
            answer = node.get(path)
            assert answer.body == body
            return answer.source

        mesh.a.kill()
        assert [source_at(mesh.b), source_at(mesh.c)] == ["origin", "origin"]
        wait_for_health(mesh.b, "a", "down")
        assert mesh.b.metric("peer_up", peer="a") == 0

        mesh.a.start()
        mesh.wait_until_friends()
        mesh.wait_until_known("a")
        assert source_at(mesh.b) == "peer"

        mesh.a.process.send_signal(signal.SIGSTOP)
        assert source_at(mesh.b) == "origin"
        assert peers_of(mesh.b)["a"]["health"] == "hung"
        mesh.a.process.send_signal(signal.SIGCONT)
        wait_for_health(mesh.b, "a", "up")
        assert source_at(mesh.b) == "peer"


@pytest.mark.parametrize("fault", ["cut", "hang", "trickle"])
def test_a_transfer_that_fails_halfway_resumes_at_the_same_byte(origin, tmp_path, fault):
    with Mesh(tmp_path, origin.url, "ab", cluster=IMPATIENT, relayed="a") as mesh:
        [(path, body)] = stock(origin, mesh, "a", 1, size=3_000_000).items()
        relay, has_begun = mesh.relays["a"], threading.Event()
        cut = partial(relay.cut_after, once=has_begun)
        {"cut": cut, "hang": relay.hang_after, "trickle": relay.throttle}[fault](100_000)
        with mesh.b.open(path) as answer:
            first = answer.read(1)
            has_begun.set()
            assert first + answer.read() == body
        arrived = int(mesh.b.metric("peer_bytes_total", direction="in"))
        assert 0 < arrived < len(body)
        assert origin.seen(path)[-1].headers["Range"] == f"bytes={arrived}-{len(body) - 1}"
        assert mesh.b.get(path).body == body
        if fault == "trickle":
            assert peers_of(mesh.b)["a"]["health"] == "slow"


def test_a_broken_transfer_resumes_from_another_peer_even_without_a_validator(origin, tmp_path):
    links = "".join(
        f'[[link]]\nends = ["{one}", "{other}"]\ncapacity = "1Gbps"\ncost = {cost}\n'
        for one, other, cost in [("a", "c", 1), ("b", "c", 2)]
    )
    with Mesh(
        tmp_path, origin.url, cluster='timeout = "20s"\nselection = "nearest"', links=links, relayed="a"
    ) as mesh:
        [(path, body)] = stock(origin, mesh, "a", 1, size=1_000_000, etag=False, ranges=False).items()
        mesh.b.get(path)
        mesh.wait_until_known("b")
        mesh.relays["a"].cut_after(300_000, once=(has_begun := threading.Event()))
        with mesh.c.open(path) as answer:
            first = answer.read(1)
            has_begun.set()
            assert first + answer.read() == body
        assert 0 < mesh.c.metric("peer_bytes_total", peer="a") < len(body)
        assert len(origin.seen(path)) == 1


def test_a_peer_that_waits_for_a_slow_origin_is_not_taken_for_hung(origin, tmp_path):
    with Mesh(tmp_path, origin.url, "ab", cluster=IMPATIENT, relayed="a") as mesh:
        gate = Gate()
        body = origin.put("/slow.ts", noise(200_000), gate=gate, gate_at=1000)
        with mesh.a.open("/slow.ts"), mesh.b.open("/slow.ts") as answer:
            until(lambda: mesh.relays["a"].heard.count(b"POST /v1/waiting") >= 3, "b to ask a thrice")
            gate.open()
            assert (answer.source, answer.read()) == ("peer", body)
        assert len(origin.requests) == 1


def test_a_peer_whose_words_are_forged_or_whose_files_are_damaged_costs_no_wrong_byte(origin, tmp_path):
    with Mesh(tmp_path, origin.url, "ab", relayed="a") as mesh:
        (first, first_body), (second, second_body) = stock(origin, mesh, "a", 2, size=200_000).items()
        for file in until(lambda: len(files := list(mesh.a.cache_dir.glob("objects/*/*"))) == 2 and files):
            if file.read_bytes().startswith(first_body):
                with file.open("r+b") as opened:
                    opened.write(b"rot")
        assert mesh.b.get(first).body == first_body
        assert mesh.b.metric("wrong_hints_total", peer="a") == 1

        mesh.relays["a"].spoil = lambda data, sent: data.replace(b"reelmesh-loan: h", b"reelmesh-loan: i")
        answer = mesh.b.get(second)
        assert (answer.source, answer.body) == ("origin", second_body)
        assert mesh.b.metric("peer_errors_total", peer="a", kind="invalid") == 1


def test_a_node_that_was_down_catches_up_on_purges_from_any_other(origin, tmp_path):
    with Mesh(tmp_path, origin.url) as mesh:
        files = stock(origin, mesh, "c", 2)
        mesh.c.kill()
        origin.put("/v/0.ts", b"new")
        mesh.a.post("/purge", url="/v/0.ts")
        mesh.a.stop()
        mesh.b.restart()
        mesh.c.start()
        until(lambda: mesh.c.metric("cache_purged_total") == 1, "c to purge")
        assert [mesh.b.get("/v/0.ts").body, mesh.c.get("/v/0.ts").body] == [b"new", b"new"]
        assert mesh.c.get("/v/1.ts").body == files["/v/1.ts"]
        assert len(origin.seen("/v/1.ts")) == 1


def test_in_a_partition_a_purged_object_does_not_come_back(origin, tmp_path):
    """b cannot reach a, so it hears of no purge; a still reaches b, which still lists the old copy."""
    with Mesh(tmp_path, origin.url, "ab", relayed="ab") as mesh:
        stock(origin, mesh, "b", 2)
        for relay in mesh.relays.values():
            relay.cut_after(-1)
        wait_for_health(mesh.a, "b", "down")
        origin.put("/v/0.ts", b"new")
        mesh.a.post("/purge", url="/v/0.ts")
        mesh.relays["b"].spoil = None
        wait_for_health(mesh.a, "b", "up")
        assert mesh.a.get("/v/0.ts").body == b"new"
        assert mesh.a.get("/v/1.ts").source == "peer"

        assert peers_of(mesh.b)["a"]["health"] == "down"
        mesh.relays["a"].spoil = None
        until(lambda: mesh.b.get("/v/0.ts").body == b"new", "the purge to arrive")


def test_nodes_join_leave_and_disagree_by_reloading(origin, tmp_path):
    mesh = Mesh(tmp_path, origin.url, url="http://localhost")
    mesh.write_topology("ab", at="ab")
    with mesh:
        files = list(stock(origin, mesh, "c", 3))
        assert not peers_of(mesh.c)["a"]["same_topology"]
        assert mesh.c.metric("peer_topology_differs") == 2

        mesh.write_topology("abc")
        assert [reload(mesh.a), reload(mesh.b)] == ["reloaded", "reloaded"]
        mesh.wait_until_friends()
        mesh.wait_until_known("c")
        assert mesh.a.get(files[0]).source == "peer"
        until(lambda: mesh.c.metric("peer_topology_differs") == 0)

        (mesh.a.folder / "topology.toml").write_text("[[node]]\nnmae = 1\n")
        assert "topology.toml:2" in reload(mesh.a)
        assert set(peers_of(mesh.a)) == {"b", "c"}

        (mesh.b.folder / "cluster.secret").write_text("another secret altogether")
        reload(mesh.b)
        wait_for_health(mesh.b, "c", "wrong-secret")
        wait_for_health(mesh.c, "b", "wrong-secret")
        assert mesh.b.get(files[1]).source == "origin"

        mesh.write_topology("ab")
        reload(mesh.a)
        assert set(peers_of(mesh.a)) == {"b"}
        assert mesh.a.get(files[2]).source == "origin"

"""Four healthy nodes act as one cache."""

from functools import partial

import pytest

from tests.support.mesh import SECRET, Mesh, peers_of
from tests.support.node import crowd, fetch, reelmesh, until
from tests.support.origin import Gate, Origin, noise

MIB = 2**20

pytestmark = pytest.mark.xdist_group("sharing")


@pytest.fixture(scope="module")
def origin():
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="module")
def mesh(origin, tmp_path_factory):
    with Mesh(tmp_path_factory.mktemp("mesh"), origin.url, "abcd", relayed="a") as mesh:
        yield mesh


def test_a_miss_is_served_by_a_peer_with_its_age_and_validators(origin, mesh):
    body = origin.put("/hit/1.ts", noise(700_000), {"Age": "100", "Cache-Control": "max-age=1000"})
    first = mesh.a.get("/hit/1.ts")
    mesh.wait_until_known("a")
    second = mesh.b.get("/hit/1.ts")
    assert (second.source, second.body) == ("peer", body)
    assert second.headers["ETag"] == first.headers["ETag"]
    assert 100 <= int(second.headers["Age"]) < 130
    assert 870 < int(second.cache_status["ttl"]) < 900
    assert mesh.b.get("/hit/1.ts").is_hit
    assert len(origin.seen("/hit/")) == 1
    assert mesh.b.metric("peer_bytes_total", peer="a", direction="in") >= len(body)
    assert mesh.a.metric("peer_bytes_total", peer="b", direction="out") >= len(body)


def test_a_copy_too_new_for_the_digests_is_found_all_the_same(origin, mesh):
    origin.put("/new/1.ts", noise(1000))
    assert [node.get("/new/1.ts").source for node in mesh] == ["origin", "peer", "peer", "peer"]


@pytest.mark.parametrize("gate_at", [None, 100_000], ids=["before the head", "in the body"])
def test_a_crowd_at_all_nodes_makes_one_origin_request(origin, mesh, gate_at):
    path, body, gate = f"/crowd/{gate_at}.ts", noise(900_000), Gate()
    if gate_at:
        origin.put(path, body, gate=gate, gate_at=gate_at)
    else:
        origin.on(path, lambda call: (gate.hold(), call.file(body)))
    with crowd(*(partial(node.get, path) for node in mesh for _ in range(5))) as viewers:
        gate.wait_until_reached()
        until(lambda: all(node.status()["fills"] for node in mesh), "every node to have a fill")
        gate.open()
    assert all(viewer.result().body == body for viewer in viewers)
    assert len(origin.seen(path)) == 1


def test_a_peer_streams_a_fill_as_it_arrives(origin, mesh):
    gate = Gate()

    def chunked(call):
        call.start(headers={"Content-Type": "video/mp2t"})
        call.write(b"early")
        gate.hold()
        call.write(b"late")
        call.write(b"")

    origin.on("/stream/1.ts", chunked)
    with mesh.a.open("/stream/1.ts") as first, mesh.b.open("/stream/1.ts") as second:
        assert (second.source, second.read(5)) == ("peer", b"early")
        gate.open()
        assert (first.read(), second.read()) == (b"earlylate", b"late")


def test_slices_come_from_whoever_has_them(origin, mesh):
    body = origin.put("/film.mp4", noise(4 * MIB + 5))
    mesh.a.get("/film.mp4", {"Range": "bytes=0-10"})
    mesh.c.get("/film.mp4", {"Range": f"bytes={2 * MIB}-{4 * MIB - 1}"})
    mesh.wait_until_known("a", "c")
    assert mesh.b.get("/film.mp4").body == body
    asked = sorted(int(seen.headers["Range"][6:].split("-")[0]) // MIB for seen in origin.seen("/film.mp4"))
    assert asked == [0, 1, 2, 3, 4]


def test_a_range_is_served_from_a_peers_whole_copy(origin, mesh):
    body = origin.put("/whole/1.m4s", noise(3 * MIB))
    mesh.a.get("/whole/1.m4s")
    mesh.wait_until_known("a")
    answer = mesh.b.get("/whole/1.m4s", {"Range": f"bytes={2 * MIB}-{2 * MIB + 9}"})
    assert (answer.status, answer.source, answer.body) == (206, "peer", body[2 * MIB : 2 * MIB + 10])


def test_a_manifest_from_a_peer_feeds_the_catalog(origin, mesh):
    origin.put("/show/index.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n")
    mesh.a.get("/show/index.m3u8")
    mesh.wait_until_known("a")
    videos = mesh.b.status()["videos"]
    assert mesh.b.get("/show/index.m3u8").source == "peer"
    assert mesh.b.status()["videos"] == videos + 1


@pytest.mark.parametrize(
    ("sent", "answered"),
    [({}, {"Cache-Control": "private"}), ({}, {"Set-Cookie": "id=1"}), ({"Authorization": "Bearer x"}, {})],
)
def test_what_is_personal_never_crosses_to_another_node(origin, mesh, sent, answered):
    path = f"/personal/{len(origin.requests)}.ts"
    origin.put(path, b"mine", answered)
    assert [node.get(path, sent).source for node in (mesh.a, mesh.b)] == ["origin", "origin"]


def test_only_the_right_variant_crosses(origin, mesh):
    headers = {"Vary": "X-Tier", "Cache-Control": "max-age=100"}
    origin.on("/vary.ts", lambda call: call.reply(call.headers["X-Tier"].encode(), headers=headers))
    mesh.a.get("/vary.ts", {"X-Tier": "gold"})
    mesh.wait_until_known("a")
    assert mesh.b.get("/vary.ts", {"X-Tier": "gold"}).source == "peer"
    assert mesh.c.get("/vary.ts", {"X-Tier": "tin"}).body == b"tin"


def test_two_nodes_that_each_expect_it_of_the_other_both_answer(origin, mesh):
    body = origin.put("/gone/1.ts", b"x" * 50_000)
    before = {name: set(node.cache_dir.glob("objects/*/*")) for name, node in mesh.nodes.items()}
    mesh.a.get("/gone/1.ts"), mesh.b.get("/gone/1.ts")
    mesh.wait_until_known("a", "b")
    for name in "ab":
        files = partial(mesh.nodes[name].cache_dir.glob, "objects/*/*")
        for file in until(lambda name=name, files=files: set(files()) - before[name]):
            file.unlink()
    with crowd(partial(mesh.a.get, "/gone/1.ts"), partial(mesh.b.get, "/gone/1.ts")) as viewers:
        assert [viewer.result().body for viewer in viewers] == [body, body]
    assert mesh.a.metric("wrong_hints_total") + mesh.b.metric("wrong_hints_total") >= 1


def test_a_purge_at_one_node_reaches_all_before_it_returns(origin, mesh):
    origin.put("/purged/1.ts", b"old")
    for node in mesh:
        node.get("/purged/1.ts")
    origin.put("/purged/1.ts", b"new")
    assert reelmesh("purge", "--prefix", "/purged/", "--admin", mesh.c.admin).returncode == 0
    assert [node.get("/purged/1.ts").body for node in mesh] == [b"new"] * 4


def test_a_write_through_one_node_invalidates_the_others(origin, mesh):
    origin.put("/written.ts", b"old")
    mesh.a.get("/written.ts")
    mesh.wait_until_known("a")
    origin.put("/written.ts", b"new")
    mesh.b.get("/written.ts", method="PUT", body=b"new")
    assert [node.get("/written.ts").body for node in (mesh.b, mesh.a)] == [b"new", b"new"]


def test_neither_the_secret_nor_a_viewers_credentials_cross_the_wire(origin, mesh):
    origin.put("/wire/1.ts", b"body of wire")
    mesh.a.get("/wire/1.ts")
    assert mesh.b.get("/wire/1.ts?CMCD=sid%3Dviewer42", {"Cookie": "session=viewer42"}).source == "peer"
    heard = bytes(mesh.relays["a"].heard)
    assert b"body of wire" in heard
    assert SECRET.encode() not in heard
    assert b"viewer42" not in heard


def test_the_listener_for_peers_serves_nobody_else(origin, mesh):
    origin.put("/closed.ts", b"x")
    mesh.b.get("/closed.ts")
    for method, path in [("GET", "/closed.ts"), ("POST", "/v1/object"), ("POST", "/v1/sync")]:
        answer = fetch(f"http://127.0.0.1:{mesh.ports['b']}", path, {"Reelmesh-Proof": "a.é"}, method)
        assert (answer.status, answer.body) == (403, b"")
    assert mesh.b.metric("peer_rejections_total", reason="wrong-secret") == 3


def test_status_shows_the_peers(mesh):
    assert set(peers_of(mesh.a)) == {"b", "c", "d"}
    assert "b: up" in reelmesh("status", "--admin", mesh.a.admin).stdout
    assert mesh.a.metric("peer_up") == 3

"""The choice of source and of what to keep, in real daemons."""

import json

import trustme

from tests.support.mesh import PATIENT, Mesh, reload, wait_for_health
from tests.support.node import fetch, until
from tests.support.origin import noise


def links(*rows):
    return "".join(f'[[link]]\nends = ["{a}", "{b}"]\ncapacity = "{rate}"\n' for a, b, rate in rows)


def test_linkshare_avoids_a_link_that_another_node_says_is_loaded(origin, tmp_path):
    with Mesh(tmp_path, origin.url, links=links(("a", "c", "1Gbps"), ("b", "c", "1Gbps"))) as mesh:
        paths = [f"/v/{n}.ts" for n in range(6)]
        for path in paths:
            origin.put(path, noise(10_000))
            mesh.a.get(path), mesh.b.get(path)
        mesh.wait_until_known("a", "b")
        mesh.b.post("/links", **{"from": "a", "to": "c", "rate": "800Mbps"})
        until(lambda: mesh.c.metric("link_utilization_ratio", **{"from": "a", "to": "c"}) >= 0.8)
        assert {mesh.c.get(path).source for path in paths} == {"peer"}
        assert mesh.c.metric("peer_bytes_total", peer="a") == 0
        assert mesh.c.metric("round_size_count") == len(paths)

        origin.put("/lone.ts", b"x")
        mesh.b.get("/lone.ts")
        mesh.wait_until_known("b")
        assert mesh.c.get("/lone.ts").source == "peer"
        assert mesh.c.metric("round_size_count") == len(paths), "a miss without a choice waited for a round"

        unknown = fetch(
            mesh.b.admin, "/links", method="POST", body=json.dumps({"from": "a", "to": "b", "rate": 1})
        )
        assert (unknown.status, b"no link from 'a' to 'b'" in unknown.body) == (404, True)


def test_a_parent_fetches_for_its_children(origin, tmp_path):
    with Mesh(tmp_path, origin.url, "ap", keys={"a": 'parent = "p"'}) as mesh:
        segment, film = origin.put("/1.ts", noise(50_000)), origin.put("/film.mp4", noise(2_500_000))
        answer = mesh.a.get("/1.ts")
        assert (answer.source, answer.body) == ("peer", segment)
        assert mesh.p.get("/1.ts").is_hit
        assert mesh.a.get("/film.mp4", {"Range": "bytes=1500000-"}).body == film[1_500_000:]
        assert {seen.headers["Via"] for seen in origin.requests} == {"1.1 p"}
        assert mesh.a.get("/absent.ts").status == 404


def test_local_greedy_keeps_one_copy_of_the_rare_and_many_of_the_popular(origin, tmp_path):
    config = '[cache]\nsize = "1MB"'
    with Mesh(tmp_path, origin.url, "ab", PATIENT + '\nkeeping = "local-greedy"', config) as mesh:
        for name in [f"{kind}{n}" for kind in "abp" for n in range(9)]:
            origin.put(f"/{name}.ts", noise(100_000))
        for name, node in mesh.nodes.items():
            for n in [*range(9)] * 3:
                node.get(f"/{name}{n}.ts")
        mesh.wait_until_known("a", "b")

        for _ in range(2):
            answer = mesh.b.get("/a0.ts")
            assert (answer.source, "stored" in answer.cache_status) == ("peer", False)
        assert mesh.b.metric("not_kept_total") == 2
        assert all(mesh.b.get(f"/b{n}.ts").is_hit for n in range(9))

        until(lambda: mesh.b.get("/a0.ts").is_hit, "a video to become popular enough for a second copy")

        origin.put("/archive.zip", noise(900_000), {"Cache-Control": "max-age=60"}, ranges=False)
        evicted = mesh.a.metric("cache_evictions_total")
        assert "stored" not in mesh.a.get("/archive.zip").cache_status
        assert mesh.a.metric("cache_evictions_total") == evicted

        assert mesh.a.post("/warm", url="/p0.ts")["failed"] == 0
        assert mesh.a.get("/p0.ts").is_hit


def test_peers_speak_tls_and_take_new_certificates_on_reload(origin, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "node.pem")
    cluster = PATIENT + '\ncertificate = "../node.pem"\nca_file = "../ca.pem"'
    mesh = Mesh(tmp_path, origin.url, "ab", cluster, url="https://127.0.0.1")
    mesh.wait_until_friends = lambda: wait_for_health(mesh.b, "a", "bad-certificate")
    with mesh:
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "node.pem")
        reload(mesh.a)
        wait_for_health(mesh.b, "a", "up")
        body = origin.put("/1.ts", noise(2_000_000))
        mesh.a.get("/1.ts")
        until(lambda: fetch(mesh.a.url, "/1.ts").is_hit)
        mesh.wait_until_known("a")
        answer = mesh.b.get("/1.ts")
        assert (answer.source, answer.body) == ("peer", body)

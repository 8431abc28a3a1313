"""Nodes count demand, and carry out a plan."""

import csv
import json

import pytest

from tests.support.mesh import PATIENT, Mesh, reload
from tests.support.node import Node, fetch, until
from tests.support.origin import noise

MIB = 2**20
NO_PREFETCH = "[prefetch]\nenabled = false\n"
QUICK = PATIENT + '\nplan_rate = "10Gbps"'


def send(node, placement, path="/plan", **more):
    plan = json.dumps({"format": 1, "placement": placement, **more})
    return fetch(node.admin, path, method="PUT", body=plan)


def plan_of(node):
    return node.status()["cluster"]["plan"]


def settled(node):
    return until(lambda: (plan := plan_of(node))["stage"] != "filling" and plan, "the plan to be carried out")


def holds(node, path, byte_range=None):
    headers = {"Cache-Control": "only-if-cached"} | ({"Range": byte_range} if byte_range else {})
    answer = node.get(path, headers)
    return answer.status < 300 and answer.is_hit


def demand_of(node):
    rows = csv.DictReader(fetch(node.admin, "/demand").body.decode("utf-8-sig").splitlines())
    return {row["video"]: (row["node"], int(row["size"]), float(row["requests"])) for row in rows}


def test_demand_is_counted_by_video_and_kept_across_a_restart(origin, tmp_path):
    segments = origin.put_video("/one/", segments=4)
    origin.put("/film.mp4", noise(4 * MIB))
    with Node(tmp_path, origin.url, 'name = "solo"') as node:
        for path in ["/one/index.m3u8", *segments, *segments, *segments[:2]]:
            node.get(path)
        node.get("/film.mp4", {"Range": f"bytes={MIB}-{2 * MIB - 1}"})
        node.restart()
        assert demand_of(node) == {
            "/one/": ("solo", 80_000, pytest.approx(2.5, abs=0.001)),
            "/film.mp4": ("solo", 4 * MIB, pytest.approx(0.25, abs=0.001)),
        }
        assert send(node, {"solo": {}}).status == 409


def test_a_node_fetches_its_share_from_peers_first_and_keeps_it(origin, tmp_path):
    planned = origin.put_video("/planned/", manifest="odd-name.m3u8")
    crowding = origin.put_video("/crowding/", segments=20, size=100_000)
    with Mesh(
        tmp_path, origin.url, "ab", QUICK + '\nkeeping = "lru"', NO_PREFETCH + '[cache]\nsize = "1MB"'
    ) as mesh:
        mesh.b.post("/warm", url="/planned/odd-name.m3u8")
        mesh.wait_until_known("b")
        placement, sizes = {"a": {"/planned/": 1}}, {"/planned/": 160_000}

        moves = json.loads(send(mesh.a, placement, "/plan?dry-run", sizes=sizes).body)
        assert (moves["add_bytes"], moves["drop_bytes"], plan_of(mesh.a)) == (160_000, 0, None)

        assert send(mesh.a, placement, sizes=sizes).status == 200
        assert (settled(mesh.a)["stage"], len(origin.seen("/planned/"))) == ("complete", 9)
        assert mesh.a.metric("plan_share_bytes", state="held") >= 160_000

        for bad, cause in [({"z": {}}, "node 'z' is not in"), ({"a": {"/planned/": 2}}, "not a fraction")]:
            refused = send(mesh.a, bad)
            assert (refused.status, cause in refused.body.decode()) == (422, True)

        mesh.a.restart()
        assert settled(mesh.a)["videos_held"] == 1
        for path in crowding:
            mesh.a.get(path)
        assert all(holds(mesh.a, path) for path in planned)

        send(mesh.a, {"a": {}})
        settled(mesh.a)
        for path in crowding:
            mesh.a.get(path)
        assert not any(holds(mesh.a, path) for path in planned)


def test_fractions_of_a_video_are_different_segments_at_each_node(origin, tmp_path):
    segments = origin.put_video("/shared/", segments=40, size=100)
    origin.put("/film.mp4", noise(12 * 65536))
    halves = {name: {"/shared/": 0.5, "/film.mp4": 0.5} for name in "ab"}
    (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "placement": halves}))
    config = NO_PREFETCH + '[cache]\nslice = "64KiB"'
    with Mesh(tmp_path, origin.url, "ab", QUICK + '\nplan = "../plan.json"', config) as mesh:
        assert [settled(node)["stage"] for node in mesh] == ["complete", "complete"]
        at_a, at_b = ({path for path in segments if holds(node, path)} for node in mesh)
        assert at_a | at_b == set(segments)
        assert not at_a & at_b
        assert 10 <= len(at_a) <= 30
        starts = sorted(int(seen.headers["Range"][6:].split("-")[0]) for seen in origin.seen("/film.mp4"))
        assert [start for start in starts if start] == [number * 65536 for number in range(1, 12)]


def test_a_plan_stays_inside_its_share_of_the_cache_and_says_what_it_could_not_get(origin, tmp_path):
    origin.put_video("/large/", segments=20, size=100_000)
    plan_file = tmp_path / "plan.json"
    plan_file.write_text(json.dumps({"format": 1, "placement": {"a": {"/absent/": 1, "/large/": 1}}}))
    cluster = QUICK + '\nplan_share = 0.5\nplan = "../plan.json"'
    with Mesh(tmp_path, origin.url, "a", cluster, '[cache]\nsize = "1MB"') as mesh:
        plan = settled(mesh.a)
        assert (plan["stage"], plan["videos_failed"]) == ("full", 1)
        assert "/absent/: no node knows its manifest" in plan["failures"][0]
        assert 400_000 < plan["held_bytes"] <= 500_000

        plan_file.write_text("{")
        assert "plan.json: not valid JSON" in reload(mesh.a)
        assert plan_of(mesh.a)["videos"] == 2


def test_with_selection_plan_sources_are_taken_in_the_planned_proportions(origin, tmp_path):
    segments = origin.put_video("/v/", segments=80, size=1000)
    with Mesh(tmp_path, origin.url, cluster=QUICK + '\nselection = "plan"', config=NO_PREFETCH) as mesh:
        for node in (mesh.a, mesh.b):
            node.post("/warm", url="/v/index.m3u8")
        mesh.wait_until_known("a", "b")
        flows = [
            {"node": "c", "video": "/v/", "path": [at, "c"], "rate": rate}
            for at, rate in [("a", 9), ("b", 1)]
        ]
        splits = [{"at": "c", "destination": "a", "next_hop": "a", "fraction": 1.0}]
        assert send(mesh.c, {}, routing={"flows": flows, "splits": splits}).status == 200
        for path in ["/v/index.m3u8", *segments]:
            mesh.c.get(path)
        assert mesh.c.metric("peer_bytes_total", peer="a", direction="in") > 55_000
        assert mesh.c.metric("plan_share_split_ratio", destination="a", next_hop="a") == 1

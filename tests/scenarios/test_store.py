"""The cache directory, as an operator meets it."""

import json

from tests.support.node import Node, reelmesh
from tests.support.origin import noise

SEGMENT = 200_000
FOUR_SEGMENTS = ["--cache-size", "900kB"]


def serve_from(folder, origin):
    return reelmesh(
        "serve", "--origin", origin.url, "--listen", 0, "--admin-listen", 0, "--cache-dir", folder
    )


def held(node, here, numbers):
    only_cached = {"Cache-Control": "only-if-cached"}
    return [number for number in numbers if node.get(f"{here}/{number}.ts", only_cached).status == 200]


def test_the_least_recently_used_goes_first_also_after_a_restart(origin, here, tmp_path):
    for number in range(6):
        origin.put(f"{here}/{number}.ts", noise(SEGMENT, number))
    with Node(tmp_path, origin.url, args=FOUR_SEGMENTS) as node:
        for number in (0, 1, 2, 3, 0, 4):
            node.get(f"{here}/{number}.ts")
        assert node.metric("cache_evictions_total") == 1
        node.restart()
        node.get(f"{here}/5.ts")
        assert held(node, here, range(6)) == [0, 3, 4, 5]


def test_a_lowered_limit_is_met_at_start(origin, here, tmp_path):
    with Node(tmp_path, origin.url) as node:
        for number in range(10):
            origin.put(f"{here}/{number}.ts", noise(SEGMENT, number))
            node.get(f"{here}/{number}.ts")
    with Node(tmp_path, origin.url, args=FOUR_SEGMENTS) as node:
        assert node.disk_used() <= 900_000 and held(node, here, range(10)) == [6, 7, 8, 9]


def test_a_second_node_is_refused_the_directory(node, origin):
    second = serve_from(node.cache_dir, origin)
    assert second.returncode == 2
    assert f"{node.cache_dir}: in use by another Reelmesh node" in second.stderr


def test_a_directory_with_other_files_is_refused_and_left_alone(origin, tmp_path):
    (tmp_path / "holiday.jpg").write_text("mine")
    refused = serve_from(tmp_path, origin)
    assert refused.returncode == 2 and "'holiday.jpg'" in refused.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["holiday.jpg"]


def test_a_directory_of_a_later_format_is_refused(origin, tmp_path):
    (tmp_path / "reelmesh.json").write_text(json.dumps({"format": 99}))
    refused = serve_from(tmp_path, origin)
    assert refused.returncode == 2 and "has format 99" in refused.stderr

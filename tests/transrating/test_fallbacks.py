"""When a segment cannot be made, the viewer gets the origin's, or is told to switch."""

import psutil
import pytest

from tests.support.node import Node, until
from tests.support.origin import noise
from tests.support.processes import leaving_nothing
from tests.support.transrating import LADDER, added_segments, node_whose_ffmpeg, prepare_substitute, transcode


def assert_falls_back(node, video, reason):
    with leaving_nothing(node):
        path = prepare_substitute(node)
        answers = [node.get(path) for _ in range(2)]
    assert [(a.source, a.body) for a in answers] == [
        (way, video.segments("1")[1]) for way in ("origin", "local")
    ]
    assert node.metric("transrate_declined_total", reason=reason) == 1


@pytest.mark.parametrize(
    ("misbehaviour", "reason"),
    [("kill -SEGV $$", "ffmpeg"), ("sleep 600", "timeout"), ("echo nonsense", "bad-output")],
)
def test_an_ffmpeg_that_fails_leaves_the_origins_segment(origin, video, tmp_path, misbehaviour, reason):
    with node_whose_ffmpeg(misbehaviour, origin, tmp_path, deadline="1s") as node:
        assert_falls_back(node, video, reason)


def test_a_corrupt_source_is_not_transrated(origin, video, tmp_path):
    origin.put("/v/0/1.ts", video.segments("0")[1][:9400] + noise(9400))
    with Node(tmp_path, origin.url, transcode()) as node:
        assert_falls_back(node, video, "corrupt-source")


def test_no_transform_is_obeyed(origin, video, tmp_path):
    origin.put("/v/0/1.ts", video.segments("0")[1], {"Cache-Control": "no-transform"})
    with Node(tmp_path, origin.url, transcode()) as node:
        assert_falls_back(node, video, "no-transform")


def test_without_budget_the_next_way_is_taken(origin, video, tmp_path):
    with Node(tmp_path, origin.url, transcode(cpu=0)) as node:
        assert_falls_back(node, video, "budget")


def test_ffmpeg_dies_with_its_last_viewer(origin, video, tmp_path):
    with node_whose_ffmpeg("sleep 600", origin, tmp_path) as node, leaving_nothing(node):
        path = prepare_substitute(node)
        with node.connect() as viewer:
            viewer.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
            until(psutil.Process(node.process.pid).children, "ffmpeg to start")
        until(lambda: node.metric("transrate_jobs_total", outcome="abandoned") == 1)


def test_an_added_rung_that_cannot_be_sustained_is_refused_and_withdrawn(origin, video, tmp_path):
    with node_whose_ffmpeg("exit 1", origin, tmp_path, LADDER) as node:
        assert [node.get(target).status for target in added_segments(node)[:3]] == [503] * 3
        assert node.get("/v/master.m3u8").body == (video.folder / "master.m3u8").read_bytes()
        assert node.metric("ladder_offered") == 0

import pytest

from planner.model.files import InputError
from planner.simulation.logs import Log, read_trace


def line(target, size, video=None, status=200, viewer="10.0.0.1", method="GET"):
    ours = f' "origin" "{video}"' if video else ""
    request = f"{method} {target} HTTP/1.1"
    return f'{viewer} - - [10/Oct/2026:13:55:36 +0000] "{request}" {status} {size} "-" "-"{ours}\n'


@pytest.fixture
def read(tmp_path):
    def read(*lines, node=None, **options):
        (path := tmp_path / "access.log").write_text("".join(lines))
        return read_trace([Log(path, node)], "abc", 4.0, **options)

    return read


def test_rungs_and_segments_are_found_from_paths(read):
    trace = read(
        line("/film/720p/seg_9.m4s?token=1", 1000, "/film/"),
        line("/film/720p/seg_9.m4s?token=2", 17, "/film/"),
        line("/film/720p/seg_10.m4s", 3000, "/film/"),
        line("/film/360p/seg_10.m4s", 500, "/film/"),
        line("/film/180p/seg_10.m4s", 500, "/film/"),
        node="b",
    )
    assert trace.library == {"/film/": {4000: {0: 1000, 1: 3000}, 1000: {1: 500}, 1001: {1: 500}}}
    assert [request.node for request in trace.requests] == ["b"] * 5


def test_without_video_names_no_two_rungs_are_related(read):
    trace = read(line("/a/hi_1.ts", 9), line("/a/lo_1.ts", 5), line("/a/lo_2.ts", 5), line("/a/key", 16))
    assert trace.video_sizes() == {"/a/hi_#.ts": 9, "/a/lo_#.ts": 10, "/a/key": 16}


def test_numbered_mp4s_are_segments_of_a_named_video_and_otherwise_videos(read):
    trace = read(line("/1.mp4", 9), line("/2.mp4", 5), line("/v/1.mp4", 3, "/v/"), line("/v/2.mp4", 4, "/v/"))
    assert trace.video_sizes() == {"/1.mp4": 9, "/2.mp4": 5, "/v/": 7}


def test_ranges_are_told_apart_by_their_length(read):
    trace = read(*(line("/film.mp4", size, status=206) for size in (700, 900, 700)))
    assert trace.video_sizes() == {"/film.mp4": 1600}


def test_a_viewer_stays_at_one_node(read):
    trace = read(*(line(f"/{n % 30}/{n}.ts", 1, viewer=f"10.0.0.{n % 30}") for n in range(90)))
    assert len({(request.video, request.node) for request in trace.requests}) == 30
    assert {request.node for request in trace.requests} == set("abc")


def test_torn_lines_are_reported(read):
    said = []
    assert len(read(line("/1.ts", 5), "torn\n", progress=said.append).requests) == 1
    assert "skipped 1 unreadable lines, the first being line 2" in said[0]


def test_a_log_without_media_is_refused(read):
    with pytest.raises(InputError, match=r"access\.log: holds no answered GET"):
        read(line("/a.m3u8", 5), line("/1.ts", 5, status=404), line("/1.ts", 5, method="POST"))

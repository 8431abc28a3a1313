import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.model.access_log import LogEntry, parse_log_line, read_access_log
from planner.model.census import Census
from planner.model.files import InputError

LINE = '::1 - - [01/Jan/1970:01:01:00 +0100] "GET /a/\\xC3\\xA9.ts?t=1 HTTP/1.1" 200 12 "-" "an \\"agent\\""'
FIELDS = {"time": 60, "viewer": "::1", "method": "GET", "target": "/a/é.ts?t=1", "status": 200, "bytes": 12}


@pytest.mark.parametrize(
    ("line", "more"),
    [
        (LINE, {}),
        (LINE + ' "10.0.0.1"', {}),
        (LINE + ' "10.0.0.1" "0.003"', {}),
        (LINE + ' "peer" "/a/"', {"source": "peer", "video": "/a/"}),
        (LINE + ' "local" "-"', {"source": "local"}),
        (json.dumps(FIELDS | {"video": None, "other": 1}), {}),
        (json.dumps(FIELDS | {"time": "1970-01-01T00:01:00Z", "video": "/a/"}), {"video": "/a/"}),
    ],
)
def test_formats(line, more):
    assert parse_log_line(line) == LogEntry(**FIELDS, **more)


@given(st.integers(0, len(LINE)), st.text(max_size=3))
def test_a_damaged_line_never_raises(position, damage):
    entry = parse_log_line(LINE[:position] + damage + LINE[position + 1 :])
    assert entry is None or entry.bytes >= 0


def test_gzip_with_a_torn_line(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(f"{LINE}\r\n{LINE[:30]}\n\n{LINE}".encode()))
    skipped = []
    assert (len(list(read_access_log(tmp_path / "log", skipped.append))), skipped) == (2, [2])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a,b\n" * 500, ":1: not an access log"),
        (b"x" * 70_000, ":1: longer than"),
        (gzip.compress(LINE.encode())[:-9], ": Compressed file ended"),
    ],
    ids=["csv", "long", "cut"],
)
def test_refusals(tmp_path, data, message):
    (tmp_path / "log").write_bytes(data)
    with pytest.raises(InputError, match=f"log{message}"):
        list(read_access_log(tmp_path / "log"))


def got(target, sent, status=200, video=None):
    return LogEntry(0, "-", "GET", target, status, sent, video=video)


def test_logs_become_whole_video_equivalents():
    census = Census()
    playlists = [got("/one/hd/index.m3u8", 9), got("/one/master.m3u8", 0, 304), got("/none.m3u8", 9, 404)]
    census.add_log("a", [got("/one/hd/1.ts?token=x", 60), got("/one/hd/2.ts", 40), got("/one/hd/1.ts", 60)])
    census.add_log(
        "b", [*playlists, got("/one/hd/2.ts", 25), got("/one/hd/3.ts", 500, 404), got("/logo.png", 7)]
    )
    census.add_log(
        "b", [got("/film.mp4", 80), got("/film.mp4", 20, 206), got("/cdn/7.m4s", 5, video="/two/")]
    )
    assert census.rows() == [
        ("a", "/one/", 100, 1.6),
        ("b", "/film.mp4", 80, 1.25),
        ("b", "/one/", 100, 0.25),
        ("b", "/two/", 5, 1),
    ]


def test_nodes_that_disagree_on_a_size_keep_their_traffic():
    census = Census()
    census.add_table(b"node,video,size,requests\r\na,/v/,50,4\r\na,/empty/,0,1\r\n", "a")
    census.add_table(b"node,video,size,requests\r\nb,/v/,100,1\r\n", "b")
    census.add_table(b"node,video,size,requests\r\n", "c")
    assert census.rows() == [("a", "/v/", 100, 2), ("b", "/v/", 100, 1)]

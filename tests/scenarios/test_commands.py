"""The commands that talk to a running node, and what it records."""

import json
import re

import pytest

from tests.support.mesh import reserved_port
from tests.support.node import Node, reelmesh
from tests.support.streams import stream


@pytest.mark.parametrize(("kind", "files"), [("hls-ts", 12), ("dash", 20)])
def test_warm_fetches_a_whole_video_and_purge_takes_it(node, origin, here, tmp_path_factory, kind, files):
    video = stream(tmp_path_factory, kind)
    origin.mount(f"{here}/", video.folder)
    warmed = reelmesh("warm", f"{node.url}{here}/{video.manifest}", "--admin", node.admin)
    assert warmed.returncode == 0, warmed.stderr
    assert int(re.match(r"Warmed (\d+) files", warmed.stdout)[1]) >= files
    segments = [f"{here}/{rung}/{path.name}" for rung in "012" for path in video.paths(rung)]
    assert all(node.get(segment).is_hit for segment in segments)

    purged = reelmesh("purge", "--video", segments[0], "--admin", node.admin)
    assert purged.stdout == f"Removed {len(origin.seen(here))} files.\n"


def test_warm_says_what_it_could_not_get(node, origin, here):
    origin.put(f"{here}/a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\nlost.ts\n#EXT-X-ENDLIST\n")
    warmed = reelmesh("warm", f"{here}/a.m3u8", "--admin", node.admin)
    assert warmed.returncode == 1 and f"{here}/lost.ts: the origin answered 404" in warmed.stderr


def test_purge_takes_what_it_names_and_no_more(node, origin, here):
    paths = [f"{here}/{name}" for name in ("a/1.ts", "a/deep/2.ts", "ab/1.ts", "b/1.ts", "b/2.ts")]
    for path in paths:
        origin.put(path, b"x")
        node.get(path)
    assert node.post("/purge", prefix=f"{here}/a/") == {"removed": 2}
    assert (
        reelmesh("purge", f"{origin.url}{here}/b/1.ts", "--admin", node.admin).stdout == "Removed 1 file.\n"
    )
    assert [node.get(path).is_hit for path in paths] == [False, False, True, False, True]


def test_a_command_without_a_node_fails_in_one_line():
    failed = reelmesh("status", "--admin", f"127.0.0.1:{reserved_port()}")
    assert failed.returncode == 1
    assert re.fullmatch(r"reelmesh: no answer from a node at \S+ Connection refused\n", failed.stderr)


def test_status_and_metrics_count_by_source(origin, here, tmp_path):
    origin.put(path := f"{here}/1.ts", b"x" * 1000)
    with Node(tmp_path, origin.url) as node:
        for _ in range(4):
            node.get(path)
        assert [node.metric("sent_bytes_total", source=source) for source in ("origin", "local")] == [
            1000,
            3000,
        ]
        assert node.metric("first_byte_seconds_count") == 4 and node.metric("origin_bytes_total") == 1000
        shown = reelmesh("status", "--admin", node.admin).stdout
    assert "3 hit, 1 miss" in shown and "75% local, 25% origin" in shown


@pytest.mark.parametrize("form", ["combined", "json"])
def test_the_access_log_has_no_tokens_and_keeps_text_as_text(origin, here, tmp_path, form):
    origin.put(path := f"{here}/1.ts", b"12345")
    with Node(tmp_path, origin.url, f'[log]\naccess = "access.log"\nformat = "{form}"') as node:
        node.get(
            f"{path}?token=secret", {"User-Agent": 'a "quote"', "Referer": "https://a.example/?k=secret"}
        )
    (line,) = (tmp_path / "access.log").read_text().splitlines()
    assert "secret" not in line
    if form == "json":
        expected = {"target": f"{path}?token=-", "bytes": 5, "source": "origin", "user_agent": 'a "quote"'}
        assert expected.items() <= json.loads(line).items()
    else:
        assert (
            f'"GET {path}?token=- HTTP/1.1" 200 5 "https://a.example/?k=-" "a \\x22quote\\x22" "origin"'
            in line
        )

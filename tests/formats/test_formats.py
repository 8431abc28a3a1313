"""What a released node stored opens whole. Never rewrite an archive here: add one for each new format.

format-1.tar.gz is the cache directory of a node that served the files below, with a purge behind it and a
plan for /film/.
"""

import tarfile
from pathlib import Path

import pytest

from tests.support.mesh import Mesh
from tests.support.node import fetch, until

SEGMENTS = {f"/film/{number}.ts": bytes([number]) * 40_000 for number in range(3)}
SLICED = bytes(range(256)) * 1000


@pytest.mark.parametrize(
    "archive", sorted(Path(__file__).parent.glob("*.tar.gz")), ids=lambda path: path.name
)
def test_a_stored_cache_opens_whole(origin, tmp_path, archive):
    mesh = Mesh(tmp_path, origin.url, "a", config='[[origin]]\nname = "films"')
    with tarfile.open(archive) as stored:
        stored.extractall(mesh.a.cache_dir, filter="data")
    with mesh:
        node = mesh.a
        assert node.status()["videos"] == 1 and b"a,/film/,120000," in fetch(node.admin, "/demand").body
        for path, body in (SEGMENTS | {"/whole.mp4": SLICED}).items():
            assert node.get(path).body == body
        assert node.get("/film/index.m3u8").body.count(b".ts\n") == 3
        assert node.get("/varies.vtt", {"Accept-Language": "fr"}).body == b"fr"
        until(lambda: node.metric("plan_share_videos", state="held") == 1)
    assert origin.requests == [] and not [line for line in node.log if "WARNING" in line]

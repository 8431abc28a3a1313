"""Each of JCCP's ways, as real daemons report it."""

import pytest

from proxy.transrate.probe import probe
from tests.support.mesh import Mesh
from tests.support.node import Node
from tests.support.streams import stream

NO_PREFETCH = "[prefetch]\nenabled = false\n"


def transcode(cpu=4, more=""):
    return f'{NO_PREFETCH}[transcode]\ncpu = {cpu}\ndeadline = "60s"\n{more}\n'


@pytest.fixture
def video(origin, tmp_path_factory):
    video = stream(tmp_path_factory, "hls-ts")
    origin.mount("/v/", video.folder)
    return video


def begin_watching(node, rung):
    for path in ("master.m3u8", f"{rung}/index.m3u8", f"{rung}/0.ts"):
        assert node.get(f"/v/{path}").status == 200


def assert_fits(answer, video, rung, number):
    made, original = probe(answer.body), probe(video.segments(rung)[number])
    assert (made.times, made.picture.height) == (original.times, original.picture.height)


def test_a_missing_rung_is_made_from_a_higher_one_here(origin, video, tmp_path):
    with Node(tmp_path, origin.url, transcode()) as node:
        begin_watching(node, "0")
        node.get("/v/0/1.ts")
        begin_watching(node, "1")
        made = node.get("/v/1/1.ts")
        assert made.source == "local-transrate"
        assert_fits(made, video, "1", 1)
        again = node.get("/v/1/1.ts")
        assert (again.source, again.body, origin.seen("/v/1/1.ts")) == ("local", made.body, [])

        node.post("/purge", url="/v/0/1.ts")
        assert node.get("/v/1/1.ts").source == "origin"


@pytest.mark.parametrize(
    ("cpu_at_holder", "cpu_here", "way"), [(4, 0, "peer-transrate"), (0, 4, "peer-source-transrate")]
)
def test_a_peers_higher_rung_is_encoded_where_there_is_budget(
    origin, video, tmp_path, cpu_at_holder, cpu_here, way
):
    with Mesh(
        tmp_path, origin.url, "ab", config={"a": transcode(cpu_at_holder), "b": transcode(cpu_here)}
    ) as mesh:
        begin_watching(mesh.b, "1")
        begin_watching(mesh.a, "0")
        mesh.a.get("/v/0/1.ts")
        mesh.wait_until_known("a")
        made = mesh.b.get("/v/1/1.ts")
        assert made.source == way
        assert_fits(made, video, "1", 1)
        assert mesh.b.get("/v/1/1.ts").is_hit


def test_an_added_rung_is_made_from_the_origins_lowest(origin, video, tmp_path):
    ladder = 'ladder = [{ height = 54, bitrate = "40kbps" }]'
    with Node(tmp_path, origin.url, transcode(more=ladder)) as node:
        *_, description, playlist = node.get("/v/master.m3u8").body.decode().split()
        assert "RESOLUTION=96x54" in description
        segments = [line for line in node.get(f"/v/{playlist}").body.decode().split() if line[0] != "#"]
        made = node.get(f"/v/2/{segments[1]}")
        assert (made.source, probe(made.body).picture.height) == ("origin-transrate", 54)
        assert node.get(f"/v/2/{segments[1]}").is_hit
        assert not [seen for seen in origin.requests if "?" in seen.target]

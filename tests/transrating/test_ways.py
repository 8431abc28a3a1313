"""Each of JCCP's ways, as real daemons report it."""

from functools import partial

import pytest

from proxy.transrate.probe import probe
from tests.support.mesh import Mesh
from tests.support.node import Node, crowd, until
from tests.support.transrating import LADDER, added_segments, begin_watching, prepare_substitute, transcode


def assert_fits(answer, video, rung, number):
    made, original = probe(answer.body), probe(video.segments(rung)[number])
    assert (made.times, made.picture.height) == (original.times, original.picture.height)


def test_a_missing_rung_is_made_from_a_higher_one_here(origin, video, tmp_path):
    with Node(tmp_path, origin.url, transcode()) as node:
        made = node.get(prepare_substitute(node))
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


@pytest.mark.parametrize(("order", "way"), [("jccp", "local-transrate"), ("exact-first", "peer")])
def test_the_order_decides_between_encoding_and_a_peers_copy(origin, video, tmp_path, order, way):
    with Mesh(tmp_path, origin.url, "ab", config=transcode(more=f'order = "{order}"')) as mesh:
        path = prepare_substitute(mesh.a)
        mesh.b.get(path)
        mesh.wait_until_known("b")
        assert mesh.a.get(path).source == way


def test_an_added_rung_is_made_from_the_origins_lowest(origin, video, tmp_path):
    with Node(tmp_path, origin.url, transcode(more=LADDER)) as node:
        assert b"RESOLUTION=96x54" in node.get("/v/master.m3u8").body
        made = node.get(target := added_segments(node)[1])
        assert (made.source, probe(made.body).picture.height) == ("origin-transrate", 54)
        assert node.get(target).is_hit
        assert not [seen for seen in origin.requests if "?" in seen.target]
        assert node.get(target.replace("54p", "72p")).status == 404


def test_a_crowd_at_all_nodes_makes_one_job(origin, video, tmp_path):
    with Mesh(tmp_path, origin.url, config=transcode(more=LADDER)) as mesh:
        (target,) = {added_segments(node)[2] for node in mesh}
        with crowd(*(partial(node.get, target) for node in [*mesh] * 3)) as viewers:
            assert len({(viewer.result().status, viewer.result().body) for viewer in viewers}) == 1
        assert sum(node.metric("transrate_jobs_total", outcome="made") for node in mesh) == 1


def test_a_made_segment_is_never_stitched_to_other_bytes(origin, video, tmp_path):
    with Node(tmp_path, origin.url, transcode()) as node:
        made = node.get(path := prepare_substitute(node))
        rest = node.get(path, {"Range": "bytes=100-"})
        assert (rest.status, rest.body) == (200, made.body)
        assert (
            node.get(path, {"Range": "bytes=100-", "If-Range": made.headers["ETag"]}).body == made.body[100:]
        )
        assert node.get(path, {"Cache-Control": "no-transform"}).body == video.segments("1")[1]


def test_a_live_stream_gains_a_rung_that_follows_its_playlist(origin, video, tmp_path):
    def publish(first):
        entries = "".join(f"#EXTINF:1,\n{number}.ts\n" for number in (first, first + 1))
        origin.put(
            "/v/2/index.m3u8", f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n{entries}"
        )

    with Node(tmp_path, origin.url, transcode(more=LADDER)) as node:
        for first in (0, 2):
            publish(first)
            until(lambda first=first: added_segments(node)[0].startswith(f"/v/2/{first}.ts?"))
            made = probe(node.get(added_segments(node)[-1]).body)
            assert (made.times, made.picture.height) == (probe(video.segments("2")[first + 1]).times, 54)

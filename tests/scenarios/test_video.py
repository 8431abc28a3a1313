"""What the node does because it knows that the bytes are video."""

import gzip

import pytest

from tests.support.manifests import live_playlist
from tests.support.node import Node, crowd, until
from tests.support.origin import Gate, noise
from tests.support.streams import stream
from tests.support.tools import samples


def finished_playlist(*entries):
    return (
        "#EXTM3U\n#EXT-X-TARGETDURATION:4\n"
        + "".join(f"#EXTINF:4,\n{e}\n" for e in entries)
        + "#EXT-X-ENDLIST\n"
    )


def wait_for_prefetch(node, origin, path):
    until(lambda: origin.seen(path), f"{path} to be prefetched")
    node.wait_until_idle()


@pytest.mark.parametrize(
    ("name", "template"),
    [
        (
            "live.m3u8",
            '#EXTM3U\r\n#EXT-X-TARGETDURATION:4\r\n#X-OWN:kept  as is\r\n#EXT-X-MAP:URI="@/init.mp4"\r\n'
            '#EXT-X-KEY:METHOD=AES-128,URI="@/key"\r\n#EXTINF:4,\r\n@/1.m4s\r\n'
            '#EXTINF:4,\r\nhttps://ads.example/2.m4s\r\n#EXT-X-PART:DURATION=1,URI="@/3.0.m4s"\r\n'
            '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="@/3.1.m4s"\r\n',
        ),
        (
            "master.m3u8",
            '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="@/a.m3u8"\n'
            "#EXT-X-STREAM-INF:BANDWIDTH=1\n@/v.m3u8\n",
        ),
        (
            "a.mpd",
            "<MPD xmlns='urn:mpeg:dash:schema:mpd:2011'><!--x--><BaseURL>@/dash/</BaseURL><Period/></MPD>",
        ),
    ],
)
def test_origin_urls_in_a_manifest_lead_to_the_edge(node, origin, here, name, template):
    origin.put(path := f"{here}/{name}", template.replace("@", origin.url + here), {"ETag": '"origin"'})
    answer = node.get(path)
    assert answer.body.decode() == template.replace("@", here)
    assert answer.headers["ETag"] != '"origin"' and int(answer.headers["Content-Length"]) == len(answer.body)


def test_a_redirect_to_the_origin_leads_to_the_edge(node, origin, here):
    for name, location in {"own": f"{origin.url}{here}/b.m3u8", "other": "https://other.example/b"}.items():
        origin.on(
            f"{here}/{name}", lambda call, to=location: call.reply(status=302, headers={"Location": to})
        )
    assert node.get(f"{here}/own").headers["Location"] == f"{here}/b.m3u8"
    assert node.get(f"{here}/other").headers["Location"] == "https://other.example/b"


@pytest.mark.parametrize("name", ["a.m3u8", "a.mpd"])
def test_a_manifest_that_cannot_be_read_is_passed_on(node, origin, here, name):
    body = origin.put(f"{here}/{name}", noise(3000))
    assert node.get(f"{here}/{name}").body == body


def test_sample_manifests_pass_unharmed(node, origin, here):
    origin.mount(f"{here}/", samples())
    manifests = [path for path in samples().rglob("*") if path.suffix in (".m3u8", ".mpd")]
    assert len(manifests) > 40
    for path in manifests:
        assert node.get(f"{here}/{path.relative_to(samples())}").body == path.read_bytes(), path


def test_manifests_are_compressed_in_both_directions(node, origin, here):
    plain = finished_playlist(*(f"{n}.ts" for n in range(100))).encode()
    origin.put(path := f"{here}/a.m3u8", gzip.compress(plain), {"Content-Encoding": "gzip"})
    assert node.get(path).body == plain
    packed = node.get(path, {"Accept-Encoding": "gzip, br"})
    assert packed.is_hit and gzip.decompress(packed.body) == plain
    assert "Accept-Encoding" in packed.headers["Vary"]
    assert [seen.headers["Accept-Encoding"] for seen in origin.seen(path)] == ["gzip"]


def test_blocking_reloads_are_merged_and_hold_up_no_other_reload(node, origin, here):
    gate = Gate()

    def reload(call):
        if is_blocking := "_HLS_msn=3" in call.path:
            gate.hold()
        call.reply(live_playlist(first=int(is_blocking)).encode(), headers={"Cache-Control": "max-age=9"})

    origin.on(path := f"{here}/live.m3u8", reload)
    with crowd(*[lambda: node.get(f"{path}?_HLS_msn=3&_HLS_part=0")] * 8) as waiting:
        gate.wait_until_reached()
        assert b"SEQUENCE:0" in node.get(path).body
        gate.open()
        assert all(b"SEQUENCE:1" in answer.result().body for answer in waiting)
    assert len(origin.seen(path)) == 2


@pytest.mark.parametrize(
    ("kind", "manifests", "first", "second"),
    [
        ("hls-ts", ["master.m3u8", "0/index.m3u8"], "0/0.ts", "0/1.ts"),
        ("dash", ["manifest.mpd"], "0/1.m4s", "0/2.m4s"),
    ],
)
def test_the_next_segment_is_prefetched(node, origin, here, tmp_path_factory, kind, manifests, first, second):
    origin.mount(f"{here}/", stream(tmp_path_factory, kind).folder)
    used = node.metric("prefetches_total", outcome="used")
    for name in [*manifests, first]:
        node.get(f"{here}/{name}")
    wait_for_prefetch(node, origin, f"{here}/{second}")
    assert len(origin.seen(here)) == len(manifests) + 2
    assert node.get(f"{here}/{second}").cache_status.keys() >= {"hit", "prefetched"}
    assert node.metric("prefetches_total", outcome="used") == used + 1


def test_the_next_range_of_a_byte_range_playlist_is_prefetched(node, origin, here):
    size = 2**20
    body = origin.put(f"{here}/all.ts", noise(3 * size))
    entries = (f"#EXT-X-BYTERANGE:{size}@{number * size}\nall.ts" for number in range(3))
    origin.put(f"{here}/a.m3u8", finished_playlist(*entries))
    node.get(f"{here}/a.m3u8")
    node.get(f"{here}/all.ts", {"Range": f"bytes=0-{size - 1}"})
    until(lambda: len(origin.seen(f"{here}/all.ts")) == 2)
    node.wait_until_idle()
    second = node.get(f"{here}/all.ts", {"Range": f"bytes={size}-{2 * size - 1}"})
    assert second.is_hit and second.body == body[size : 2 * size]


@pytest.mark.parametrize(
    ("query", "headers"), [("?CMCD=nor%3D%22next.m4s%22", {}), ("", {"CMCD-Request": 'bl=1,nor="next.m4s"'})]
)
def test_a_players_hint_is_prefetched(node, origin, here, query, headers):
    for name in ("first.m4s", "next.m4s"):
        origin.put(f"{here}/{name}", b"x")
    node.get(f"{here}/first.m4s{query}", headers)
    wait_for_prefetch(node, origin, f"{here}/next.m4s")
    assert node.get(f"{here}/next.m4s").is_hit


def test_prefetching_is_bounded_and_holds_up_no_viewer(origin, here, tmp_path):
    gate = Gate()
    with Node(tmp_path, origin.url, "[prefetch]\nconcurrency = 2") as node:
        for number in range(6):
            origin.put(f"{here}/{number}.ts", b"x")
            origin.put(f"{here}/next/{number}.ts", b"x", gate=gate)
            assert node.get(f"{here}/{number}.ts", {"CMCD-Request": f'nor="next/{number}.ts"'}).status == 200
        until(lambda: len(origin.seen(f"{here}/next/")) == 2)
        assert node.status()["fills"] == 2
        gate.open()

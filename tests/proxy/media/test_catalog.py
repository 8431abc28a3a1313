from itertools import permutations

import pytest

from proxy.media.catalog import Catalog, Listing
from tests.support.manifests import (
    EPOCH,
    LIVE,
    Edge,
    media,
    mpd,
    period,
    playlist,
    representation,
    template,
    variant,
)

FILM = {
    "/films/one/master.m3u8": playlist(variant(720), variant(360)),
    "/films/one/720/index.m3u8": media(),
    "/films/one/360/index.m3u8": media(name="/store/one/{}.ts"),
}


def edge_with(manifests, **settings):
    edge = Edge(**settings)
    for target, body in dict(manifests).items():
        edge.learn(target, body)
    return edge


@pytest.mark.parametrize("order", list(permutations(FILM.items())))
def test_playlists_make_one_video_in_any_order(order):
    edge = edge_with(order)
    assert edge.catalog.videos == 1
    assert edge.find("/store/one/1.ts") == Listing("/films/one/", "360p", False, False, 2.0, 1_440_000, 1, 3)
    assert edge.catalog.manifests_of("/films/one/") == [edge.key("/films/one/master.m3u8")]
    assert edge.catalog.contents(edge.key("/store/one/1.ts")).directories == ["/films/one/", "/store/one/"]
    members = [*FILM, "/films/one/720/s2.ts", "/films/one/720/s2.ts?reelmesh-rung=240p-300k"]
    assert edge.holds("/store/one/0.ts", [*members, "/films/one/poster.jpg", "/store/one/3.ts"]) == members


def test_sizes_of_a_video():
    edge = edge_with(FILM | {"/lone/a.m3u8": media(), "/live/a.m3u8": media(live=True)})
    halves = [period(template(f"{n}-$Number$"), attributes='duration="PT4S"') for n in range(2)]
    edge.learn("/w/a.mpd", mpd("".join(halves)), 7)
    found = {
        v: (edge.catalog.rungs_of(v), edge.catalog.segments_of(v))
        for v in ("/films/one/", "/w/", "/lone/", "/live/")
    }
    assert found == {
        "/films/one/": ({"720p": 2_160_000, "360p": 1_080_000}, 3),
        "/w/": ({"720p": 2_880_000}, 4),
        "/lone/": ({"main": None}, 3),
        "/live/": ({}, 1),
    }
    assert edge.find("/w/1-2").seen == 7


def test_an_unlisted_file_is_its_own_video():
    edge = edge_with(FILM)
    assert edge.video_of("/films/one/extra.mp4?v=2") == "/films/one/extra.mp4"
    assert edge.find("/films/one/extra.mp4") is None
    assert edge.catalog.contents(edge.key("/films/one/extra.mp4")) is None


@pytest.mark.parametrize(("one", "other"), [("a.m3u8", "b.m3u8"), ("index.m3u8?id=1", "index.m3u8?id=2")])
def test_videos_that_share_a_directory_and_a_trailer_stay_apart(one, other):
    trailer = ["#EXTINF:2,\ntrailer.ts"]
    edge = edge_with({f"/vod/{one}": media(name="a{}.ts", head=trailer)})
    assert edge.video_of("/vod/a1.ts") == "/vod/"
    edge.learn(f"/vod/{other}", media(name="b{}.ts", head=trailer))
    assert (edge.video_of("/vod/a1.ts"), edge.video_of("/vod/b1.ts")) == (f"/vod/{one}", f"/vod/{other}")
    assert edge.holds("/vod/a1.ts", ["/vod/a2.ts", "/vod/b2.ts"]) == ["/vod/a2.ts"]
    assert edge.catalog.manifests_of(f"/vod/{other}") == [edge.key(f"/vod/{other}")]


@pytest.mark.parametrize(
    "manifests",
    [
        {"/v/master.m3u8": media(), "/v/manifest.mpd": mpd(period(template()))},
        {"/v/film.m3u8": media(), "/v/film.mpd": mpd(period(template()))},
        {"/v/tv.m3u8": playlist(variant(720), variant(360)), "/v/phone.m3u8": playlist(variant(360))},
        {"/v/a.mpd": mpd(period(template())), "/v/b.m3u8": media(1, name="v720/{}.m4s")},
    ],
)
def test_manifests_of_the_same_film_are_one_video(manifests):
    edge = edge_with(manifests)
    assert edge.catalog.manifests_of("/v/") == sorted(map(edge.key, manifests))


def test_the_next_segment_of_a_playlist():
    edge = edge_with(FILM)
    assert edge.after("/films/one/720/s1.ts") == ("/films/one/720/s2.ts", None)
    assert edge.after("/films/one/720/s2.ts") is None


def test_the_next_range_of_a_file():
    edge = edge_with({"/v/a.m3u8": media(name="#EXT-X-BYTERANGE:100\nf.ts")})
    assert edge.find("/v/f.ts").by_ranges
    assert edge.after("/v/f.ts", range_header="bytes=100-199") == ("/v/f.ts", "bytes=200-299")
    assert edge.after("/v/f.ts", range_header="bytes=5-6") is None
    assert edge.after("/v/f.ts") is None


def test_an_iframe_playlist_does_not_take_over_a_rungs_segments():
    iframes = media(name="#EXT-X-BYTERANGE:9@0\ns{}.ts", head=["#EXT-X-I-FRAMES-ONLY"])
    edge = edge_with({"/v/a.m3u8": media(), "/v/i.m3u8": iframes})
    assert not edge.find("/v/s1.ts").by_ranges


def test_a_live_template_is_matched_and_its_next_segment_waits_for_the_clock():
    edge = edge_with({"/v/a.mpd": mpd(period(template("$RepresentationID$$Number%04d$.m4s")), LIVE)})
    assert edge.find("/v/v7200500.m4s") == Listing("/v/", "720p", True, False, 2.0, 2_880_000)
    assert edge.after("/v/v7200500.m4s", EPOCH + 1001.9) is None
    assert edge.after("/v/v7200500.m4s", EPOCH + 1002) == ("/v/v7200501.m4s", None)
    assert edge.holds("/v/a.mpd", ["/v/v7200001.m4s", "/v/v3600001.m4s"]) == ["/v/v7200001.m4s"]


def test_a_static_timeline_knows_only_its_own_segments():
    edge = edge_with({"/v/a.mpd": mpd(period(template("$Time$.m4s", '<S t="10" d="4"/><S d="2"/>')))})
    assert edge.after("/v/10.m4s") == ("/v/14.m4s", None)
    assert [edge.find(f"/v/{time}.m4s") for time in ("11", "16", "010")] == [None] * 3


def test_a_file_with_an_index_is_addressed_by_ranges():
    single = representation(720, '<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="0-9"/>')
    assert edge_with({"/v/a.mpd": mpd(period("", single))}).find("/v/f.mp4").by_ranges


def test_low_latency_reloads_and_delta_updates_are_one_playlist():
    edge = edge_with({"/v/a.m3u8": media(0, 100, live=True)})
    skip = "#EXT-X-MEDIA-SEQUENCE:1\n#EXT-X-SKIP:SKIPPED-SEGMENTS=97"
    delta = media(98, 3, live=True, head=[skip]) + '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="p101.0.ts"'
    assert not edge.learn("/v/a.m3u8?_HLS_msn=100&_HLS_skip=YES", delta, 2)
    assert edge.key("/v/a.m3u8?_HLS_msn=7") in edge.catalog
    assert edge.catalog.videos == 1
    assert [edge.after(f"/v/s{n}.ts")[0] for n in (1, 97, 99)] == ["/v/s2.ts", "/v/s98.ts", "/v/s100.ts"]
    assert edge.find("/v/p101.0.ts").live


def test_a_live_video_includes_what_left_its_window_but_not_its_neighbours():
    edge = edge_with({"/live/cam1.m3u8": media(500, name="cam1_{}.ts", live=True)})
    assert edge.holds("/live/cam1.m3u8", ["/live/cam1_7.ts", "/live/cam2_7.ts"]) == ["/live/cam1_7.ts"]


def test_tokens_are_neither_kept_nor_handed_on():
    edge = edge_with(
        {
            "/v/master.m3u8?token=SECRET": playlist(variant(720, "a.m3u8?token=SECRET")),
            "/v/a.m3u8?token=SECRET": media(
                name="{}.ts?v=1&token=SECRET", head=['#EXT-X-MAP:URI="i?token=SECRET"']
            ),
            "/w/a.mpd?token=SECRET": mpd(period(template("$Number$.m4s?token=SECRET"))),
        }
    )
    assert edge.after("/v/0.ts?v=1&token=mine") == ("/v/1.ts?v=1", None)
    assert edge.after("/w/1.m4s?token=mine") == ("/w/2.m4s", None)
    assert b"SECRET" not in edge.catalog.dump()


def test_the_least_recently_used_video_goes():
    edge = edge_with({f"/{name}/a.m3u8": media(0, 40) for name in "ab"}, limit=100)
    edge.find("/a/s1.ts")
    edge.learn("/c/a.m3u8", media(0, 40))
    assert [bool(edge.find(f"/{name}/s1.ts")) for name in "abc"] == [True, False, True]
    edge.learn("/d/a.m3u8", media(0, 101))
    assert [edge.key(f"/{name}/a.m3u8") in edge.catalog for name in "acd"] == [True, True, False]


def test_one_video_cannot_outgrow_the_limit():
    edge = Edge(limit=200)
    for n in range(300):
        edge.learn(f"/v/master.m3u8?session={n}", playlist(variant(720)))
        edge.learn("/v/720/index.m3u8", media(n, live=True), 2 * n)
    assert len(edge.catalog.dump()) < 200 * 100
    assert edge.find("/v/720/s300.ts").rung == "720p"
    assert edge.find("/v/720/s0.ts") is None


def test_it_survives_a_restart():
    edge = edge_with(FILM | {"/w/a.mpd": mpd(period(template()))})
    targets = ["/films/one/720/s1.ts", "/w/v720/2.m4s"]
    before = [(edge.find(target), edge.after(target)) for target in targets]
    assert edge.catalog.changed
    data = edge.catalog.dump()
    edge.learn("/films/one/720/index.m3u8", media(), 100)
    assert not edge.catalog.changed
    edge.catalog = Catalog.load(data)
    assert [(edge.find(target), edge.after(target)) for target in targets] == before
    assert Catalog.load(data, limit=20).find(edge.key("/w/v720/2.m4s")) == before[1][0]
    assert edge.key("/films/one/master.m3u8") not in Catalog.load(data, limit=20)


def test_damaged_data_gives_an_empty_catalog():
    data = edge_with(FILM).catalog.dump()
    for position in range(len(data)):
        assert Catalog.load(data[:position]).videos == 0
        assert Catalog.load(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]).videos == 0

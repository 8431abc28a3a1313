import pytest
from lxml import etree

from proxy.media import ladder_dash
from proxy.media.ladder import Marked, Step, UnknownRung, mark, unmark
from proxy.media.ladder_hls import Source, add_rungs, derive_playlist, source_playlists, wrap
from proxy.media.suitability import Declined
from proxy.media.tracks import Rung
from tests.support.manifests import Edge, media, mpd, period, playlist, representation, template, variant

LOW = Step(360, 700_000)
LADDER = [LOW, Step(720, 1_000_000), Step(1080, 1_000_000), Step(540, 9_000_000)]
MARK = "?reelmesh-rung=360p-700k"


def codec_of(width, height, frame_rate, bitrate):
    return "avc1.64001e"


def extended(body, source=None, target="/v/master.m3u8", **probed):
    sources = {
        name: Source((source or media()).encode(), **probed) for name in source_playlists(body, target)
    }
    return add_rungs(body, target, LADDER, codec_of, sources)


@pytest.mark.parametrize("source", ["/v/1.ts", "/v/1.ts?a=b%26&c"])
def test_a_marked_url_gives_back_its_source_and_rung(source):
    assert unmark(mark(source, LOW.name), LADDER) == Marked(source, LOW)
    assert unmark(mark(source, "source"), LADDER) == Marked(source, None)
    assert unmark(source, LADDER) is None


@pytest.mark.parametrize("query", ["?reelmesh-rung=2160p-90000k", MARK + MARK.replace("?", "&")])
def test_viewers_cannot_order_other_rungs(query):
    with pytest.raises(UnknownRung):
        unmark("/v/1.ts" + query, LADDER)


@pytest.mark.parametrize(
    ("height", "source", "size"),
    [(360, (1920, 804), (860, 360)), (241, (1280, 720), (426, 240)), (360, (720, 1280), (202, 360))],
)
def test_sizes_are_even_and_keep_the_shape(height, source, size):
    assert Step(height, 1).size(*source) == size


def test_only_smaller_and_lighter_rungs_are_added_with_their_groups():
    groups = ',FRAME-RATE=25.000,AUDIO="a",SUBTITLES="s",CLOSED-CAPTIONS=NONE'
    body = playlist(variant(1080, more=groups), variant(720, more=groups + ',STABLE-VARIANT-ID="x"')).encode()
    tag = 'BANDWIDTH=987800,AVERAGE-BANDWIDTH=910800,RESOLUTION=640x360,CODECS="avc1.64001e,mp4a.40.2"'
    added = f"#EXT-X-STREAM-INF:{tag}{groups}\n720/index.m3u8{MARK}\n"
    assert extended(body, audio_bitrate=128_000) == body + added.encode()


def test_fmp4_has_no_framing_and_line_ends_are_kept():
    body = playlist(variant(720, codecs="avc1.64001f")).strip().replace("\n", "\r\n").encode()
    added = extended(body, media(head=['#EXT-X-MAP:URI="i.mp4"'])).removeprefix(body)
    assert added.startswith(b"\r\n#EXT-X-STREAM-INF:BANDWIDTH=770000,")
    assert added.count(b"\r\n") == added.count(b"\n") == 3


def test_each_audio_group_gets_the_rung():
    body = playlist(
        variant(720, more=',AUDIO="aac"'), variant(720, codecs="avc1.64001f,ec-3", more=',AUDIO="dd"')
    )
    assert b'CODECS="avc1.64001e,ec-3",AUDIO="dd"' in extended(body.encode())
    assert extended(body.encode()).count(MARK.encode()) == 2


@pytest.mark.parametrize(
    ("line", "source"),
    [
        (variant(360), None),
        (variant(720, more=",VIDEO-RANGE=HLG"), None),
        (variant(720, codecs="av01.0.08M.08"), None),
        (variant(720, "http://other.test/a.m3u8"), None),
        (variant(720), media(head=['#EXT-X-KEY:METHOD=AES-128,URI="k"'])),
        (variant(720), media(name="#EXT-X-BYTERANGE:9\nf.ts")),
        (variant(720), media(name="http://other.test/{}.ts")),
    ],
)
def test_nothing_is_added_from_an_unsuitable_source(line, source):
    body = playlist(line).encode()
    assert extended(body, source) is body


def test_a_derived_playlist_has_marked_whole_segments_only():
    low_latency = "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n#EXT-X-PART-INF:PART-TARGET=1"
    tail = '#EXT-X-PART:DURATION=1,URI="p.m4s"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI="q.m4s"\n'
    source = media(7, live=True, head=[low_latency, '#EXT-X-MAP:URI="i.mp4"', "#OWN"]) + tail
    expected = media(7, name="s{}.ts" + MARK, live=True, head=[f'#EXT-X-MAP:URI="i.mp4{MARK}"', "#OWN"])
    assert derive_playlist(source.encode(), LOW) == expected.encode()
    assert derive_playlist(media(head=["#EXT-X-SKIP:SKIPPED-SEGMENTS=3"]).encode(), LOW) is Declined.UNLISTED


def test_a_lone_media_playlist_becomes_adaptive():
    probed = Rung(bandwidth=3_000_000, width=1280, height=720, codecs="avc1.64001f,mp4a.40.2")
    wrapped = wrap("/v/a.m3u8?id=1", probed)
    assert source_playlists(wrapped, "/v/a.m3u8?id=1") == ["/v/a.m3u8?id=1"]
    playlists = Edge().read("/v/a.m3u8?id=1", extended(wrapped, target="/v/a.m3u8?id=1")).playlists
    assert [unmark(target, LADDER) for target in playlists] == [
        ("/v/a.m3u8?id=1", None),
        ("/v/a.m3u8?id=1", LOW),
    ]


@pytest.mark.parametrize(
    "addressing",
    [
        template("$RepresentationID$/$Bandwidth$$$$Number%03d$.m4s"),
        template("$Time$.m4s?v=1&amp;w=2", '<S t="5" d="2" r="2"/>'),
        '<SegmentList duration="2"><Initialization sourceURL="i"/><SegmentURL media="1"/></SegmentList>',
    ],
)
def test_an_added_representation_leads_back_to_its_sources_files(addressing):
    body = mpd(period(addressing, representation(720, "<BaseURL>hd/</BaseURL>"))).encode()
    original = [name for name, _ in Edge().read("/v/a.mpd", body).files(0)]
    result = ladder_dash.add_rungs(body, LADDER, codec_of)
    manifest = Edge().read("/v/a.mpd", result)
    assert [name for name, _ in manifest.files(0)] == original + [mark(name, LOW.name) for name in original]
    rung = list(manifest.tracks.values())[1].rung
    assert (rung.width, rung.height, rung.bandwidth, rung.codecs) == (640, 360, 770_000, "avc1.64001e")
    head, end, tail = body.partition(b"</Representation>")
    assert result.startswith(head + end)
    assert result.endswith(tail)


def test_an_adaptation_sets_promises_are_kept_true():
    body = mpd(period(template(), set_attributes='minHeight="720" maxHeight="720" bitstreamSwitching="true"'))
    attributes = etree.fromstring(ladder_dash.add_rungs(body.encode(), LADDER, codec_of))[0][0].attrib
    assert [attributes[name] for name in ("minHeight", "maxHeight", "bitstreamSwitching")] == [
        "360",
        "720",
        "false",
    ]


@pytest.mark.parametrize(
    "addressing",
    [
        '<ContentProtection schemeIdUri="urn:mpeg:dash:mp4protection:2011"/>' + template(),
        '<EssentialProperty schemeIdUri="urn:mpeg:mpegB:cicp:TransferCharacteristics" value="16"/>'
        + template(),
        "<BaseURL>f.mp4</BaseURL><SegmentBase/>",
        '<SegmentList duration="2"><SegmentURL media="f.mp4" mediaRange="0-9"/></SegmentList>',
        "<BaseURL>http://other.test/</BaseURL>" + template(),
    ],
)
def test_nothing_is_added_to_an_unsuitable_adaptation_set(addressing):
    body = mpd(period(addressing)).encode()
    assert ladder_dash.add_rungs(body, LADDER, codec_of) is body

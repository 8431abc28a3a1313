import pytest

from tests.support.manifests import Edge, media, playlist, variant

ORIGIN = "http://origin.test"


def read(body, target="/v/a.m3u8"):
    return Edge().read(target, body)


@pytest.mark.parametrize(
    "line",
    [
        "#EXTINF:2,\n{}",
        "#EXT-X-STREAM-INF:BANDWIDTH=1\n  {}  ",
        '#EXT-X-MAP:URI="{}",BYTERANGE="5@0"',
        '#EXT-X-KEY:METHOD=AES-128,URI="{}",IV=0x1',
        '#EXT-X-SESSION-KEY:METHOD=AES-128, URI="{}"',
        '#EXT-X-SESSION-DATA:DATA-ID="x",URI="{}"',
        '#EXT-X-MEDIA:TYPE=AUDIO,NAME="a,URI=http://origin.test/b",URI="{}"',
        '#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="{}"',
        '#EXT-X-PART:DURATION=0.3,URI="{}"',
        '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="{}"',
        '#EXT-X-RENDITION-REPORT:URI="{}",LAST-MSN=1',
        '#EXT-X-CONTENT-STEERING:SERVER-URI="{}"',
        '#EXT-X-DATERANGE:ID="1",X-ASSET-URI="{}"',
    ],
)
def test_every_kind_of_reference_leads_to_the_edge(line):
    path = "/a%3Db%7E//x%2c.ts?s=x%2Fy%3d,1"
    assert read(playlist(line.format(ORIGIN + path))).body == playlist(line.format(path)).encode()


@pytest.mark.parametrize(
    ("reference", "written", "target"),
    [
        ("s.ts", "s.ts", "/edge/v/s.ts"),
        ("../w//s.ts?a=1", "../w//s.ts?a=1", "/edge/w//s.ts?a=1"),
        ("../../vod/s.ts", "/edge/s.ts", "/edge/s.ts"),
        ("/vod/w/s.ts", "/edge/w/s.ts", "/edge/w/s.ts"),
        ("//origin.test/vod/s.ts#t=1", "/edge/s.ts#t=1", "/edge/s.ts"),
        ("HTTP://Origin.test:80/vod/s.ts", "/edge/s.ts", "/edge/s.ts"),
        ("/private/s.ts", "/private/s.ts", None),
        ("http://origin.test/vod/../s.ts", "http://origin.test/vod/../s.ts", None),
        ("http://origin.test.other.test/vod/s.ts", "http://origin.test.other.test/vod/s.ts", None),
        ("http://[broken/s.ts", "http://[broken/s.ts", None),
        ("data:,x", "data:,x", None),
    ],
)
def test_references_when_prefixes_differ(reference, written, target):
    edge = Edge(ORIGIN + "/vod", prefix="/edge", strip_prefix=True)
    manifest = edge.read("/edge/v/a.m3u8", playlist(reference))
    assert manifest.body == playlist(written).encode()
    assert list(manifest.files(0)) == ([(target, None)] if target else [])


def test_a_rewritten_path_cannot_be_taken_for_a_host():
    assert read(playlist(ORIGIN + "//other.test/s.ts")).body == playlist("/.//other.test/s.ts").encode()


def test_comments_unknown_tags_and_foreign_bytes_stay():
    body = b'\xef\xbb\xbf#EXTM3U\r\n# http://origin.test/c\r\n#EXT-X-OWN:URI="http://origin.test/u"\r\n'
    body += b"#EXTINF:2,caf\xe9\r\n\r\n"
    assert read(body + b"http://origin.test/s.ts").body == body + b"/s.ts"


def test_byte_ranges_continue_from_the_one_before():
    body = playlist(
        '#EXT-X-MAP:URI="f.mp4",BYTERANGE="100@0"',
        "#EXTINF:2,\n#EXT-X-BYTERANGE:50@100\nf.mp4",
        "#EXTINF:2,\n#EXT-X-BYTERANGE:70\nf.mp4",
    )
    assert [span for _, span in read(body).files(0)] == ["bytes=0-99", "bytes=100-149", "bytes=150-219"]


def test_files_are_inits_and_segments_but_not_keys_gaps_or_hints():
    body = playlist(
        '#EXT-X-KEY:METHOD=AES-128,URI="k"\n#EXT-X-MAP:URI="i.mp4"',
        '#EXTINF:2,\n1.m4s\n#EXT-X-GAP\n#EXTINF:2,\n2.m4s\n#EXT-X-MAP:URI="j.mp4"\n#EXTINF:2,\n3.m4s',
        '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="4.0.m4s"',
    )
    assert [name for name, _ in read(body).files(0)] == ["/v/i.mp4", "/v/1.m4s", "/v/j.mp4", "/v/3.m4s"]


@pytest.mark.parametrize(
    ("body", "live", "period"),
    [
        (media(), False, None),
        (media(live=True, head=["#EXT-X-PLAYLIST-TYPE:VOD"]), False, None),
        (media(live=True, head=["#EXT-X-PLAYLIST-TYPE:EVENT"]), True, 2),
        (media(live=True, head=["#EXT-X-PART-INF:PART-TARGET=0.33"]), True, 0.33),
        (media(live=True, count=0), True, 2),
        (playlist("#EXT-X-TARGETDURATION:nan"), True, 1),
        (playlist(variant(720)), False, None),
    ],
)
def test_liveness_and_period(body, live, period):
    manifest = read(body)
    assert (manifest.live, manifest.period) == (live, period)


def test_playlists_are_those_on_this_edge():
    audio = '#EXT-X-MEDIA:TYPE=AUDIO,URI="en.m3u8"'
    body = playlist(audio, variant(720), variant(720), variant(360, "http://other.test/a.m3u8"))
    assert read(body).playlists == ["/v/en.m3u8", "/v/720/index.m3u8"]


def test_variables_are_followed_but_a_viewers_own_are_not_written_out():
    head = ['#EXT-X-DEFINE:NAME="at",VALUE="http://origin.test/w"', '#EXT-X-DEFINE:QUERYPARAM="token"']
    manifest = read(playlist(*head, "{$at}/1.ts?token={$token}", "{$imported}/2.ts"), "/v/a.m3u8?token=T")
    assert manifest.body == playlist(*head, "/w/1.ts?token={$token}", "{$imported}/2.ts").encode()
    assert list(manifest.files(0)) == [("/w/1.ts?token=T", None)]


@pytest.mark.parametrize(
    "body",
    [
        "",
        "<html>Sign in</html>",
        playlist(f'#EXT-X-DEFINE:NAME="a",VALUE="{"x" * 100_000}"', "{$a}" * 100_000),
        playlist("#EXT-X-MAP:" + "A=1," * 100_000),
        playlist("#" * 17_000_000),
    ],
    ids=["empty", "page", "variable bomb", "attributes", "oversized"],
)
def test_what_is_no_playlist_or_too_costly_is_not_read(body):
    assert read(body) is None

import pytest

from proxy.media.suitability import Declined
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


def hls(higher=None, higher_media=None, own_media=None):
    edge = Edge()
    edge.learn("/v/master.m3u8", playlist(higher or variant(720), variant(360, more=",FRAME-RATE=25")))
    edge.learn("/v/720/index.m3u8", higher_media or media())
    edge.learn("/v/360/index.m3u8", own_media or media())
    return edge


def substitutes(edge, target="/v/360/s1.ts", now=0):
    return edge.catalog.substitutes(edge.key(target), now)


def targets(pieces):
    return [piece.target for piece in pieces]


def test_higher_rungs_come_nearest_first_and_are_matched_by_time():
    edge = Edge()
    edge.learn("/v/master.m3u8", playlist(*map(variant, (1080, 360, 720, 540, 180))))
    for height, first in {1080: 10, 720: 0, 360: 0, 180: 0}.items():
        edge.learn(f"/v/{height}/index.m3u8", media(first))
    found = substitutes(edge)
    assert targets(found.sources) == ["/v/720/s1.ts", "/v/1080/s11.ts"]
    assert targets(found.samples) == ["/v/360/s0.ts", "/v/360/s2.ts"]
    assert found.wanted == edge.catalog.describe(edge.key("/v/360/s1.ts"))
    rung = found.wanted.rung
    assert (rung.width, rung.height, rung.bandwidth, rung.container) == (640, 360, 1_440_000, "ts")
    above = [edge.key(f"/v/{height}/index.m3u8") for height in (540, 720, 1080)]
    assert edge.catalog.playlists_above(edge.key("/v/360/s1.ts")) == above


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"own_media": media(head=['#EXT-X-KEY:METHOD=AES-128,URI="k"'])}, Declined.ENCRYPTED),
        ({"higher_media": media(head=['#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"'])}, Declined.ENCRYPTED),
        ({"higher_media": media(name="#EXT-X-BYTERANGE:9\nf.ts")}, Declined.BYTE_RANGES),
        ({"higher_media": media(duration=2.04)}, Declined.NOT_ALIGNED),
        ({"higher_media": media(head=["#EXTINF:0.5,\nlead.ts"])}, Declined.NOT_ALIGNED),
        ({"higher": variant(720, more=",FRAME-RATE=50")}, Declined.NOT_ALIGNED),
        ({"higher": variant(720, more=",VIDEO-RANGE=PQ")}, Declined.HDR),
        ({"higher": variant(720, codecs="hvc1.1.6.L93.B0,mp4a.40.2")}, Declined.CODEC),
        ({"higher": variant(720, codecs="avc1.6e001f,mp4a.40.2")}, Declined.CODEC),
        ({"higher": variant(720, codecs="avc1.64001f,ec-3")}, Declined.CODEC),
        ({"higher_media": media(name="{}.m4s")}, Declined.CODEC),
        ({"higher": variant(180)}, Declined.NO_HIGHER_RUNG),
        ({"own_media": media(5)}, Declined.UNLISTED),
    ],
)
def test_reasons(options, reason):
    assert substitutes(hls(**options)) is reason


def test_live_rungs_are_matched_by_sequence_or_else_by_date():
    edge = hls(higher_media=media(1, live=True), own_media=media(0, 5, live=True))
    assert targets(substitutes(edge).sources) == ["/v/720/s1.ts"]
    assert substitutes(edge, "/v/360/s4.ts") is Declined.NO_HIGHER_RUNG
    date = ["#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:00Z"]
    edge = hls(higher_media=media(70, live=True, head=date), own_media=media(live=True, head=date))
    assert targets(substitutes(edge).sources) == ["/v/720/s71.ts"]


def test_a_rung_last_seen_before_a_restart_is_no_source():
    edge = hls(higher_media=media(live=True), own_media=media(50, live=True))
    edge.learn("/v/360/index.m3u8", media(live=True), 100)
    assert substitutes(edge) is Declined.NO_HIGHER_RUNG


def test_dash_rungs_are_matched_across_timescales_within_their_set():
    fine = template("hd/$Time$.m4s", '<S t="0" d="2000" r="9"/>', 'timescale="1000"')
    other_set = f'</AdaptationSet><AdaptationSet mimeType="video/mp4">{template()}{representation(1080)}'
    edge = Edge()
    edge.learn(
        "/v/a.mpd", mpd(period(template(), representation(360) + representation(720, fine) + other_set), LIVE)
    )
    found = substitutes(edge, "/v/v360/2.m4s", EPOCH + 4)
    assert [(piece.target, piece.init) for piece in found.sources] == [
        ("/v/hd/2000.m4s", ("/v/v720/init.mp4", None))
    ]
    assert targets(found.samples) == ["/v/v360/1.m4s"]
    assert substitutes(edge, "/v/v360/3.m4s", EPOCH + 4) is Declined.NO_HIGHER_RUNG

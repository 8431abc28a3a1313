"""Chromium plays what the edge makes."""

import pytest

from tests.support.node import Node
from tests.support.streams import FRAMES, stream
from tests.support.tools import samples
from tests.support.transrating import LADDER, node_whose_ffmpeg, transcode

pytestmark = pytest.mark.xdist_group("transrated-players")

SEGMENTS = (".ts", ".m4s")
KINDS = [("hls-ts", "hls.js"), ("hls-fmp4", "hls.js"), ("dash", "dash.js")]


@pytest.mark.parametrize(("kind", "player"), KINDS)
def test_made_segments_alternate_with_the_origins(browser, origin, tmp_path, tmp_path_factory, kind, player):
    video = stream(tmp_path_factory, kind)
    origin.mount("/", video.folder)
    high, low = ([f"/{rung}/{path.name}" for path in video.paths(rung)] for rung in "01")
    with Node(tmp_path, origin.url, transcode(more="substitute_avc1 = true")) as node:
        for path in (f"/{video.manifest}", "/0/index.m3u8", "/1/index.m3u8", *low[::2], *high[1::2]):
            node.get(path)
        with browser.watch(f"{node.url}/{video.manifest}", player, rung=144) as viewing:
            report = viewing.play()
            assert report.frames >= FRAMES - 1 and report.audio_bytes > 10_000 and report.heights[-1] == 144
            sources = dict(viewing.sources(SEGMENTS))
            assert [sources[path] for path in low] == ["local", "local-transrate"] * 2

            viewing.seek(1.5)  # into the middle of a made segment
            assert viewing.play().frames - report.frames >= 60
            viewing.switch_to(180)
            viewing.seek(0.5)
            assert viewing.play().heights[-1] == 180
        assert not [seen for seen in origin.requests if seen.path in low[1::2]]


@pytest.mark.parametrize(("kind", "player"), KINDS)
def test_an_added_rung_plays_and_gives_way_to_another(
    browser, origin, tmp_path, tmp_path_factory, kind, player
):
    video = stream(tmp_path_factory, kind)
    origin.mount("/", video.folder)
    with (
        Node(tmp_path, origin.url, transcode(more=LADDER)) as node,
        browser.watch(f"{node.url}/{video.manifest}", player, rung=54) as viewing,
    ):
        assert viewing.rungs() == [54, 90, 144, 180]
        report = viewing.play()
        assert report.frames >= FRAMES - 1 and report.audio_bytes > 10_000 and report.heights[-1] == 54
        viewing.switch_to(144)
        viewing.seek(2.5)
        assert viewing.play().heights[-1] == 144


@pytest.mark.parametrize("kind", ["hls-ts", "hls-fmp4"])
def test_hls_js_takes_another_rung_when_an_added_one_is_refused(
    browser, origin, tmp_path, tmp_path_factory, kind
):
    video = stream(tmp_path_factory, kind)
    origin.mount("/", video.folder)
    with (
        node_whose_ffmpeg("exit 1", origin, tmp_path, LADDER) as node,
        browser.watch(f"{node.url}/{video.manifest}", "hls.js", rung=54, adapts=True) as viewing,
    ):
        report = viewing.play(check=False)
        assert report.frames >= FRAMES - 1 and 54 not in report.heights
        assert node.metric("transrate_refused_total") > 0


@pytest.mark.parametrize(
    ("name", "player", "frames"),
    [
        ("shaka-player/hls-ts/playlist.m3u8", "hls.js", 800),
        ("shaka-player/hls-ts/chunk.m3u8", "hls.js", 800),
        ("shaka-player/hls-fmp4/hls.m3u8", "hls.js", 24),
        ("livesim2/dash/Manifest_thumbs.mpd", "dash.js", 235),
    ],
)
def test_added_rungs_of_sample_streams_play(browser, origin, tmp_path, name, player, frames):
    origin.mount("/", samples())
    with (
        Node(tmp_path, origin.url, transcode(more=LADDER)) as node,
        browser.watch(f"{node.url}/{name}", player, rung=54, rate=8) as viewing,
    ):
        report = viewing.play()
        assert report.frames >= frames and report.heights[-1] == 54, report

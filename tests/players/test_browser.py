"""Chromium plays through the daemon."""

import shutil

import pytest

from tests.support.streams import FRAMES, SEGMENTS, ffmpeg, stream
from tests.support.tools import samples

pytestmark = pytest.mark.xdist_group("players")

MEDIA = (".ts", ".m4s", ".mp4")


def media_asked_of(origin, here):
    return [(seen.path, seen.headers["Range"]) for seen in origin.seen(here) if seen.path.endswith(MEDIA)]


@pytest.mark.parametrize(
    ("kind", "player"), [("hls-ts", "hls.js"), ("hls-fmp4", "hls.js"), ("dash", "dash.js")]
)
def test_a_second_viewing_fetches_no_segment(browser, node, origin, publish, tmp_path_factory, kind, player):
    video = stream(tmp_path_factory, kind)
    here = publish(video.folder)

    def watch():
        # The page is on another site than the video, as it usually is.
        with browser.watch(
            f"{node.url}{here}/{video.manifest}", player, rung=180, site=origin.url
        ) as viewing:
            report = viewing.play()
            assert report.frames >= FRAMES - 1 and report.audio_bytes > 10_000
            assert report.heights[-1] == 180
            node.wait_until_idle()
            return {source for _, source in viewing.sources(MEDIA)}

    assert "origin" in watch()
    fetched = media_asked_of(origin, here)
    assert len(set(fetched)) == len(fetched) >= SEGMENTS
    assert watch() == {"local"}
    assert media_asked_of(origin, here) == fetched


@pytest.mark.parametrize(("kind", "player"), [("hls-ts", "hls.js"), ("dash", "dash.js")])
def test_a_viewer_switches_rung_and_seeks(browser, node, publish, tmp_path_factory, kind, player):
    video = stream(tmp_path_factory, kind)
    with browser.watch(f"{node.url}{publish(video.folder)}/{video.manifest}", player, rung=180) as viewing:
        assert viewing.rungs() == [90, 144, 180]
        viewing.switch_to(90)
        viewing.seek(2.5)
        report = viewing.play()
    assert report.heights[-1] == 90
    assert 25 <= report.frames < FRAMES


def test_a_playlist_that_names_the_origin_keeps_the_player_at_the_edge(
    browser, node, origin, publish, tmp_path, tmp_path_factory
):
    folder = shutil.copytree(stream(tmp_path_factory, "hls-ts").folder / "2", tmp_path / "video")
    here = publish(folder)
    playlist = folder / "index.m3u8"
    playlist.write_text(playlist.read_text().replace(",\n", f",\n{origin.url}{here}/"))
    with browser.watch(f"{node.url}{here}/index.m3u8", "hls.js") as viewing:
        assert viewing.play().frames >= FRAMES - 1
        assert all(response.url.startswith((node.url, "blob:")) for response in viewing.responses)


def test_a_seek_in_an_mp4_fetches_only_part_of_it(browser, node, origin, publish, tmp_path, tmp_path_factory):
    rung = stream(tmp_path_factory, "hls-ts").folder.with_name("ladder") / "ladder.mp4"
    # Ten minutes, with the index at the end: the player has to jump there first.
    ffmpeg("-stream_loop 149", ("-i", rung), "-map 0:v:0 -map 0:a -c copy film.mp4", cwd=tmp_path)
    here, size = publish(tmp_path), (tmp_path / "film.mp4").stat().st_size

    def watch():
        with browser.watch(f"{node.url}{here}/film.mp4", "native") as viewing:
            before = viewing.seek(598)
            report = viewing.play()
            assert report.time > 599 and report.frames - before.frames >= 40
            assert report.audio_bytes > before.audio_bytes
            assert {response.status for response in viewing.responses} == {206}
        node.wait_until_idle()
        return [seen.headers["Range"] for seen in origin.seen(here)]

    ranges = watch()
    assert len(ranges) * 65536 < size / 2
    # How far a browser reads ahead varies, so it may want new slices, but none is fetched twice.
    ranges = watch()
    assert len(ranges) == len(set(ranges))


@pytest.mark.parametrize(
    ("name", "player", "until", "frames"),
    [
        ("shaka-player/hls-ts/playlist.m3u8", "hls.js", None, 800),
        ("shaka-player/hls-fmp4/hls.m3u8", "hls.js", None, 24),
        ("shaka-player/small.mp4", "native", None, 150),
        ("livesim2/dash/Manifest_imsc1.mpd", "dash.js", None, 235),
        ("livesim2/dash/Manifest_thumbs.mpd", "dash.js", None, 235),
        ("livesim2/dash/cea608.mpd", "dash.js", 5, 145),
    ],
)
def test_sample_streams_play(browser, node, publish, name, player, until, frames):
    with browser.watch(f"{node.url}{publish(samples())}/{name}", player, rate=8) as viewing:
        report = viewing.play(until)
        assert report.frames >= frames, report
        assert {source for _, source in viewing.sources(MEDIA)} <= {"origin", "local"}

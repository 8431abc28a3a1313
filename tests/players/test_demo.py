"""`reelmesh demo`, as its page shows it."""

import subprocess
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect

from tests.support.node import REELMESH, environment, reelmesh
from tests.support.streams import ffmpeg


@contextmanager
def demo(scratch, *arguments):
    command = [*REELMESH, "demo", "--port", "0", *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment(TMPDIR=scratch)
    ) as running:
        try:
            url = running.stdout.readline().strip()
            nodes = psutil.Process(running.pid).children()
            yield url
        finally:
            running.terminate()
    assert (running.returncode, len(nodes), list(scratch.iterdir())) == (0, 3, [])
    assert not any(node.is_running() for node in nodes)


def test_the_page_plays_segments_from_the_origin_a_peer_ffmpeg_and_the_cache(browser, tmp_path):
    clip, scratch = tmp_path / "my <b>clip.mp4", tmp_path / "scratch"
    ffmpeg("-f lavfi -i testsrc2=size=320x180:duration=4 -f lavfi -i sine=duration=4", (clip,))
    scratch.mkdir()
    with demo(scratch, clip) as url, browser.page() as page:

        def sees(source):
            expect(page.locator("#segments tr:not(.earlier)").first).to_have_attribute("data-source", source)
            expect(page.locator("video")).not_to_have_js_property("currentTime", 0)

        page.goto(url)
        sees("origin")
        expect(page.locator("#title")).to_have_text(clip.name)
        page.click("text=Watch at b")
        sees("peer")
        page.click("text=Watch at a")
        sees("local")
        page.click("#rungs >> text=90p")
        page.click("text=Watch at c")
        expect(page.locator("#segments [data-source=transrated]").first).to_be_visible()
        expect(page.locator("video")).to_have_js_property("videoHeight", 90)
        expect(page.locator("#notice.error")).to_have_count(0)


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"some notes", "holds no video")])
def test_a_file_that_is_no_video_is_refused_by_name(tmp_path, content, cause):
    if content:
        (tmp_path / "film.mp4").write_bytes(content)
    refused = reelmesh("demo", tmp_path / "film.mp4")
    assert refused.returncode == 2 and f"film.mp4: {cause}" in refused.stderr

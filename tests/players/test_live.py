"""ffmpeg and streamlink follow a live stream through the daemon."""

import subprocess
import sys

import pytest

from tests.support.streams import FRAMES, SEGMENTS, ffmpeg, stream


@pytest.fixture
def live(origin, publish, tmp_path_factory):
    """A playlist that gains a segment each time the node asks for it, and then ends."""
    video = stream(tmp_path_factory, "hls-ts")
    here = publish(video.folder / "1")

    def playlist(call):
        count = min(len(origin.seen(f"{here}/live.m3u8")) + 1, SEGMENTS)
        entries = "".join(f"#EXTINF:1,\n{number}.ts\n" for number in range(count))
        ending = "#EXT-X-ENDLIST\n" * (count == SEGMENTS)
        call.reply(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n{entries}{ending}".encode())

    origin.on(f"{here}/live.m3u8", playlist)
    return f"{here}/live.m3u8", video.segments("1")


def test_ffmpeg_reads_every_frame(node, live):
    listing = ffmpeg(f"-live_start_index 0 -i {node.url}{live[0]} -map 0:v -f framecrc -")
    assert listing.count(b"\n0,") == FRAMES


def test_streamlink_gets_every_byte(node, live):
    path, segments = live
    options = [
        "--no-config",
        "--no-plugin-cache",
        "--auto-version-check=no",
        "--hls-live-restart",
        "--stdout",
    ]
    command = [sys.executable, "-m", "streamlink", *options, f"hls://{node.url}{path}", "best"]
    assert subprocess.run(command, capture_output=True, timeout=60, check=True).stdout == b"".join(segments)

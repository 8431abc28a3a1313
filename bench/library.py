"""An origin of any number of HLS videos, all of them the same real MPEG-TS segments under other names."""

import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import imageio_ffmpeg

from bench import servers

SEGMENTS, SEGMENT_SECONDS = 2, 2


@dataclass
class Library:
    """/videos/N/master.m3u8, /videos/N/BITRATE/index.m3u8 and /videos/N/BITRATE/0.ts."""

    url: str
    folder: Path

    def size_of(self, bitrate: int, segment: int) -> int:
        return (self.folder / f"{bitrate}/{segment}.ts").stat().st_size

    def bytes_sent(self) -> int:
        return sum(map(int, (self.folder / "sent.log").read_text().split()))


def ffmpeg(arguments: str, folder: Path) -> str:
    """Returns its log."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", *arguments.split()]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr


@contextmanager
def library_of(sizes: Mapping[int, str]) -> Iterator[Library]:
    """Takes each bitrate's picture size, the largest first. footage.mkv is what was encoded."""
    with servers.scratch_folder() as folder:
        footage = f"testsrc2=size={next(iter(sizes.values()))}:rate=25,noise=alls=6:allf=t:all_seed=1"
        ffmpeg(f"-f lavfi -i {footage} -t {SEGMENTS * SEGMENT_SECONDS} -c ffv1 footage.mkv", folder)
        master = "#EXTM3U\n"
        for bitrate, size in sizes.items():
            (folder / str(bitrate)).mkdir()
            ffmpeg(
                f"-i footage.mkv -s {size} -c:v libx264 -preset veryfast -threads 1 -sc_threshold 0"
                f" -g {25 * SEGMENT_SECONDS} -b:v {bitrate} -maxrate {bitrate} -bufsize {bitrate}"
                f" -hls_time {SEGMENT_SECONDS} -hls_playlist_type vod"
                f" -hls_segment_filename {bitrate}/%d.ts {bitrate}/index.m3u8",
                folder,
            )
            master += (
                f"#EXT-X-STREAM-INF:BANDWIDTH={bitrate * 6 // 5},RESOLUTION={size}\n{bitrate}/index.m3u8\n"
            )
        (folder / "master.m3u8").write_text(master)
        location = rf"root {folder}; expires 1d; rewrite ^/videos/\d+(/.*)$ $1 break;"
        location += f"access_log {folder}/sent.log sent;"
        with servers.nginx_with(location, "log_format sent $body_bytes_sent;") as origin:
            yield Library(origin.url, folder)

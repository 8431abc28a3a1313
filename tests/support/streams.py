"""Small streams with sound, made by ffmpeg once in a test run and shared between its workers.

`stream(tmp_path_factory, "hls-ts")` gives a folder that must not be changed. It holds `master.m3u8` and
`RUNG/index.m3u8`, or `manifest.mpd`; `RUNG/0.ts` or `RUNG/0.m4s` and on; and `RUNG/init.mp4` for fMP4.
The rungs are "0", "1" and "2", largest first. DASH keeps its sound in "3"; HLS has it in every rung.
"""

import fcntl
import os
import shutil
import struct
import subprocess
from dataclasses import dataclass
from pathlib import Path

import imageio_ffmpeg

FRAME_RATE = 25
SEGMENTS = 4  # Of one second each.
FRAMES = FRAME_RATE * SEGMENTS
FOOTAGE = f"testsrc2=size=320x180:rate={FRAME_RATE}:duration={SEGMENTS},noise=alls=4:allf=t:all_seed=1"


@dataclass(frozen=True)
class Rung:
    name: str
    width: int
    height: int
    bitrate: int
    profile: str  # High has B-frames here, and Baseline has none.


RUNGS = (
    Rung("0", 320, 180, 600_000, "high"),
    Rung("1", 256, 144, 200_000, "high"),
    Rung("2", 160, 90, 100_000, "baseline"),
)

_HLS = "-f hls -hls_time 1 -hls_playlist_type vod -master_pl_name master.m3u8"
_MUXED = "-map 0:v:0 -map 0:a -map 0:v:1 -map 0:a -map 0:v:2 -map 0:a -c copy"
_VARIANTS = ("-var_stream_map", "v:0,a:0 v:1,a:1 v:2,a:2")
_TS = "-hls_segment_filename %v/%d.ts %v/index.m3u8"
_FMP4 = "-hls_segment_type fmp4 -hls_fmp4_init_filename init.mp4 -hls_segment_filename %v/%d.m4s"
_DASH = (
    "-map 0 -c copy -f dash -seg_duration 1 -use_timeline 1 -init_seg_name $RepresentationID$/init.mp4"
    " -media_seg_name $RepresentationID$/$Number$.m4s"
)
_SETS = ("-adaptation_sets", "id=0,streams=v id=1,streams=a")
_PACKAGING = {
    "hls-ts": (_MUXED, _HLS, _VARIANTS, _TS),
    # Its timestamps pass 2**33 in the middle of the second segment.
    "hls-ts-wrap": (_MUXED, "-output_ts_offset 95440.8", _HLS, _VARIANTS, _TS),
    "hls-ts-id3": (_MUXED, _HLS, _VARIANTS, _TS),
    "hls-fmp4": (_MUXED, _HLS, _VARIANTS, _FMP4, "%v/index.m3u8"),
    "dash": (_DASH, _SETS, "manifest.mpd"),
    "dash-chunked": (_DASH, _SETS, "-frag_type duration -frag_duration 0.2 manifest.mpd"),
}
KINDS = tuple(_PACKAGING)


@dataclass(frozen=True)
class Stream:
    folder: Path

    @property
    def manifest(self):
        return "manifest.mpd" if (self.folder / "manifest.mpd").exists() else "master.m3u8"

    def init(self, rung):
        path = self.folder / rung / "init.mp4"
        return path.read_bytes() if path.exists() else None

    def paths(self, rung):
        """A rung's segments in order. HLS numbers them from 0, and DASH from 1."""
        return sorted((self.folder / rung).glob("[0-9]*"))

    def segments(self, rung):
        return [path.read_bytes() for path in self.paths(rung)]


def stream(tmp_path_factory, kind):
    shared = tmp_path_factory.getbasetemp()
    root = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "streams"
    root.mkdir(exist_ok=True)
    with (root / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        ladder = _once(root / "ladder", _encode) / "ladder.mp4"
        return Stream(_once(root / kind, lambda folder: _package(ladder, kind, folder)))


def ffmpeg(*arguments, stdin=b"", cwd=None):
    """Runs ffmpeg and returns its output. A string is split into words; a tuple is taken as it is."""
    words = [word for part in arguments for word in (part.split() if isinstance(part, str) else part)]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", *words]
    done = subprocess.run(command, input=stdin, capture_output=True, cwd=cwd, check=False)
    assert (done.returncode, done.stderr.decode()) == (0, ""), done.stderr
    return done.stdout


def id3_tag(number):
    """The timed metadata in segment `number` of every rung of "hls-ts-id3"."""
    text = b"\x03\x00segment %d" % number
    frame = b"TXXX" + struct.pack(">IH", len(text), 0) + text
    return b"ID3\x04\x00\x00" + struct.pack(">I", len(frame)) + frame


def _once(folder, make):
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        make(draft)
        draft.rename(folder)
    return folder


def _encode(folder):
    rungs = [
        f"-map 0:v -s:v:{n} {rung.width}x{rung.height} -profile:v:{n} {rung.profile}"
        f" -b:v:{n} {rung.bitrate} -maxrate:v:{n} {rung.bitrate} -bufsize:v:{n} {rung.bitrate}"
        for n, rung in enumerate(RUNGS)
    ]
    ffmpeg(
        f"-f lavfi -i {FOOTAGE} -f lavfi -i sine=frequency=440:sample_rate=48000:duration={SEGMENTS}",
        *rungs,
        f"-c:v libx264 -preset veryfast -threads 1 -g {FRAME_RATE} -sc_threshold 0",
        "-map 1:a -c:a aac -aac_coder fast -b:a 32k -bitexact ladder.mp4",
        cwd=folder,
    )


def _package(ladder, kind, folder):
    for name in "0123" if kind.startswith("dash") else "012":
        (folder / name).mkdir()
    ffmpeg(("-i", ladder), "-bitexact", *_PACKAGING[kind], cwd=folder)
    for init in folder.glob("*/init_*.mp4"):  # ffmpeg numbers them, whatever it is told.
        playlist = init.with_name("index.m3u8")
        playlist.write_text(playlist.read_text().replace(init.name, "init.mp4"))
        init.rename(init.with_name("init.mp4"))
    if kind == "hls-ts-id3":
        for path in folder.glob("*/*.ts"):
            path.write_bytes(_with_id3(path.read_bytes(), int(path.stem)))


def _with_id3(segment, number):
    """ffmpeg's HLS muxer takes no metadata streams, so one is added to its table and packets here."""
    packets = [segment[at : at + 188] for at in range(0, len(segment), 188)]
    for index, packet in enumerate(packets):
        if packet[1:3] == b"\x50\x00":
            table = bytearray(packet[5 : 4 + packet[7]])
            table += b"\x15\xe1\x02\xf0\x0f" + b"\x26\x0d\xff\xffID3 \xffID3 \x00\x0f"
            table[2] = len(table) + 1
            packets[index] = (packet[:5] + table + _crc(table)).ljust(188, b"\xff")
    pts = 90_000 * (number + 2)
    stamp = struct.pack(">BHH", 0x21, pts >> 14 | 1, pts << 1 & 0xFFFF | 1)
    body = b"\x84\x80\x05" + stamp + id3_tag(number)
    pes = b"\0\0\1\xbd" + struct.pack(">H", len(body)) + body
    header = bytes([0x47, 0x41, 0x02, 0x30 | number, 183 - len(pes), 0])
    return b"".join([*packets, header.ljust(188 - len(pes), b"\xff"), pes])


def _crc(table):
    crc = 0xFFFFFFFF
    for byte in table:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return struct.pack(">I", crc)

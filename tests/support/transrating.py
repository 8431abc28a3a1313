"""Settings and first steps for nodes that transrate the "hls-ts" stream, mounted at /v/."""

import imageio_ffmpeg

from tests.support.node import Node

LADDER = 'ladder = [{ height = 54, bitrate = "40kbps" }]'


def transcode(cpu=4, more="", deadline="60s"):
    return f'[prefetch]\nenabled = false\n[transcode]\ncpu = {cpu}\ndeadline = "{deadline}"\n{more}\n'


def node_whose_ffmpeg(misbehaviour, origin, folder, more="", **settings):
    """It passes the check at start."""
    real, program = imageio_ffmpeg.get_ffmpeg_exe(), folder / "ffmpeg"
    program.write_text(f'#!/bin/sh\ncase "$*" in *lavfi*) exec {real} "$@";; esac\n{misbehaviour}\n')
    program.chmod(0o755)
    return Node(folder, origin.url, transcode(more=f'ffmpeg = "{program}"\n{more}', **settings))


def begin_watching(node, rung):
    for path in ("master.m3u8", f"{rung}/index.m3u8", f"{rung}/0.ts"):
        assert node.get(f"/v/{path}").status == 200


def prepare_substitute(node, number=1):
    """Returns the path of a segment that the node lacks and can make."""
    begin_watching(node, "1")
    begin_watching(node, "0")
    node.get(f"/v/0/{number}.ts")
    return f"/v/1/{number}.ts"


def added_segments(node):
    """The targets of the lowest rung that the node offers."""
    playlist = node.get("/v/master.m3u8").body.decode().split()[-1]
    return [f"/v/2/{line}" for line in node.get(f"/v/{playlist}").body.decode().split() if line[0] != "#"]

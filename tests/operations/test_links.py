"""Signed links: ours, and those made for nginx."""

import base64
import hashlib
import subprocess
import time
from urllib.parse import urljoin

import pytest

from bench.servers import nginx_with
from tests.support.mesh import reload
from tests.support.node import Node, fetch, reelmesh, until
from tests.support.streams import FRAMES, ffmpeg, stream
from tests.support.tools import system_tool

OLD_KEY, NEW_KEY = "the first key, long enough", "the second key, long enough"


def locked(origin, folder, more="", args=()):
    (folder / "keys").write_text(OLD_KEY)
    config = f'log.access = "access.log"\n[[origin]]\nurl = "{origin.url}"\nsigning_keys = "keys"\n{more}'
    return Node(folder, config=config, args=args)


def sign(folder, url, *flags):
    done = reelmesh("sign", url, "--keys", folder / "keys", *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("kind", ["hls-ts", "hls-fmp4", "dash"])
def test_one_link_plays_a_whole_stream_and_viewers_share_its_copies(origin, tmp_path, tmp_path_factory, kind):
    video = stream(tmp_path_factory, kind)
    origin.mount("/v/", video.folder)
    with locked(origin, tmp_path) as node:
        for lifetime in ("1h", "2h"):
            link = sign(tmp_path, f"{node.url}/v/{video.manifest}", "--lifetime", lifetime)
            frames = ffmpeg("-v fatal", ("-i", link), "-map 0:v:0 -c copy -f framecrc -")
            assert frames.count(b"\n0,") == FRAMES
        node.wait_until_idle()
    fetched = [seen.target for seen in origin.requests if seen.path.endswith((".ts", ".m4s"))]
    assert len(fetched) == len(set(fetched)) and not any("?" in seen.target for seen in origin.requests)
    assert link.rpartition(".")[2] not in (tmp_path / "access.log").read_text() + "".join(node.log)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_link_opens_only_its_own_files_and_hits_are_checked_too(origin, tmp_path, workers):
    for path in ("/v/1.ts", "/v2/1.ts", "/poster.jpg"):
        origin.put(path, b"x")
    with locked(origin, tmp_path, 'unsigned = ["*.jpg"]', ["--workers", workers]) as node:
        token = sign(tmp_path, "/v/1.ts", "--prefix", "/v/").partition("?")[2]
        expired = sign(tmp_path, "/v/1.ts", "--lifetime", "0s")
        until(lambda: node.get(f"/v/1.ts?{token}").is_hit)
        assert node.get("/poster.jpg").status == 200
        later = token.replace("=1", "=2", 1)
        for target in (
            "/v/1.ts",
            expired,
            f"/v/1.ts?{later}",
            f"/v/1.ts?{token[:-1]}",
            f"/v2/1.ts?{token}",
            f"/v/../v2/1.ts?{token}",
            f"/v/%2e%2e/v2/1.ts?{token}",
            "/v/1.ts?.jpg",
            "/v/1.ts;.jpg",
            "/v/1.ts%3F.jpg",
        ):
            assert node.get(target).status == 403, target
        assert node.get(f"/v/1.ts?{token}", method="DELETE").status == 403
        assert {seen.target for seen in origin.requests} == {"/v/1.ts", "/poster.jpg"}


def test_keys_rotate(origin, tmp_path):
    origin.put("/1.ts", b"x")
    with locked(origin, tmp_path) as node:
        links = [sign(tmp_path, "/1.ts")]
        (tmp_path / "keys").write_text(f"{NEW_KEY}\r\n{OLD_KEY}\r\n", "utf-16")
        links.append(sign(tmp_path, "/1.ts"))
        assert reload(node) and [node.get(link).status for link in links] == [200, 200]
        (tmp_path / "keys").write_text(NEW_KEY)
        assert reload(node) and [node.get(link).status for link in links] == [403, 200]


def test_secure_links_are_judged_as_nginx_judges_them(origin, tmp_path):
    if "secure_link" not in subprocess.getoutput(f"{system_tool('nginx')} -V"):
        pytest.skip("needs an nginx with the secure_link module")

    def link(path, expires, signed_path=None, secret="enigma"):
        digest = hashlib.md5(f"{expires}{signed_path or path}127.0.0.1 {secret}".encode()).digest()
        return f"{path}?md5={base64.urlsafe_b64encode(digest).decode().rstrip('=')}&expires={expires}"

    soon = int(time.time()) + 3600
    targets = [
        link("/v/1.ts", soon),
        link("/v/1.ts", soon + 1).replace("&", "==&"),
        link("/v/1.ts", soon).replace("md5", "MD5"),
        link("/v/a%20b.ts", soon, "/v/a b.ts"),
        link("/v//1.ts", soon, "/v/1.ts"),
        link("/v/1.ts", soon - 7200),
        link("/v/1.ts", soon, "/v/2.ts"),
        link("/v/1.ts", soon, secret="guess"),
        link("/v/1.ts", "never"),
        link("/v/1.ts", ""),
        link("/v/1.ts", 0),
        "/v/1.ts",
    ]
    md5 = "$secure_link_expires$uri$remote_addr "
    location = f"""secure_link $arg_md5,$arg_expires; secure_link_md5 "{md5}enigma";
        if ($secure_link = "") {{ return 403; }} if ($secure_link = "0") {{ return 410; }} return 200;"""
    for path in ("/v/1.ts", "/v//1.ts", "/v/a%20b.ts"):
        origin.put(path, b"x")
    (tmp_path / "secret").write_text("enigma\n")
    ours = f'secure_link = {{ md5 = "{md5}$secret", secret_file = "secret" }}'
    with locked(origin, tmp_path, ours) as node, nginx_with(location) as nginx:
        verdicts = [node.get(target).status for target in targets]
        assert verdicts == [fetch(nginx.url, target).status for target in targets]
        assert set(verdicts) == {200, 403, 410} and len(origin.seen("/v/1.ts")) == 1

        origin.put_video("/film/")
        segment = node.get(link("/film/index.m3u8", soon)).body.decode().split()[-2]
        assert node.get(urljoin("/film/", segment)).status == 200

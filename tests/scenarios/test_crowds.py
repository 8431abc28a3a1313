"""An answer that is repeated for a crowd is the one that each viewer would have had alone."""

import gzip
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from tests.support.node import Viewer
from tests.support.origin import noise


@pytest.fixture
def after_a_crowd(node):
    with closing(Viewer(urlsplit(node.url).netloc)) as viewer:

        def after_a_crowd(path, headers=None, crowds_headers=None):
            for _ in range(12):
                viewer.get(path, crowds_headers or {})
            return viewer.get(path, headers or {})

        yield after_a_crowd


@pytest.mark.parametrize("size", [100, 3_000_000])
def test_ranges_conditions_and_purges_hold_in_a_crowd(node, origin, here, after_a_crowd, size):
    body = origin.put(path := f"{here}/1.ts", noise(size))
    whole = after_a_crowd(path)
    assert (whole.is_hit, whole.body) == (True, body)
    assert after_a_crowd(path, {"Range": "bytes=-9"}).body == body[-9:]
    assert after_a_crowd(path, {"If-None-Match": whole.headers["ETag"]}).status == 304
    assert not after_a_crowd(path, {"Authorization": "Basic bWU6"}).is_hit
    after_a_crowd(path)
    origin.put(path, b"new")
    node.post("/purge", url=path)
    assert node.get(path).body == b"new"


@pytest.mark.parametrize("header", ["Origin", "Cookie"])
def test_a_crowds_variant_goes_to_nobody_else(origin, here, after_a_crowd, header):
    origin.on(path := f"{here}/1.ts", lambda call: call.file(call.headers[header].encode(), {"Vary": header}))
    assert after_a_crowd(path, {header: "mine"}, {header: "theirs"}).body == b"mine"


def test_a_playlist_is_compressed_only_for_those_who_ask(origin, here, after_a_crowd):
    origin.put_video(f"{here}/", segments=40, size=1)
    path, asks = f"{here}/index.m3u8", {"Accept-Encoding": "gzip"}
    assert gzip.decompress(after_a_crowd(path, asks, asks).body) == after_a_crowd(path, None, asks).body

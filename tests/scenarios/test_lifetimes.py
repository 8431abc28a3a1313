"""How long copies are used, and what happens after that."""

import pytest

from tests.support.manifests import live_playlist
from tests.support.node import Node, until
from tests.support.origin import Gate, Origin, noise

FINISHED = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n0.ts\n#EXT-X-ENDLIST\n"


def ttl(answer):
    return int(answer.cache_status["ttl"])


def test_without_headers_each_kind_gets_its_own_lifetime(node, origin, here):
    files = {"1.ts": b"segment", "vod.m3u8": FINISHED, "live.m3u8": live_playlist(), "page.html": b"<p>"}
    for name, body in files.items():
        origin.put(f"{here}/{name}", body, {"Content-Type": "text/html"} if "html" in name else None)
    segment, finished, live, page = (node.get(f"{here}/{name}") for name in files)
    assert ttl(segment) > 86_000 and 590 < ttl(finished) <= 600 and ttl(live) <= 1
    assert "stored" not in page.cache_status and not node.get(f"{here}/page.html").is_hit


def test_a_404_for_a_live_segment_is_forgotten_within_a_second(node, origin, here):
    page = {"Content-Type": "text/html", "Last-Modified": "Sat, 01 Jan 2000 00:00:00 GMT"}
    origin.on(path := f"{here}/9.ts", lambda call: call.reply(b"<p>not found", 404, page))
    missing = node.get(path)
    assert missing.status == 404 and ttl(missing) <= 0
    origin.put(path, b"here now")
    assert until(lambda: node.get(path).status == 200)


@pytest.mark.parametrize("is_capped", [True, False])
def test_a_live_playlist_is_capped_unless_that_is_turned_off(origin, here, tmp_path, is_capped):
    origin.put(path := f"{here}/live.m3u8", live_playlist(), {"Cache-Control": "max-age=86400"})
    with Node(tmp_path, origin.url, f"[lifetime]\ncap_live = {str(is_capped).lower()}") as node:
        answer = node.get(path)
    assert answer.headers["Cache-Control"] == ("max-age=2" if is_capped else "max-age=86400")
    assert (ttl(answer) <= 2) == is_capped


def test_segments_of_an_earlier_encoder_run_are_not_served(node, origin, here):
    always_ask = {"Cache-Control": "no-cache"}
    origin.put(playlist := f"{here}/live.m3u8", live_playlist(first=0), always_ask)
    origin.put(segment := f"{here}/1.ts", b"first run")
    assert node.get(playlist).status == 200 and node.get(segment).body == b"first run"
    origin.put(playlist, live_playlist(first=50), always_ask)
    node.get(playlist)
    origin.put(playlist, live_playlist(first=0), always_ask)
    origin.put(segment, b"second run")
    node.get(playlist)
    assert node.get(segment).body == b"second run"


def test_a_stale_copy_is_checked_without_fetching_it_again(node, origin, here):
    body = origin.put(path := f"{here}/1.ts", noise(100_000), {"Cache-Control": "max-age=0"})
    etag = node.get(path).headers["ETag"]
    again = node.get(path)
    assert (again.body, again.source, again.cache_status["fwd-status"]) == (body, "local", "304")
    assert origin.seen(path)[1].headers["If-None-Match"] == etag


@pytest.mark.parametrize(
    ("control", "is_served"),
    [("max-age=0", True), ("max-age=0, stale-if-error=0", False), ("max-age=0, must-revalidate", False)],
)
def test_a_stale_copy_stands_in_for_a_failing_origin(node, origin, here, control, is_served):
    origin.put(path := f"{here}/1.ts", b"old", {"Cache-Control": control})
    node.get(path)
    origin.on(path, lambda call: call.reply(b"busy", 503))
    assert node.get(path).body == (b"old" if is_served else b"busy")


def test_a_stale_copy_stands_in_for_an_origin_that_is_down(tmp_path):
    with Origin() as origin, Node(tmp_path, origin.url) as node:
        origin.put("/1.ts", b"old", {"Cache-Control": "max-age=0"})
        node.get("/1.ts")
        origin.close()
        assert (node.get("/1.ts").body, node.get("/2.ts").status) == (b"old", 502)
        assert node.metric("requests_total", result="stale") == 1


def test_a_stale_copy_is_served_while_it_is_checked(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"old", {"Cache-Control": "max-age=0, stale-while-revalidate=60"})
    node.get(path)
    origin.put(path, b"new", {"Cache-Control": "max-age=60"}, gate=(gate := Gate()))
    assert node.get(path).body == b"old"
    gate.wait_until_reached()
    gate.open()
    assert until(lambda: node.get(path).body == b"new")
    assert len(origin.seen(path)) == 2


def test_cdn_cache_control_comes_before_cache_control(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"x", {"Cache-Control": "no-store", "CDN-Cache-Control": "max-age=99"})
    node.get(path)
    answer = node.get(path)
    assert answer.is_hit and answer.headers["Cache-Control"] == "no-store"


def test_age_includes_that_of_caches_further_up(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"x", {"Cache-Control": "max-age=1000", "Age": "400"})
    node.get(path)
    answer = node.get(path)
    assert 400 <= int(answer.headers["Age"]) < 430 and 570 < ttl(answer) <= 600

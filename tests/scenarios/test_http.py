"""The node as an HTTP intermediary."""

import re
import ssl

import pytest
import trustme

from tests.support.mesh import reserved_port
from tests.support.node import Node
from tests.support.origin import Origin, noise


def test_the_origin_sees_the_viewers_own_spelling(node, origin, here):
    origin.put(f"{here}/a%3Db%7E/x%2c.ts", b"x", {"Content-Type": "video/x-own"})
    target = f"{here}/a%3Db%7E/x%2c.ts?s=x%2Fy%3d"
    miss, hit = node.get(target), node.get(target)
    assert [seen.target for seen in origin.seen(here)] == [target]
    assert hit.is_hit and miss.headers["Content-Type"] == hit.headers["Content-Type"] == "video/x-own"


def test_head_and_conditional_requests_are_answered_from_the_copy(node, origin, here):
    modified = "Tue, 01 Sep 2026 10:00:00 GMT"
    origin.put(path := f"{here}/1.ts", noise(50_000), {"Last-Modified": modified})
    etag = node.get(path).headers["ETag"]
    reply = node.exchange(f"HEAD {path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
    assert b"Content-Length: 50000\r\n" in reply and reply.endswith(b"\r\n\r\n")
    conditions = [("If-None-Match", etag), ("If-Modified-Since", modified), ("If-Match", '"other"')]
    assert [node.get(path, dict([condition])).status for condition in conditions] == [304, 304, 412]
    assert len(origin.seen(path)) == 1


def test_hop_by_hop_headers_stop_and_all_other_bytes_pass(node, origin, here):
    sent = {"Connection": "x-hop", "X-Hop": "1", "Keep-Alive": "timeout=5", "X-Title": "caf\xe9"}
    origin.put(path := f"{here}/1.ts", b"x", sent)
    for _ in range(2):
        answer = node.get(path, {"Connection": "x-mine", "X-Mine": "1", "X-Kept": "1", "TE": "trailers"})
        assert [answer.headers[name] for name in ("X-Hop", "Keep-Alive", "X-Title")] == [
            None,
            None,
            "caf\xe9",
        ]
    seen = origin.seen(path)[0].headers
    assert [seen[name] for name in ("X-Mine", "TE", "X-Kept")] == [None, None, "1"]
    assert seen["Via"] == answer.headers["Via"] == f"1.1 {node.status()['name']}"


def test_cache_status_is_added_to_that_of_caches_further_up(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"x", {"Cache-Status": "shield; hit"})
    expected = r"shield; hit, \S+; fwd=uri-miss; fwd-status=200; stored; ttl=\d+; detail=origin"
    assert re.fullmatch(expected, node.get(path).headers["Cache-Status"])


def test_a_node_that_is_its_own_origin_says_so(tmp_path):
    port = reserved_port()
    with Node(tmp_path, f"http://127.0.0.1:{port}", args=["--listen", str(port)]) as node:
        assert node.get("/1.ts").status == 508


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_write_is_passed_on_and_ends_the_copy(node, origin, here, is_chunked):
    origin.put(path := f"{here}/1.ts", b"old")
    node.get(path)
    new = noise(1_000_000)
    origin.on(path, lambda call: (origin.put(path, call.body), call.reply(status=201)))
    assert node.get(path, method="PUT", body=iter([new]) if is_chunked else new).status == 201
    assert node.get(path).body == new


def test_pipelined_requests_are_answered_in_order(node, origin, here):
    for number in range(40):
        origin.put(f"{here}/{number}.bin", f"<{number}>")
    requests = "".join(f"GET {here}/{number}.bin HTTP/1.1\r\nHost: a\r\n\r\n" for number in range(39))
    reply = node.exchange(f"{requests}GET {here}/39.bin HTTP/1.0\r\n\r\n")
    assert re.findall(rb"<(\d+)>", reply) == [b"%d" % number for number in range(40)]


def test_origins_are_chosen_by_host_and_then_by_prefix(origin, here, tmp_path):
    config = f"""
        [[origin]]
        url = "{origin.url}{here}/default"
        [[origin]]
        url = "{origin.url}{here}/live"
        prefix = "/tv/"
        strip_prefix = true
        [[origin]]
        url = "{origin.url}{here}/named"
        host = "*.example.com"
        headers = {{ Host = "inner.example", X-Key = "k" }}
    """
    with Node(tmp_path, config=config) as node:
        for target, host in [("/1.ts", "edge"), ("/tv/1.ts", "edge"), ("/tv/1.ts", "a.example.com:80")]:
            node.get(target, {"Host": host})
        for climbing in ("/../x.ts", "/tv/%2e%2e/x.ts", "/a/..%2f..%2fx.ts"):
            assert node.get(climbing).status == 400
    seen = origin.seen(here)
    assert [each.path.removeprefix(here) for each in seen] == [
        "/default/1.ts",
        "/live/1.ts",
        "/named/tv/1.ts",
    ]
    assert (seen[2].headers["Host"], seen[2].headers["X-Key"]) == ("inner.example", "k")


def test_fallbacks_are_tried_in_order(origin, here, tmp_path):
    origin.on(f"{here}/busy/1.ts", lambda call: call.reply(status=503))
    origin.put(f"{here}/good/1.ts", b"found")
    fallbacks = f'["{origin.url}{here}/busy", "{origin.url}{here}/good"]'
    config = f'[[origin]]\nurl = "http://127.0.0.1:{reserved_port()}"\nfallbacks = {fallbacks}'
    with Node(tmp_path, config=config) as node:
        assert node.get("/1.ts").body == b"found"
        assert [node.metric("origin_errors_total", kind=kind) for kind in ("connect", "status")] == [1, 1]


def test_an_https_origin_is_verified(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Origin(tls=context) as origin:
        origin.put("/trusted/1.ts", b"x")
        entry = f'[[origin]]\nurl = "{origin.url}"\n'
        with Node(tmp_path, config=f'{entry}{entry}prefix = "/trusted/"\nca_file = "ca.pem"') as node:
            assert node.get("/trusted/1.ts").body == b"x"
            refused = node.get("/other/1.ts")
            assert (refused.status, refused.body) == (502, b"the origin could not be verified\n")

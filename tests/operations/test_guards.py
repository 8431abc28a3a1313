"""What a viewer, a web page or an origin's answer cannot make a node do. `bystander` is never configured."""

import base64
import json

import pytest

from tests.support.node import Node, fetch, reelmesh, until
from tests.support.origin import Origin

TOKEN = "an-admin-token-for-this-test"


@pytest.fixture
def bystander():
    with Origin() as bystander:
        yield bystander
    assert bystander.requests == []


def test_no_request_names_the_host_to_fetch_from_or_poisons_the_copy(origin, bystander, tmp_path):
    def echo(call):
        call.file(f"{call.headers['Host']} {call.headers['X-Forwarded-Host']}".encode())

    there, expected = f"127.0.0.1:{bystander.port}", f"127.0.0.1:{origin.port} None".encode()
    requests = {
        "/1.ts": f"GET /1.ts HTTP/1.0\r\nHost: {there}\r\nX-Forwarded-Host: {there}\r\n\r\n",
        "/2.ts": f"GET http://{there}/2.ts HTTP/1.0\r\n\r\n",
        f"/@{there}/3.ts": f"GET /@{there}/3.ts HTTP/1.0\r\n\r\n",
        f"//{there}/4.ts": f"GET //{there}/4.ts HTTP/1.0\r\n\r\n",
    }
    with Node(tmp_path, origin.url) as node:
        for path, request in requests.items():
            origin.on(path, echo)
            assert node.exchange(request).endswith(expected)
            assert node.get(path).body == expected
        assert node.exchange(f"CONNECT {there} HTTP/1.0\r\n\r\n").startswith(b"HTTP/1.1 405")
        assert node.exchange(f"GET @{there}/ HTTP/1.0\r\n\r\n").startswith(b"HTTP/1.1 400")


def test_no_manifest_redirect_or_hint_leads_the_node_to_another_host(origin, bystander, tmp_path):
    away = f"{bystander.url}/2.ts"
    entries = "".join(f"#EXTINF:2,\n{uri}\n" for uri in ("1.ts", away, away.removeprefix("http:"), "3.ts"))
    playlist = origin.put("/index.m3u8", f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{entries}#EXT-X-ENDLIST\n")
    origin.on("/moved.ts", lambda call: call.reply(status=302, headers={"Location": away}))
    for name in "134":
        origin.put(f"/{name}.ts", b"x")
    with Node(tmp_path, origin.url) as node:
        assert node.get("/index.m3u8").body == playlist
        assert node.get("/moved.ts").headers["Location"] == away
        for hint in (away, away.removeprefix("http:"), "moved.ts", "4.ts"):
            node.get("/1.ts", {"CMCD-Request": f'nor="{hint}"'})
        until(lambda: origin.seen("/4.ts"))
        node.post("/warm", url="/index.m3u8")
        fetch(node.admin, "/warm", method="POST", body=json.dumps({"url": away}))
        node.wait_until_idle()


@pytest.mark.parametrize(("trusted", "viewer"), [("[]", "127.0.0.1"), ('["127.0.0.0/8"]', "192.0.2.2")])
def test_forwarded_addresses_are_believed_only_from_trusted_proxies(origin, tmp_path, trusted, viewer):
    origin.put("/1.ts", b"x")
    with Node(tmp_path, origin.url, f'trusted_proxies = {trusted}\nlog.access = "access.log"') as node:
        node.get("/1.ts", {"X-Forwarded-For": "192.0.2.1, 192.0.2.2"})
    assert origin.requests[0].headers["X-Forwarded-For"] == viewer
    assert (tmp_path / "access.log").read_text().startswith(f"{viewer} ")


def test_a_page_on_another_site_can_neither_purge_nor_read(browser, origin, tmp_path):
    origin.put("/1.ts", b"x")
    origin.put("/page.html", "<p>another site", {"Content-Type": "text/html"})
    with Node(tmp_path, origin.url) as node, browser.page() as page:
        node.get("/1.ts")
        page.goto(f"{origin.url}/page.html")
        with page.expect_response(f"{node.admin}/purge") as purge:
            options = {"method": "POST", "mode": "no-cors", "body": json.dumps({"prefix": "/"})}
            page.evaluate("given => fetch(...given).catch(String)", [f"{node.admin}/purge", options])
        assert purge.value.status == 403 and node.get("/1.ts").is_hit
        assert fetch(node.admin, "/status", {"Host": "rebound.test"}).status == 403


def test_an_admin_listener_off_loopback_needs_a_token(tmp_path):
    refused = reelmesh("check", "--origin", "http://127.0.0.1:9", "--admin-listen", "0.0.0.0:9180")
    assert refused.returncode == 2 and "admin_token_file needs a token" in refused.stderr


def test_the_token_opens_the_admin_listener_and_no_secret_is_shown(origin, tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    config = f"""admin_token_file = "token"
        log = {{ level = "debug", access = "access.log" }}
        origin = [{{ url = "{origin.url}", headers = {{ Authorization = "Bearer origin-secret" }} }}]"""
    origin.put("/1.ts", b"x")
    origin.on("/2.ts", lambda call: call.hang_up())
    with Node(tmp_path, config=config, token=TOKEN) as node:
        for path in ("/1.ts", "/2.ts"):
            node.get(f"{path}?auth=viewer-secret")
        for video in "ab":  # Two videos in one directory are named by their manifests.
            origin.put(
                f"/{video}.m3u8",
                f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{video}.ts\n#EXT-X-ENDLIST\n",
            )
            origin.put(f"/{video}.ts", b"x")
            node.get(f"/{video}.m3u8?auth=viewer-secret"), node.get(f"/{video}.ts")
        pages = (
            "/explain?url=/a.ts",
            "/",
            "/status",
            "/metrics",
            "/top",
            "/explain?url=/1.ts?auth=viewer-secret",
        )
        assert {fetch(node.admin, page, {"Authorization": "Bearer guess"}).status for page in pages} == {401}
        assert fetch(node.admin, "/healthz").status == 200
        as_browser = {"Authorization": f"Basic {base64.b64encode(f'me:{TOKEN}'.encode()).decode()}"}
        shown = [fetch(node.admin, page, as_browser) for page in pages]
        assert {answer.status for answer in shown} == {200}
        assert reelmesh("status", "--admin", node.admin).returncode == 1
        assert reelmesh("status", "--admin", node.admin, "--token-file", tmp_path / "token").returncode == 0
    said = "".join([*node.log, (tmp_path / "access.log").read_text(), *(a.body.decode() for a in shown)])
    assert not [secret for secret in (TOKEN, "origin-secret", "viewer-secret") if secret in said]

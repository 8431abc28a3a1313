"""The status page, and its answer to "why was this URL a miss?"."""

import json
from urllib.parse import quote

from playwright.sync_api import expect

from tests.support.mesh import Mesh
from tests.support.node import Node, fetch, until
from tests.support.origin import noise


def explanation(node, url):
    node.wait_until_idle()
    (account,) = json.loads(fetch(node.admin, f"/explain?url={quote(url)}").body)
    return " ".join(account["last_miss"] + account["now"])


def test_each_cause_of_a_miss_is_named(origin, tmp_path):
    headers = {
        "/private.ts": {"Cache-Control": "private"},
        "/cookie.ts": {"Set-Cookie": "a=b"},
        "/expired.ts": {"Cache-Control": "max-age=0"},
        "/varies.ts": {"Vary": "Accept-Language"},
    }
    for path in (*headers, "/evicted.ts", "/purged.ts", "/query.ts", "/page"):
        origin.put(path, noise(300_000 if path == "/evicted.ts" else 100), headers.get(path))
    with Node(tmp_path, origin.url, '[cache]\nsize = "800kB"') as node:
        for target in ("/evicted.ts", "/evicted.ts?a", "/evicted.ts?b", "/evicted.ts", "/purged.ts"):
            node.get(target)
        node.post("/purge", url="/purged.ts")
        assert "No copy is held: it was purged" in explanation(node, "/purged.ts")
        for target in (*headers, "/expired.ts", "/purged.ts", "/query.ts?s=1", "/query.ts?s=2", "/page"):
            node.get(target)
        node.get("/varies.ts", {"Accept-Language": "fr"})
        causes = {
            "/evicted.ts": "had been evicted",
            "/purged.ts": "had been purged",
            "/private.ts": "its Cache-Control was `private`",
            "/cookie.ts": "it set a cookie",
            "/expired.ts": "its copy had expired",
            "/varies.ts": "differ in these headers: accept-language",
            "/query.ts?s=2": "with another query (s)",
            "/page": "gave it no lifetime",
            "/never.ts": "None is on record",
        }
        for url, cause in causes.items():
            assert cause in explanation(node, url)
        assert "A copy is held: status 200, 100 B; fresh for" in explanation(node, f"{node.url}/purged.ts")


def test_the_page_shows_traffic_peers_videos_and_the_plan(browser, origin, tmp_path):
    name = "/<img+src=x+onerror=alert(1)>/"
    segments = origin.put_video(name, size=250_000)
    with Mesh(tmp_path, origin.url, config="[prefetch]\nenabled = false\n[transcode]") as mesh:
        for node in (mesh.b, mesh.a):
            for path in (f"{name}index.m3u8", *segments):
                node.get(path)
        plan = json.dumps({"format": 1, "placement": {"a": {name: 1}}})
        assert fetch(mesh.a.admin, "/plan", method="PUT", body=plan).status == 200
        errors = []
        with browser.page() as page:
            page.on("pageerror", errors.append)
            page.on("console", errors.append)
            page.goto(mesh.a.admin)
            expect(page.locator("#sources [data-source=peer]")).to_contain_text("2.0 MB100%")
            expect(page.locator("#top")).to_have_text(f"{name}2.0 MB")
            expect(page.locator("#plan")).to_contain_text("1 of 1 videos held")
            expect(page.locator("#budget")).to_contain_text("0.00 of 1 cores")
            page.fill("#url", segments[0])
            page.press("#url", "Enter")
            expect(page.locator("#why")).to_contain_text("from peer, and was stored")
            assert page.locator("main img").count() == 0

            mesh.c.kill()
            expect(page.locator("#map .error")).to_have_text("c: down")
            until(lambda: mesh.a.get(segments[0]) and "peak 0 bps" not in page.inner_text("#scale"))
            assert errors == []
            mesh.a.stop()
            expect(page.locator("#title")).to_contain_text("does not answer")

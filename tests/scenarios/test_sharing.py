"""Which requests get the same copy."""

import pytest

from tests.support.node import Node


def test_cmcd_is_not_in_the_key_but_other_parameters_are(node, origin, here):
    origin.put(path := f"{here}/1.ts", b"x")
    queries = ["CMCD=bl%3D1", "CMCD=bl%3D2", "v=1&CMCD=bl%3D3", "CMCD=bl%3D4&v=1", "v=2"]
    assert [node.get(f"{path}?{query}").is_hit for query in queries] == [False, True, False, True, False]


@pytest.mark.parametrize("rule", ['ignore_query = ["tok*"]', 'keep_query = ["v"]'])
def test_an_unkeyed_token_reaches_the_origin_and_no_other_viewer(origin, here, tmp_path, rule):
    origin.put(f"{here}/1.ts", b"x")
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n2.ts?{}\n#EXT-X-ENDLIST\n"
    origin.on(
        f"{here}/a.m3u8", lambda call: call.reply(playlist.format(call.path.partition("?")[2]).encode())
    )
    with Node(tmp_path, config=f'[[origin]]\nurl = "{origin.url}"\n{rule}') as node:
        assert [node.get(f"{here}/1.ts?token={name}").is_hit for name in ("first", "second")] == [False, True]
        assert origin.seen(f"{here}/1.ts")[0].target.endswith("?token=first")
        for token in ("token=of-the-first", "token=of-the-second"):
            assert token.encode() in node.get(f"{here}/a.m3u8?{token}").body


@pytest.mark.parametrize(("control", "is_shared"), [("max-age=60", False), ("public, max-age=60", True)])
def test_an_authorized_answer_is_shared_only_if_public(node, origin, here, control, is_shared):
    def by_name(call):
        call.reply(call.headers.get("Authorization", "nobody").encode(), headers={"Cache-Control": control})

    origin.on(path := f"{here}/1.ts", by_name)
    node.get(path, {"Authorization": "first"})
    later = [node.get(path, headers).body for headers in ({"Authorization": "second"}, {})]
    assert later == ([b"first", b"first"] if is_shared else [b"second", b"nobody"])


@pytest.mark.parametrize(("control", "is_shared"), [("max-age=60", False), ("public, max-age=60", True)])
def test_a_cookie_goes_only_to_the_viewer_that_it_was_set_for(node, origin, here, control, is_shared):
    origin.put(path := f"{here}/1.ts", b"x", {"Set-Cookie": "id=1", "Cache-Control": control})
    assert node.get(path).headers["Set-Cookie"] == "id=1"
    origin.put(path, b"x")
    second = node.get(path)
    assert (second.is_hit, second.headers["Set-Cookie"]) == (is_shared, None)


def test_cookies_are_not_replayed_to_the_origin(origin, here, tmp_path):
    origin.put(f"{here}/1.ts", b"x", {"Set-Cookie": "id=1; Path=/"})
    # Cookie jars ignore IP addresses, so only a name would show the leak.
    with Node(tmp_path, f"http://localhost:{origin.port}") as node:
        node.get(f"{here}/1.ts")
        node.get(f"{here}/2.ts")
    assert [seen.headers["Cookie"] for seen in origin.seen(here)] == [None, None]


def test_each_variant_is_kept(node, origin, here):
    def by_language(call):
        headers = {"Vary": "Accept-Language", "Cache-Control": "max-age=60"}
        call.reply(call.headers["Accept-Language"].encode(), headers=headers)

    origin.on(path := f"{here}/subtitles.vtt", by_language)
    answers = [node.get(path, {"Accept-Language": language}) for language in ("en", "de", "en", "de")]
    assert [(each.body, each.is_hit) for each in answers] == [
        (b"en", False),
        (b"de", False),
        (b"en", True),
        (b"de", True),
    ]
    assert node.post("/purge", url=path) == {"removed": 2}


def test_an_origin_that_echoes_the_site_without_vary_is_right_for_every_site(node, origin, here):
    def echo(call):
        site = call.headers["Origin"]
        call.reply(b"x", headers={"Access-Control-Allow-Origin": site} if site else {})

    origin.on(path := f"{here}/1.ts", echo)
    for site in [None, "https://a.example", "https://b.example"] * 2:
        assert node.get(path, {"Origin": site} if site else {}).headers["Access-Control-Allow-Origin"] == site


def test_with_cors_at_the_edge_one_copy_serves_every_site(origin, here, tmp_path):
    origin.put(path := f"{here}/1.ts", b"x")
    with Node(tmp_path, config=f'[[origin]]\nurl = "{origin.url}"\ncors = ["https://*.example"]') as node:
        sites = ["https://a.example", "https://b.example", "https://c.test"]
        granted = [node.get(path, {"Origin": site}).headers["Access-Control-Allow-Origin"] for site in sites]
        assert granted == [*sites[:2], None]
        preflight = node.get(path, {"Origin": sites[0], "Access-Control-Request-Method": "GET"}, "OPTIONS")
        assert (preflight.status, preflight.headers["Access-Control-Allow-Origin"]) == (204, sites[0])
    assert len(origin.seen(path)) == 1

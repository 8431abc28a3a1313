import posixpath
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.rules.routes import Refusal, Router
from proxy.settings import Origin
from proxy.values import BaseUrl

ROUTER = Router(
    [
        Origin(BaseUrl("http://vod.test"), ignore_query=("utm_*",)),
        Origin(BaseUrl("http://live.test/streams"), prefix="/live/", strip_prefix=True, keep_query=("v",)),
        Origin(BaseUrl("http://other.test"), host="*.other.test"),
    ]
)
STEPS = st.sampled_from(
    ["a", "B", "..", ".", "", "%2e%2e", "%2F", "..%2f..", "..;x", "%252e%252e", "é", "a b"]
)
PATHS = st.lists(STEPS, max_size=5).map(lambda steps: "/" + "/".join(steps))
PLAIN_PATHS = st.from_regex(r"/[abAB%21/]{0,5}", fullmatch=True)
QUERIES = st.lists(st.from_regex(r"[vw]=[01%]{0,2}", fullmatch=True), max_size=3)


def key_of(path, parameters, host="edge"):
    return ROUTER.resolve(host, f"{path}?{'&'.join(parameters)}" if parameters else path).key


@given(PLAIN_PATHS, QUERIES, PLAIN_PATHS, QUERIES)
def test_two_urls_share_a_key_only_if_they_are_the_same(path, query, other_path, other_query):
    assert (key_of(path, query) == key_of(other_path, other_query)) == (
        (path, query) == (other_path, other_query)
    )


@given(PLAIN_PATHS, QUERIES, st.integers(0, 3), st.sampled_from(["CMCD=bl%3D100", "utm_source=x"]))
def test_an_ignored_parameter_changes_no_key_and_still_reaches_the_origin(path, query, place, ignored):
    longer = [*query[:place], ignored, *query[place:]]
    assert key_of(path, longer) == key_of(path, query)
    assert (
        ROUTER.resolve("edge", target := f"{path}?{'&'.join(longer)}").origin_url
        == f"http://vod.test{target}"
    )


@given(PATHS)
def test_no_path_climbs_out_of_its_origins_directory(path):
    try:
        sent = ROUTER.resolve("edge", f"/live{path}").origin_url.removeprefix("http://live.test")
    except Refusal as refusal:
        assert refusal.status == 400  # noqa: PT017 - either outcome is right
    else:
        assert sent.isascii() and " " not in sent
        for reading in (sent, unquote(sent), unquote(unquote(sent))):
            assert (posixpath.normpath(reading) + "/").startswith("/streams/")


def test_origins_do_not_share_keys_and_host_names_that_choose_none_do():
    assert (
        key_of("/1.ts", []) == key_of("/1.ts", [], "Another-Name:8080") != key_of("/1.ts", [], "a.other.test")
    )


@pytest.mark.parametrize(("parameter", "is_keyed"), [("v=1", True), ("w=1", False), ("_HLS_msn=4", True)])
def test_keep_query_leaves_blocking_reloads_apart(parameter, is_keyed):
    assert (key_of("/live/a.m3u8", [parameter]) != key_of("/live/a.m3u8", [])) == is_keyed

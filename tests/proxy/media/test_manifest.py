import random
import re
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.media import ladder_dash, ladder_hls
from proxy.media.catalog import Catalog
from proxy.media.ladder import Step
from proxy.media.manifest import with_query
from proxy.rules.kinds import MANIFESTS, Kind, kind_of_path
from tests.support.manifests import (
    EPOCH,
    LIVE,
    Edge,
    media,
    mpd,
    period,
    playlist,
    representation,
    template,
    variant,
)
from tests.support.tools import samples

paths = st.lists(st.text("ab9%~=,_-é", min_size=1, max_size=5), min_size=1, max_size=3).map("/".join)
hosts = st.sampled_from(["", "/", "../", "http://other.test/", "http://origin.test/", "//origin.test/"])


def as_playlist(references, newline):
    lines = (f'#EXT-X-MAP:URI="{r}"\n#EXTINF:2,http://origin.test/\n{r}' for r in references)
    return playlist(*lines).replace("\n", newline)


def as_mpd(references, newline):
    urls = newline.join(f"<SegmentURL  media='{r.replace('é', '&#233;')}' />" for r in references)
    return mpd(period(f"<SegmentList>{urls}</SegmentList>"))


@pytest.mark.parametrize(("target", "write"), [("/v/a.m3u8", as_playlist), ("/v/a.mpd", as_mpd)])
@given(references=st.lists(st.tuples(hosts, paths), max_size=5), newline=st.sampled_from(["\n", "\r\n"]))
def test_only_references_to_the_origin_change(target, write, references, newline):
    body = write([host + path for host, path in references], newline).encode()
    expected = write(
        [("/" if "origin" in host else host) + path for host, path in references], newline
    ).encode()
    rewritten = Edge().read(target, body).body
    assert rewritten == expected
    assert (rewritten is body) == (expected == body)


SEEDS = {
    "/v/a.m3u8": media(
        live=True,
        name="http://origin.test/{}.ts",
        head=[
            '#EXT-X-MAP:URI="i.mp4",BYTERANGE="1@2"\n#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:00Z',
            '#EXT-X-DEFINE:NAME="a",VALUE="b"\n#EXT-X-SKIP:SKIPPED-SEGMENTS=1\n#EXT-X-PART:URI="{$a}/1.ts"',
        ],
    ),
    "/v/master.m3u8": playlist(variant(720, "a.m3u8", more=',AUDIO="a"'), variant(1080, "master.m3u8")),
    "/v/a.mpd": mpd(
        "<BaseURL>http://origin.test/w/</BaseURL>"
        + period(
            template("$Time$-$Number%02d$", '<S t="0" d="2" r="3"/><S n="9" d="1" r="-1"/>', 'timescale="1"'),
            representation(720)
            + representation(
                1080, '<SegmentList duration="2"><SegmentURL media="1" mediaRange="0-1"/></SegmentList>'
            ),
            'start="PT1S" duration="PT20S"',
        ),
        LIVE + ' timeShiftBufferDepth="PT9S"',
    ),
}
ODD = [
    "",
    "0",
    "-1",
    "9" * 18,
    "9" * 5000,
    "1e999",
    "nan",
    "²",
    "$",
    "{$a}",
    "..",
    "//",
    "#",
    "?",
    '"',
    "\udcff",
    "\n",
]


@pytest.mark.parametrize("target", SEEDS)
def test_damaged_manifests_never_raise_anywhere(target):
    chance, edge, step, readable = random.Random(1), Edge(limit=100), Step(360, 500_000), 0
    kind = kind_of_path(target)
    for turn in range(400):
        words = re.split(r"(\d+|(?<=\")[^\" ]+(?=\"))", SEEDS[target])
        for _ in range(chance.randint(1, 3)):
            words[chance.randrange(1, len(words), 2)] = chance.choice(ODD)
        body = "".join(words).encode(errors="surrogateescape")
        with_query(body, kind, "token=1")
        ladder_dash.add_rungs(body, [step], lambda *_: "avc1.64001e")
        sources = {
            name: ladder_hls.Source(media().encode()) for name in ladder_hls.source_playlists(body, target)
        }
        ladder_hls.add_rungs(body, target, [step], lambda *_: "avc1.64001e", sources)
        ladder_hls.derive_playlist(body, step)
        if manifest := edge.read(target, body):
            readable += 1
            edge.learn(target, body, EPOCH + turn)
            for name, span in islice(manifest.files(EPOCH + 9), 3):
                if key := edge.key(name):
                    edge.catalog.find(key)
                    edge.catalog.after(key, EPOCH + 9, span)
                    edge.catalog.substitutes(key, EPOCH + 9)
            if contents := edge.catalog.contents(edge.key(target)):
                assert edge.key(target) in contents
                assert contents.directories
            assert Catalog.load(edge.catalog.dump()).videos <= edge.catalog.videos
    assert readable > 100


def test_every_sample_passes_unharmed():
    found = [path for path in samples().rglob("*") if kind_of_path(path.name) in MANIFESTS]
    unread = set()
    for path in found:
        body = path.read_bytes()
        if manifest := Edge().read(f"/v/{path.name}", body):
            assert manifest.body is body
        else:
            unread.add(path.name)
        signed = with_query(body, kind_of_path(path.name), "added=1")
        assert re.sub(rb"(\?|&amp;|&)added=1", b"", signed) == body
    assert len(found) > 40
    assert unread == {"Manifest.mpd", "Manifest_endNumber.mpd"}


@pytest.mark.parametrize(
    ("reference", "expected"),
    [("s.ts", "s.ts?t=1&u=2"), ("/s.ts?a=1", "/s.ts?a=1&t=1&u=2"), ("../s.ts#x", "../s.ts?t=1&u=2#x")],
)
def test_a_token_reaches_the_edges_references(reference, expected):
    def body(uri):
        return playlist(f'#EXT-X-KEY:METHOD=AES-128,URI="{uri}"', uri, "http://other.test/s.ts").encode()

    assert with_query(body(reference), Kind.HLS, "t=1&u=2") == body(expected)


@pytest.mark.parametrize(
    "reference",
    [
        "//other.test/s",
        "/\\other.test/s",
        "\\\\other.test/s",
        "/\t/other.test/s",
        "skd://k",
        "{$far}/s",
        "{$new}/s",
        "/{$new}",
    ],
)
def test_a_token_never_reaches_another_host(reference):
    body = playlist('#EXT-X-DEFINE:NAME="far",VALUE="http://other.test"', reference).encode()
    assert with_query(body, Kind.HLS, "t=1") == body


def test_a_token_in_an_mpd_goes_on_files_and_not_on_directories():
    def body(query):
        single = representation(360, f"<BaseURL>f.mp4{query}</BaseURL><SegmentBase/>")
        templated = template(f"$Number$.m4s{query}").replace("init.mp4", "init.mp4" + query)
        return mpd(
            f"<Location>a.mpd{query}</Location><BaseURL>w/</BaseURL>{period(templated)}{period('', single)}"
        )

    assert with_query(body("").encode(), Kind.DASH, "t=1&u=2") == body("?t=1&amp;u=2").encode()


@pytest.mark.parametrize(
    "content",
    [
        "<BaseURL>http://other.test/</BaseURL>" + period(template()),
        "<BaseURL>w/</BaseURL><BaseURL>//other.test/</BaseURL>" + period(template()),
        period(template(), '<Representation id="//other.test"/>'),
    ],
)
def test_a_token_in_an_mpd_never_reaches_another_host(content):
    assert with_query(mpd(content).encode(), Kind.DASH, "t=1") == mpd(content).encode()


def test_a_token_cannot_add_to_a_manifest():
    signed = with_query(playlist("s.ts").encode(), Kind.HLS, "t=\"\n#<$Number$>'%2F")
    assert signed == playlist("s.ts?t=%22%0A%23%3C%24Number%24%3E%27%2F").encode()

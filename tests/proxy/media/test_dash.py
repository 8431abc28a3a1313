from itertools import islice

import pytest

from proxy.media.manifest import MAX_FILES
from tests.support.manifests import EPOCH, LIVE, Edge, mpd, period, representation, template


def read(body):
    return Edge().read("/v/a.mpd", body)


def names(body, now=0):
    return [name.removeprefix("/v/v720/") for name, _ in read(body).files(now)]


def test_template_with_every_identifier():
    body = mpd(period(template("$Bandwidth%08d$/$$$Number%03d$.m4s", more='startNumber="9" endNumber="10"')))
    assert names(body) == ["init.mp4", "/v/02880000/$009.m4s", "/v/02880000/$010.m4s"]


def test_a_last_short_segment_counts():
    body = mpd(period(template()), 'mediaPresentationDuration="PT4.1S"')
    assert names(body) == ["init.mp4", "1.m4s", "2.m4s", "3.m4s"]


def test_timeline_with_repeats_a_gap_and_an_offset():
    timeline = '<S t="100" d="10" r="-1"/><S t="120" d="5" r="1"/><S t="140" d="10" r="-1"/>'
    addressing = template("v720/$Time$", timeline, 'timescale="10" presentationTimeOffset="100"')
    assert names(mpd(period(addressing)))[1:] == ["100", "110", "120", "125", "140", "150"]


def test_attributes_are_inherited_one_by_one():
    own = representation(720, '<SegmentTemplate startNumber="5" duration="3"/>')
    assert names(mpd(period(template(), own))) == ["init.mp4", "5.m4s", "6.m4s"]


def test_list_with_ranges():
    listed = """<BaseURL>f.mp4</BaseURL><SegmentList duration="2"><Initialization range="0-9"/>
        <SegmentURL mediaRange="10-19"/><SegmentURL media="g.m4s"/></SegmentList>"""
    assert list(read(mpd(period("", representation(720, listed)))).files(0)) == [
        ("/v/f.mp4", "bytes=0-9"),
        ("/v/f.mp4", "bytes=10-19"),
        ("/v/g.m4s", None),
    ]


def test_base_addressing_names_the_whole_file():
    base = (
        '<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="9-20"><Initialization range="0-8"/></SegmentBase>'
    )
    assert list(read(mpd(period("", representation(720, base)))).files(0)) == [("/v/f.mp4", None)]


def test_periods_end_where_the_next_begins():
    periods = period(template("a$Number$")) + period(template("b$Number$"), attributes='start="PT4S"')
    assert names(mpd(periods)) == ["init.mp4", "/v/a1", "/v/a2", "init.mp4", "/v/b1"]


def test_a_live_template_gives_what_is_complete_and_still_in_the_window():
    body = mpd(period(template(), attributes='start="PT10S"'), LIVE + ' timeShiftBufferDepth="PT4S"')
    assert names(body, EPOCH + 11.9) == ["init.mp4"]
    assert names(body, EPOCH + 31) == ["init.mp4", "9.m4s", "10.m4s"]


@pytest.mark.parametrize(("update", "expected"), [("PT1S", 1), ("PT500S", 2), ("PT0S", 2), ("soon", 2)])
def test_period_of_a_live_mpd(update, expected):
    manifest = read(mpd(period(template()), f'{LIVE} minimumUpdatePeriod="{update}"'))
    assert (manifest.live, manifest.period) == (True, expected)


REFERENCES = """<!-- <BaseURL>http://origin.test/no/</BaseURL> --><?note <a> ?>
<Location>{0}/v/a.mpd?a=1&amp;b=2</Location>
<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="{0}/time"/>
<ProgramInformation><Title>Café > http://origin.test/</Title></ProgramInformation>
<BaseURL  note='>' >
   {0}/w/ </BaseURL>
<Period xmlns:x="http://www.w3.org/1999/xlink" x:href="{0}/period.xml"/>
<Period><BaseURL><![CDATA[{0}/x&y/]]></BaseURL><AdaptationSet>
<SegmentTemplate media = '{0}/$Number%05d$.m4s' initialization="{0}/$RepresentationID$.mp4"/>
<Representation id="a"/>
<Representation id="b"><SegmentList><Initialization sourceURL="{0}/i.mp4"/><SegmentURL media="{0}/1.m4s"/>
</SegmentList></Representation></AdaptationSet></Period>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "iso-8859-1"])
def test_only_references_change(encoding):
    def document(origin):
        declaration = f'version="1.0" encoding="{encoding.removesuffix("-sig")}"'
        text = mpd(REFERENCES.format(origin)).replace('version="1.0"', declaration)
        return text.replace("\n", "\r\n").encode(encoding)

    assert read(document("http://origin.test")).body == document("")


@pytest.mark.parametrize("alternative", ["", "<BaseURL>here/</BaseURL>"])
def test_an_origin_url_under_a_foreign_base_stays(alternative):
    bases = f"<BaseURL>http://other.test/</BaseURL>{alternative}"
    body = mpd(bases + period(template("http://origin.test/$Number$.m4s"))).encode()
    assert read(body).body is body


def test_an_inherited_template_stays_if_one_heir_is_on_another_host():
    heirs = representation(720) + representation(360, "<BaseURL>http://other.test/</BaseURL>")
    body = mpd(period(template("http://origin.test/$Number$.m4s"), heirs)).encode()
    assert read(body).body is body


def test_of_alternative_bases_the_origins_is_rewritten_and_used():
    bases = "<BaseURL>http://other.test/</BaseURL><BaseURL>{}/w/</BaseURL>"
    manifest = read(mpd(bases.format("http://origin.test") + period(template())))
    assert manifest.body == mpd(bases.format("") + period(template())).encode()
    assert next(manifest.files(0)) == ("/w/v720/init.mp4", None)


@pytest.mark.parametrize(
    "body",
    [
        "<MPD><Period></MPD>",
        "<html/>",
        '<!DOCTYPE MPD [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><MPD>&b;</MPD>',
        mpd("<a>" * 10_000 + "</a>" * 10_000),
        mpd("".join(f"<BaseURL>{n}/</BaseURL>" for n in range(100))),
        mpd(period(template(), "<Representation/>" * 1000, set_attributes=f'codecs="{"x" * 1_000_000}"')),
        mpd("<Period " + " ".join(f'a{n}=""' for n in range(20_000)) + "/>"),
    ],
    ids=["malformed", "page", "entities", "deep", "bases", "inherited bulk", "attributes"],
)
def test_what_is_no_mpd_or_too_costly_is_not_read(body):
    assert read(body) is None


@pytest.mark.parametrize(
    "addressing",
    [template("$Number%0999999d$"), template(timeline='<S d="0" r="-1"/>'), template("$SubNumber$")],
)
def test_senseless_addressing_gives_no_segments(addressing):
    assert names(mpd(period(addressing))) in ([], ["init.mp4"])


def test_a_huge_repeat_count_is_not_expanded(monkeypatch):
    manifest = read(mpd(period(template(timeline='<S d="1" r="999999999999999999"/>'))))
    monkeypatch.setattr("proxy.media.manifest.MAX_FILES", 50)
    assert len(list(islice(manifest.files(0), MAX_FILES))) == 50

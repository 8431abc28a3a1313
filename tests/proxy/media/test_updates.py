import pytest

from proxy.media.catalog import Catalog
from tests.support.manifests import EPOCH, LIVE, Edge, media, mpd, period, template


def live(first, count=3, second=None, **options):
    dates = [] if second is None else [f"#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:{second:02}Z"]
    return media(first, count, live=True, head=dates, **options)


def outcomes(*copies, target="/v/a.m3u8"):
    edge = Edge()
    return edge, [edge.learn(target, body, now) for now, body in copies]


@pytest.mark.parametrize(
    "copies",
    [
        [(0, live(0)), (1, live(0)), (2, live(1)), (4, live(2)), (6, media(3))],
        [(0, live(0, 0)), (2, live(0, 1)), (4, live(0, 2))],
        [(0, live(5, second=10)), (2, live(6, second=12)), (2.1, live(5, second=10))],
        [(0, live(0)), (2, media(1)), (2.1, live(0))],
        [(0, live(0)), (3600, live(1800))],
        [(0, live(0, second=0)), (3600, live(0, second=0))],
        [(0, media()), (3600, media())],
    ],
    ids=["steady", "starting", "late copy", "late after the end", "unwatched", "stalled", "on demand"],
)
def test_one_run_outdates_nothing(copies):
    assert not any(outcomes(*copies)[1])


def test_a_late_copy_does_not_undo_a_newer_one():
    edge, _ = outcomes((0, live(6)), (0.1, live(5)))
    assert edge.after("/v/s7.ts") == ("/v/s8.ts", None)


@pytest.mark.parametrize(
    "copies",
    [
        [(0, live(50)), (2, live(0))],
        [(0, live(1)), (30, live(0))],
        [(0, live(0, second=0)), (2, live(0, second=30))],
        [(0, live(0)), (2, live(0, duration=1.5))],
        [(0, media()), (30, live(0))],
        [(0, live(0)), (3600, live(0))],
        [(0, live(900)), (5, live(0).replace("SEQUENCE:0", "SEQUENCE:1767225600"))],
        [(0, media(0, 9)), (60, media())],
    ],
    ids=["sequence", "a little", "date", "durations", "after the end", "unwatched", "leap", "replaced"],
)
def test_a_new_run_outdates_what_it_lists(copies):
    edge, (_, outdated) = outcomes(*copies)
    assert outdated.before == {edge.key(f"/v/s{n}.ts"): copies[1][0] for n in range(3)}


def test_names_listed_later_in_the_new_run_are_outdated_too_even_after_a_reload():
    edge, _ = outcomes((0, live(50)), (10, live(0, 0)))
    edge.catalog = Catalog.load(edge.catalog.dump())
    assert edge.learn("/v/a.m3u8", live(0, 1), 12).before == {edge.key("/v/s0.ts"): 10}
    assert edge.learn("/v/a.m3u8", live(0, 2), 14).before == {edge.key("/v/s1.ts"): 10}
    assert not edge.learn("/v/a.m3u8", live(0, 2), 15)


def test_a_ring_of_names_outdates_each_as_it_comes_round():
    edge, (_, outdated) = outcomes((0, live(0)), (2, live(1).replace("s3.ts", "s0.ts")))
    assert outdated.before == {edge.key("/v/s0.ts"): 2}


def timeline(start, attributes=LIVE):
    return mpd(period(template("$Time$.m4s", f'<S t="{start}" d="2" r="2"/>')), attributes)


def test_an_mpd_that_advances_comes_late_or_ends_outdates_nothing():
    copies = [
        (0, timeline(100)),
        (2, timeline(102)),
        (2.1, timeline(100)),
        (4, timeline(102, 'type="static"')),
    ]
    assert not any(outcomes(*copies, target="/v/a.mpd")[1])


@pytest.mark.parametrize("restarted", [timeline(0), timeline(100, LIVE.replace("00:00Z", "00:30Z"))])
def test_a_new_run_of_a_template_outdates_all_its_media(restarted):
    edge, (_, outdated) = outcomes((EPOCH + 200, timeline(100)), (EPOCH + 202, restarted), target="/v/a.mpd")
    targets = ["/v/5000.m4s", "/v/v720/init.mp4", "/v/a.mpd", "/w/0.m4s"]
    assert [edge.key(target) in outdated.everything for target in targets] == [True, True, False, False]
    assert outdated.before[edge.key("/v/v720/init.mp4")] == EPOCH + 202

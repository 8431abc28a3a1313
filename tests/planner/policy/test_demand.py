import math

import pytest

from planner.policy.demand import SENT_HALF_LIFE, DemandCounter, Segment, Views

CLIP = Segment("/clip/", "720p")


def watch(counter, video, segments, of, now=0):
    for position in range(segments):
        counter.record(Segment(video, "720p", position, of), 10, now)


def test_views_fade_quickly_and_bytes_sent_slowly():
    counter = DemandCounter(half_life=100)
    counter.record(CLIP, 1000, now=0)
    counter.record(CLIP, 1000, now=100)
    assert counter.requests(CLIP, 200) == pytest.approx((0.75, 0))
    assert list(counter.sent(SENT_HALF_LIFE)) == [("/clip/", "720p", pytest.approx(1000, rel=0.001))]
    assert counter.requests(CLIP._replace(rung="360p"), 200) == (0, 0)


@pytest.mark.parametrize("of", [1, 3, 5, 12, 100])
def test_where_viewers_stay_all_segments_are_wanted_alike(of):
    counter = DemandCounter()
    for _ in range(10):
        watch(counter, "/film/", of, of)
    wanted = [counter.requests(Segment("/film/", "720p", position, of), 0)[0] for position in range(of)]
    assert wanted == pytest.approx([10] * of)


def test_where_viewers_leave_early_the_end_is_wanted_less():
    counter = DemandCounter()
    for viewer in range(1000):
        watch(counter, "/film/", 4 if viewer % 4 else 16, of=16)
    wanted = [counter.requests(Segment("/film/", "720p", position, 16), 0)[0] for position in (0, 15, 99)]
    assert wanted == pytest.approx([1000, 250, 250], rel=0.03)


def test_news_is_told_once_and_adds_up():
    teller, listener = DemandCounter(), DemandCounter()
    for _ in range(2):
        teller.record(CLIP, 1, now=0)
        listener.hear(teller.news(), now=0)
    listener.hear([Views("/clip/", "720p", views) for views in (math.nan, -5, math.inf)], now=0)
    assert listener.requests(CLIP, 0) == (0, 2)
    assert teller.news() == listener.news() == list(listener.sent(0)) == []


def test_a_scan_neither_passes_the_limit_nor_flushes_what_is_popular():
    counter = DemandCounter(limit=20)
    for _ in range(5):
        counter.record(CLIP, 1, now=0)
    for number in range(1000):
        counter.record(Segment(f"/{number}/", ""), 1, now=0)
    assert len(counter) == len(counter.news()) == 20
    assert counter.requests(CLIP, 0)[0] == pytest.approx(5)


def test_counts_outlast_a_restart():
    before, after = DemandCounter(), DemandCounter()
    watch(before, "/fïlm\udcff/", 3, of=8, now=50)
    before.hear([Views("/clip/", "720p", 2)], now=60)
    after.load(before.dump())
    for segment in (CLIP, Segment("/fïlm\udcff/", "720p", 1, 8)):
        assert after.requests(segment, 99) == before.requests(segment, 99) != (0, 0)
    assert list(after.sent(99)) == list(before.sent(99))


def test_format_1_is_read():
    counter = DemandCounter()
    counter.load(b'{"format":1,"stretches":[1,1,1,1,1,1,1,1],"counts":[["/clip/","720p",5,2,3,400]]}')
    assert (counter.requests(CLIP, 5), list(counter.sent(5))) == ((2, 3), [("/clip/", "720p", 400)])


@pytest.mark.parametrize("data", [b"", b"[]", b"\xff", b'{"format":2}', b'{"format":1,"counts":[[1]]}'])
def test_a_damaged_or_later_dump_changes_nothing(data):
    counter = DemandCounter()
    counter.record(CLIP, 1, now=0)
    with pytest.raises(ValueError, match="demand counts"):
        counter.load(data)
    assert len(counter) == 1

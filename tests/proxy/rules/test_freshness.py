import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.rules.freshness import Use, assess, is_personal, usability, usable_on_error
from proxy.rules.kinds import Kind
from proxy.settings import Lifetime

NOW = 1_800_000_000.0
SECONDS = st.integers(0, 100_000)
DIRECTIVES = st.lists(
    st.one_of(
        st.sampled_from(["public", "no-cache", "must-revalidate", "immutable", "max-age", "max-age=x", '"']),
        st.builds(
            "{}={}".format, st.sampled_from(["max-age", "s-maxage", "stale-while-revalidate"]), SECONDS
        ),
    ),
    max_size=4,
).map(", ".join)


def judged(fields, kind=Kind.MEDIA, live_period=None, status=200):
    return assess(status, fields, kind, live_period=live_period, asked=NOW, received=NOW, defaults=Lifetime())


@given(SECONDS, SECONDS, SECONDS)
def test_a_copy_is_fresh_for_its_lifetime_less_its_age(max_age, age, later):
    freshness = judged({"cache-control": f"max-age={max_age}", "age": str(age)})
    assert (usability(freshness, NOW + later) is Use.FRESH) == (age + later < max_age)


@given(DIRECTIVES, SECONDS, SECONDS)
def test_time_never_makes_a_copy_fresher(control, one, other):
    freshness = judged({"cache-control": control})
    earlier, later = (usability(freshness, NOW + seconds).value for seconds in sorted([one, other]))
    assert earlier <= later


@given(DIRECTIVES, DIRECTIVES, st.floats(0.1, 30))
def test_no_header_keeps_a_live_playlist_past_half_its_period(control, for_cdns, period):
    freshness = judged({"cache-control": control, "cdn-cache-control": for_cdns}, Kind.HLS, period)
    assert usability(freshness, NOW + period / 2) is Use.REVALIDATE


@given(DIRECTIVES)
def test_must_revalidate_forbids_every_stale_use(control):
    freshness = judged({"cache-control": f"must-revalidate, stale-if-error=60, {control}"})
    stale = max(freshness.expires, NOW)
    assert usability(freshness, stale) is Use.REVALIDATE and not usable_on_error(freshness, stale)


@given(DIRECTIVES, st.sampled_from(["private", "PRIVATE", "no-store", "No-Store"]))
def test_what_is_private_stays_so_beside_any_directive(control, word):
    assert is_personal({}, {"cache-control": f"{word}, {control}"})


@pytest.mark.parametrize(
    ("fields", "lifetime"),
    [
        ({"cache-control": "max-age=5, s-maxage=7"}, 7),
        ({"cache-control": "max-age=5", "expires": "Fri, 15 Jan 2027 09:00:00 GMT"}, 5),
        ({"date": "Fri, 15 Jan 2027 08:00:00 GMT", "expires": "Fri, 15 Jan 2027 08:01:00 GMT"}, 60),
        ({"expires": "0"}, 0),
        ({"cache-control": "max-age=5", "cdn-cache-control": "max-age=9"}, 9),
        ({"cache-control": "max-age=5", "cdn-cache-control": "max-age=nine"}, 5),
        ({}, 86_400),
    ],
)
def test_the_order_in_which_headers_give_a_lifetime(fields, lifetime):
    assert judged(fields).expires == NOW + lifetime


def test_a_copy_from_the_future_is_checked():
    assert usability(judged({}), NOW - 3600) is Use.REVALIDATE

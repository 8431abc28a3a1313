from hypothesis import given
from hypothesis import strategies as st

from proxy.rules.ranges import Span, parse_content_range, parse_range, resolve, slice_span, slices_of

OFFSETS = st.integers(0, 60)
SPECS = st.one_of(
    st.tuples(OFFSETS, OFFSETS).map(sorted), st.tuples(OFFSETS, st.none()), st.tuples(st.none(), OFFSETS)
)


def bytes_meant(first, last, length):
    whole = range(length)
    if first is None:
        return set(whole[-last:]) if last else set()
    return set(whole[first : None if last is None else last + 1])


@given(st.lists(SPECS, min_size=1, max_size=5), st.integers(0, 50), st.sampled_from([",", ", ", " ,\t"]))
def test_each_byte_asked_for_is_sent_exactly_once(specs, length, comma):
    header = "bytes=" + comma.join("-".join("" if n is None else str(n) for n in spec) for spec in specs)
    sent = [offset for span in resolve(parse_range(header), length) for offset in range(*span)]
    assert sorted(sent) == sorted(set().union(*(bytes_meant(*spec, length) for spec in specs)))


@given(st.text("bytes=-,019 \t٣+", max_size=30).map("bytes=".__add__), st.integers(0, 10**12))
def test_any_header_gives_spans_inside_the_file(header, length):
    assert all(0 <= start < stop <= length for start, stop in resolve(parse_range(header), length))


def test_malformed_ranges_are_ignored_and_huge_numbers_are_not():
    for header in ("bytes=5-1", "bytes=-", "bytes=1-2,x", "seconds=1-2", "bytes=١-٢", "bytes=+1-2", None):
        assert parse_range(header) == []
    assert resolve(parse_range("bytes=3-" + "9" * 5000), 10) == [Span(3, 10)]


@given(st.integers(0, 500), st.integers(1, 500), st.integers(0, 500), st.integers(1, 64))
def test_a_span_is_covered_by_its_slices_and_survives_the_wire(start, size, rest, slice_size):
    span, length = Span(start, start + size), start + size + rest
    slices = [slice_span(number, slice_size, length) for number in slices_of(span, slice_size)]
    assert slices[0].start <= span.start < slices[0].stop and slices[-1].start < span.stop <= slices[-1].stop
    assert parse_content_range(span.content_range(length)) == (span, length)
    assert resolve(parse_range(span.header()), length) == [span]

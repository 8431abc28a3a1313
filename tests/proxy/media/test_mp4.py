import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.media.boxes import Malformed, box, walk
from proxy.media.mp4_fragments import Fragment, Run, Sample, Segment, read_segment, write_segment
from proxy.media.mp4_init import read_init
from tests.support.streams import stream

WORD = st.integers(0, 2**32 - 1)
SAMPLES = st.lists(
    st.builds(Sample, WORD, WORD, st.integers(-(2**31), 2**31 - 1), st.binary(max_size=9)),
    min_size=1,
    max_size=3,
)
RUNS = st.lists(st.builds(Run, st.sampled_from([1, 2]), st.integers(0, 2**62), SAMPLES), max_size=3)
EVENTS = st.sampled_from([b"", box(b"emsg", b"event")])
FRAGMENTS = st.builds(Fragment, EVENTS, st.sampled_from([b"", box(b"prft", bytes(20))]), WORD, RUNS)


@given(segment=st.builds(Segment, st.lists(FRAGMENTS, max_size=3), EVENTS))
def test_written_fragments_read_back(tmp_path_factory, segment):
    movie = read_init(stream(tmp_path_factory, "hls-fmp4").init("0"))
    assert read_segment(write_segment(segment), movie) == segment


def test_a_rewritten_segment_has_no_index_and_claims_none(tmp_path_factory):
    origin = stream(tmp_path_factory, "dash")
    before = origin.segments("0")[0]
    after = write_segment(read_segment(before, read_init(origin.init("0"))))
    assert [kind for kind, _, _ in walk(after)] == [b"styp", b"moof", b"mdat"]
    assert (b"msix" in before, b"msix" in after) == (True, False)


def test_boxes_may_have_long_sizes_or_run_to_the_end():
    data = b"\0\0\0\1long" + (18).to_bytes(8) + b"ab" + b"\0\0\0\0restcd"
    assert list(walk(data)) == [(b"long", b"ab", 0), (b"rest", b"cd", 18)]


@pytest.mark.parametrize(
    "data", [b"\0\0\0\4tiny", b"\0\0\0\x09over", b"\0\0\0", box(b"free") * 10_000], ids=len
)
def test_boxes_that_do_not_fit_are_malformed(data):
    with pytest.raises(Malformed):
        list(walk(data))

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.media import h264
from proxy.media.boxes import Malformed
from proxy.media.h264_parameters import lowest_level, read_sps

ZERO_RICH = st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 4, 255]), max_size=30).map(bytes)
UNITS = st.lists(ZERO_RICH.map(lambda body: b"\x41" + h264.escape(body + b"\x80")), max_size=5).map(tuple)


@given(ZERO_RICH)
def test_escaping_hides_start_codes_and_is_undone(data):
    assert h264.START_CODE not in h264.escape(data)
    assert h264.unescape(h264.escape(data)) == data


@given(UNITS, st.sampled_from([1, 2, 4]))
def test_units_survive_both_framings(units, length_size):
    assert h264.split_annex_b(h264.join_annex_b(units), 5) == units
    assert h264.split_prefixed(h264.join_prefixed(units, length_size), length_size, 5) == units


def test_captions_are_picked_out_of_an_sei_with_other_messages():
    timing, caption = b"\x01\x02\xaa\xbb", b"\x04\xff\x01" + b"\xb5\x00\x31GA94".ljust(256, b"\0")
    frame = h264.Frame(0, 0, (b"\x06" + h264.escape(timing + caption + timing + b"\x80"), b"\x65\x88"))
    assert frame.captions == (b"\x06" + h264.escape(caption + b"\x80"),)


@given(st.sampled_from([b"\x42", b"\x64", b"\xf4"]), st.binary(min_size=8, max_size=60))
def test_any_sps_is_a_picture_or_malformed(profile, rest):
    with contextlib.suppress(Malformed):
        assert read_sps(b"\x67" + profile + rest).aspect > 0


@pytest.mark.parametrize(
    ("video", "level"),
    [
        ((1280, 720, 30, 3e6), 31),
        ((1280, 720, 60, 3e6), 32),
        ((1920, 1080, 30, 8e6), 40),
        ((1920, 1080, 30, 30e6), 41),
        ((7680, 4320, 30, 30e6), None),
    ],
)
def test_levels(video, level):
    assert lowest_level(*video) == level

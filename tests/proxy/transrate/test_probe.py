import contextlib
import struct
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxy.media.boxes import Malformed, Unsupported, box
from proxy.media.mp4_audio import Audio
from proxy.transrate.outcomes import Decline, NotMade, Work
from proxy.transrate.probe import MAX_SEGMENT_BYTES, probe
from proxy.transrate.rungs import OriginRung, added_rung
from tests.proxy.transrate.clips import clip
from tests.support.streams import stream


def test_an_mpeg_ts_segment(tmp_path_factory):
    found = probe(stream(tmp_path_factory, "hls-ts-id3").segments("0")[1])
    picture, program = found.picture, found.layout
    assert (found.codec, picture.width, picture.height, picture.sample_aspect) == ("avc1.64000d", 320, 180, 1)
    assert (found.first_pts, found.frame_count, found.decode_delay, found.seconds) == (223_200, 25, 7200, 1)
    assert (program.pmt_pid, program.clock_pid, program.clock_lead) == (4096, 256, 63_000)
    assert [(s.pid, s.kind) for s in (program.video, *program.others)] == [(256, 27), (257, 15), (258, 21)]
    assert found.audio == (Audio("mp4a.40.2", 48_000, 1),)
    assert found.audio_bitrate == pytest.approx(35_000, rel=0.1)
    assert found.video_bitrate == pytest.approx(600_000, rel=0.1)
    assert (found.starts_with_idr, found.open_gop, found.encrypted, found.hdr) == (True, False, False, False)


def test_times_run_on_across_the_wrap(tmp_path_factory):
    found = probe(stream(tmp_path_factory, "hls-ts-wrap").segments("0")[1])
    assert found.times[0] < 2**33 < found.times[-1] == found.times[0] + 24 * 3600


def test_an_fmp4_segment(tmp_path_factory):
    origin = stream(tmp_path_factory, "hls-fmp4")
    found = probe(origin.segments("1")[1], origin.init("1"))
    video = found.layout.video
    assert (video.id, found.timescale, video.media_time, video.empty_time) == (1, 12_800, 1024, 1024)
    assert (found.first_pts, found.decode_delay, found.frame_rate) == (13_824, 1024, Fraction(25))
    assert (found.audio, found.sequence_numbers) == ((Audio("mp4a.40.2", 48_000, 1),), (2,))
    assert probe(None, origin.init("1")).picture == found.picture


@pytest.mark.parametrize("container", ["ts", "mp4"])
def test_other_audio_is_named(container):
    options = "-c:a ac3" + " -movflags +delay_moov" * (container == "mp4")
    assert probe(*clip(container, options)).audio[0].codec == "ac-3"


def test_both_ways_of_scrambling_count_as_encrypted(transrater):
    segment, _ = clip("ts")
    scrambled = segment[:-185] + bytes([segment[-185] | 0x80]) + segment[-184:]
    for found in map(probe, (scrambled, segment.replace(b"\x1b\xe1\x00", b"\xdb\xe1\x00"))):
        assert transrater.assess(found, added_rung(128, 72, 36, 50_000)).reason == Decline.ENCRYPTED


def test_sizes_past_the_limits_are_refused():
    _, init = clip("mp4")
    header = box(b"tfhd", struct.pack(">II", 0x20000, 1)) + box(b"tfdt", bytes(8))
    endless = box(b"moof", box(b"mfhd", bytes(8)), box(b"traf", header, box(b"trun", bytes(4), b"\xff" * 4)))
    for segment in (endless, bytes(MAX_SEGMENT_BYTES + 1)):
        with pytest.raises(Unsupported):
            probe(segment, init)


# Most of what is parsed lies in the first few hundred bytes.
DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 1300) | st.integers(0, 20_000),
        st.sampled_from([b"\0", b"\1", b"\xff", b"\0\0\0\0", b"\xff\xff\xff\xff"])
        | st.binary(min_size=1, max_size=4),
    ),
    max_size=4,
)


def damaged(data, damage):
    data = bytearray(data)
    for at, junk in damage:
        at %= len(data) - len(junk)
        data[at : at + len(junk)] = junk
    return bytes(data)


@pytest.mark.parametrize("container", ["ts", "mp4"])
@settings(max_examples=200)
@given(in_segment=DAMAGE, in_init=DAMAGE)
def test_damage_gives_one_error_or_a_probe_that_can_be_judged(transrater, container, in_segment, in_init):
    segment, init = clip(container)
    sound = probe(segment, init)
    with contextlib.suppress(Malformed):
        found = probe(damaged(segment, in_segment), init and damaged(init, in_init))
        for source, rung in (
            (found, added_rung(128, 72, 36, 50_000)),
            (found, OriginRung(sound, allow_in_band_parameters=True)),
            (sound, OriginRung(found, allow_in_band_parameters=True)),
            (sound, OriginRung(sound, twin=found, allow_in_band_parameters=True)),
        ):
            assert isinstance(transrater.assess(source, rung), Work | NotMade)


@given(st.binary(max_size=400), st.none() | st.binary(max_size=100))
def test_noise_is_malformed(segment, init):
    with pytest.raises(Malformed):
        probe(segment, init)

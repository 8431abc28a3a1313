"""Segments made for a rung that the origin has."""

from dataclasses import replace

import pytest

from proxy.media import ts
from proxy.transrate.outcomes import Decline
from proxy.transrate.probe import probe
from proxy.transrate.rungs import OriginRung
from tests.proxy.transrate.clips import clip, decoded_times, joined, luma, made, packets, psnr
from tests.support.streams import FOOTAGE, FRAMES, KINDS, RUNGS, ffmpeg, id3_tag, stream


def origin_rung(segment, init, **options):
    return OriginRung(probe(segment, init), **{"allow_in_band_parameters": True, **options})


@pytest.mark.parametrize(
    ("kind", "target"),
    [(kind, rung) for kind in KINDS for rung in RUNGS[1:] if (kind, rung.name) != ("hls-fmp4", "2")],
    ids=lambda value: getattr(value, "profile", value),
)
async def test_substitutes_splice_with_the_origins_segments(transrater, tmp_path_factory, kind, target):
    origin = stream(tmp_path_factory, kind)
    sources, theirs, init = origin.segments("0"), origin.segments(target.name), origin.init(target.name)
    rung = origin_rung(theirs[3], init)
    spliced = list(theirs)
    for number in (1,) if "wrap" in kind else (0, 2):
        spliced[number] = (await made(transrater.make(sources[number], origin.init("0"), rung))).segment
        ours, real = probe(spliced[number], init), probe(theirs[number], init)
        assert (ours.times, ours.decode_delay, ours.duration) == (
            real.times,
            real.decode_delay,
            real.duration,
        )
        assert (ours.sequence_numbers, ours.picture.profile) == (real.sequence_numbers, real.picture.profile)
        if kind.startswith("hls"):
            sound = packets(joined(origin.init("0"), [sources[number]]), "a")
            assert packets(joined(init, [spliced[number]]), "a") == sound

    mixed, pure = joined(init, spliced), joined(init, theirs)
    assert decoded_times(mixed) == sorted(time for time, _ in packets(pure, "v"))
    pictures, reference = luma(mixed, target.width, target.height), luma(pure, target.width, target.height)
    assert len(pictures) == FRAMES
    assert min(map(psnr, pictures, reference)) > 26
    assert (pictures[75:] == reference[75:]).all(), "the origin's own segment was garbled"


@pytest.mark.parametrize("target", RUNGS[1:], ids=["b-frames", "no-b-frames"])
async def test_quality_is_close_to_a_direct_encode_of_the_same_size(transrater, tmp_path_factory, target):
    origin = stream(tmp_path_factory, "dash")
    direct, init = origin.segments(target.name), origin.init(target.name)
    rung = origin_rung(direct[0], init, bitrate=target.bitrate)
    ours = [(await made(transrater.make(s, origin.init("0"), rung))).segment for s in origin.segments("0")]
    footage = luma(ffmpeg(f"-f lavfi -i {FOOTAGE} -f yuv4mpegpipe -"), target.width, target.height)
    scores = [psnr(luma(joined(init, each), target.width, target.height), footage) for each in (ours, direct)]
    assert scores[0] > scores[1] - 1.5
    assert len(joined(None, ours)) < 1.1 * len(joined(None, direct))


async def test_timed_metadata_is_copied(transrater, tmp_path_factory):
    origin = stream(tmp_path_factory, "hls-ts-id3")
    rung = origin_rung(origin.segments("2")[0], None)
    result = await made(transrater.make(origin.segments("0")[2], None, rung))
    assert ffmpeg("-i - -map 0:d -c copy -f data -", stdin=result.segment) == id3_tag(2)
    assert packets(result.segment, "d") == packets(origin.segments("2")[2], "d")


async def test_the_targets_pids_are_taken(transrater):
    target, _ = clip("ts", "-streamid 0:700 -streamid 1:33 -mpegts_pmt_start_pid 480", "64x36")
    source, _ = clip("ts")
    result = await made(transrater.make(source, None, origin_rung(target, None)))
    assert {ts.pid_of(result.segment[at:]) for at in range(0, len(result.segment), 188)} == {0, 480, 700, 33}
    assert probe(result.segment).layout == probe(target).layout
    assert packets(result.segment, "a") == packets(source, "a")


async def test_the_targets_timescale_track_ids_and_sequence_numbers_are_taken(transrater):
    options = "-video_track_timescale 90000 -streamid 0:9 -streamid 1:4 -use_stream_ids_as_track_ids 1"
    target, init = clip("mp4", f"{options} -fragment_index 41", "64x36")
    result = await made(transrater.make(*clip("mp4"), origin_rung(target, init)))
    ours = probe(result.segment, init)
    assert (ours.timescale, ours.layout.video.id, ours.sequence_numbers) == (90_000, 9, (41,))
    assert decoded_times(init + result.segment) == decoded_times(init + target)
    assert packets(init + result.segment, "a") == packets(init + target, "a")


@pytest.mark.parametrize("number", [None, 0, 2])
def test_muxed_fmp4_is_declined_where_the_audio_is_cut_differently(transrater, tmp_path_factory, number):
    origin = stream(tmp_path_factory, "hls-fmp4")

    def assess(target):
        ours, theirs = (
            [probe(s, origin.init(rung)) for s in origin.segments(rung)] for rung in ("0", target)
        )
        twin = None if number is None else ours[number]
        return transrater.assess(
            ours[1], OriginRung(theirs[number or 0], twin, allow_in_band_parameters=True)
        )

    assert assess("2").reason == Decline.AUDIO_NOT_ALIGNED
    assert assess("1").encoded == 25 * 256 * 144


@pytest.mark.parametrize(("kind", "target"), [("dash", "1"), ("dash", "2"), ("hls-fmp4", "1")])
async def test_the_init_segment_alone_is_model_enough(transrater, tmp_path_factory, kind, target):
    origin = stream(tmp_path_factory, kind)
    init = origin.init(target)
    rung = origin_rung(None, init, bitrate=100_000)
    result = await made(transrater.make(origin.segments("0")[1], origin.init("0"), rung))
    ours, real = probe(result.segment, init), probe(origin.segments(target)[1], init)
    assert (ours.times, ours.decode_delay) == (real.times, real.decode_delay)


async def test_avc1_needs_leave_and_avc3_does_not(transrater):
    source = clip("mp4")
    avc1 = origin_rung(*clip("mp4", size="64x36"), allow_in_band_parameters=False)
    assert (await transrater.make(*source, avc1)).reason == Decline.IN_BAND_PARAMETERS
    other_encoder = replace(transrater, encoder="libopenh264", preset=None)
    allowed = replace(avc1, allow_in_band_parameters=True)
    assert (await other_encoder.make(*source, allowed)).reason == Decline.IN_BAND_PARAMETERS

    target, init = clip("mp4", "-tag:v avc3", "64x36")
    result = await made(transrater.make(*source, origin_rung(target, init, allow_in_band_parameters=False)))
    assert decoded_times(init + result.segment) == decoded_times(init + target)


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        (("ts", "", "256x144"), Decline.UPSCALE),
        (("ts", "", "48x36"), Decline.PICTURE_DIFFERS),
        (("ts", "-color_range pc", "64x36"), Decline.PICTURE_DIFFERS),
        (("ts", "-an", "64x36"), Decline.TRACKS_DIFFER),
        (("ts", "-ar 22050", "64x36"), Decline.TRACKS_DIFFER),
        (("mp4", "", "64x36"), Decline.TRACKS_DIFFER),
        (("ts", "", "64x36", 25, 12), Decline.NOT_ALIGNED),
        (("ts", "-output_ts_offset 0.2", "64x36"), Decline.NOT_ALIGNED),
        (("ts", "-output_ts_offset 10.2", "64x36"), Decline.NOT_ALIGNED),
        (("ts", "-output_ts_offset 10", "64x36", 12.5, 5), Decline.NOT_ALIGNED),
    ],
)
async def test_rungs_that_do_not_match_are_declined(transrater, target, reason):
    outcome = await transrater.make(*clip("ts"), origin_rung(*clip(*target)))
    assert (outcome.reason, outcome.cpu_seconds) == (reason, 0)


def test_a_twin_settles_alignment_either_way(transrater):
    source, twin = probe(*clip("ts", "-output_ts_offset 10.2")), probe(*clip("ts"))
    rung = origin_rung(*clip("ts", "", "64x36"))
    assert transrater.assess(source, rung).reason == Decline.NOT_ALIGNED
    assert transrater.assess(source, replace(rung, twin=twin)).encoded == 10 * 64 * 36
    assert transrater.assess(twin, replace(rung, twin=source)).reason == Decline.NOT_ALIGNED


def test_an_init_segment_that_tells_too_little_asks_for_a_segment(transrater):
    source = probe(*clip("mp4"))
    _, without_b_frames = clip("mp4", "-bf 0", "64x36")
    _, alike = clip("mp4", "", "64x36")
    for rung in (origin_rung(None, without_b_frames, bitrate=50_000), origin_rung(None, alike)):
        assert transrater.assess(source, rung).reason == Decline.NEEDS_SEGMENT

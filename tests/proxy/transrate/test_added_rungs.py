"""Segments made for a rung that the edge adds, and sources that are declined or corrupt."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from proxy.media.boxes import box, children
from proxy.media.h264_parameters import Colour
from proxy.transrate.outcomes import Decline, Failure, Work
from proxy.transrate.probe import probe, take_apart
from proxy.transrate.rungs import added_rung
from tests.proxy.transrate.clips import clip, decoded_times, joined, luma, made, packets, psnr
from tests.support.streams import ffmpeg, stream
from tests.support.tools import samples

SMALL = added_rung(128, 72, 36, 60_000)


async def check_added_rung(transrater, segments, init, height):
    source = probe(segments[0], init)
    rung = added_rung(source.picture.width, source.picture.height, height, 150_000)
    results = [await made(transrater.make(segment, init, rung)) for segment in segments]
    new_init = init and (await made(transrater.make_init(segments[-1], init, rung))).init
    assert {result.init for result in results} == {new_init}
    ours = probe(results[0].segment, new_init)
    assert (ours.codec, ours.picture.width, ours.picture.height) == (rung.codec, rung.width, height)
    assert ours.sequence_numbers == source.sequence_numbers
    assert results[0].work == transrater.assess(source, rung)
    assert results[0].cpu_seconds > 0

    before, after = joined(init, segments), joined(new_init, [result.segment for result in results])
    assert decoded_times(after) == sorted(time for time, _ in packets(before, "v"))
    assert psnr(luma(after, rung.width, height), luma(before, rung.width, height)) > 27
    if source.audio:
        assert packets(after, "a") == packets(before, "a")


@pytest.mark.parametrize("kind", ["hls-ts-wrap", "hls-fmp4", "dash", "dash-chunked"])
async def test_an_added_rung_has_the_sources_times_and_sound(transrater, tmp_path_factory, kind):
    origin = stream(tmp_path_factory, kind)
    await check_added_rung(transrater, origin.segments("0")[:3], origin.init("0"), 100)


@pytest.mark.parametrize(
    ("folder", "names"),
    [
        ("shaka-player/hls-ts", ["n_0_0_0.ts", "n_1_0_0.ts"]),
        ("shaka-player/hls-fmp4", ["hls11.m4s"]),
        ("livesim2/dash/V300", ["1.m4s", "2.m4s"]),
    ],
)
async def test_other_peoples_streams(transrater, folder, names):
    folder = samples() / folder
    init = None if names[0].endswith(".ts") else (folder / "init.mp4").read_bytes()
    await check_added_rung(transrater, [(folder / name).read_bytes() for name in names], init, 72)


async def test_captions_stay_with_their_frames(transrater):
    folder = samples() / "livesim2/dash/V300_with_cc1_and_cc3"
    segment, init = (folder / "2.m4s").read_bytes(), (folder / "init.mp4").read_bytes()
    result = await made(transrater.make(segment, init, added_rung(640, 360, 72, 60_000)))

    def captions(*source):
        return {frame.pts: frame.captions for frame in take_apart(*source).frames if frame.captions}

    assert captions(result.segment, result.init) == captions(segment, init) != {}
    assert result.segment.count(b"GA94") == segment.count(b"GA94")


async def test_splice_cues_are_copied_even_when_repeated(transrater, tmp_path_factory):
    with_id3 = stream(tmp_path_factory, "hls-ts-id3").segments("2")[0]
    cue = b"\x47\x41\x02\x10\0\xfc\x30\x11".ljust(188, b"\xff")
    segment = with_id3[:-188].replace(b"\x15\xe1\x02\xf0", b"\x86\xe1\x02\xf0") + cue + cue
    result = await made(transrater.make(segment, None, SMALL))
    assert result.segment.endswith(cue + cue)
    assert probe(result.segment).layout.others[-1].kind == 0x86


async def test_events_are_copied(transrater):
    segment, init = clip("mp4")
    event = b"\0\0\0\0urn:scte:scte35:2013:bin\0\0" + bytes(range(40))
    result = await made(transrater.make(box(b"emsg", event) + segment, init, SMALL))
    assert children(result.segment, b"emsg") == [event]
    assert result.segment.index(b"emsg") < result.segment.index(b"moof")


@pytest.mark.parametrize("container", ["ts", "mp4"])
@pytest.mark.parametrize("full_range", [False, True])
async def test_aspect_ratio_and_colour_are_kept(transrater, container, full_range):
    tags = f"color_primaries=bt709:color_trc=bt709:colorspace=bt470bg:range={'pc' if full_range else 'tv'}"
    segment, init = clip(container, f"-vf setsar=64/45,setparams={tags}")
    result = await made(transrater.make(segment, init, SMALL))
    picture = probe(result.segment, result.init).picture
    assert (picture.sample_aspect, picture.colour) == (Fraction(64, 45), Colour(1, 1, 5, full_range))
    ours, theirs = luma(joined(result.init, [result.segment]), 64, 36), luma(joined(init, [segment]), 64, 36)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.04)


async def test_one_init_segment_serves_any_length_and_frame_rate(transrater):
    _, init = clip("mp4")
    uneven = "-vf select=not(eq(n\\,3)+eq(n\\,4)) -fps_mode passthrough"
    inits = set()
    for options, rate, frames in (("", 25, 1), ("", 50, 7), (uneven, 25, 10)):
        segment, own = clip("mp4", f"{options} -video_track_timescale 12800", "128x72", rate, frames)
        result = await made(transrater.make(segment, own, SMALL))
        assert decoded_times(result.init + result.segment) == decoded_times(own + segment)
        inits.add(result.init)
    assert inits == {(await made(transrater.make_init(clip("mp4")[0], init, SMALL))).init}


@pytest.mark.parametrize(
    ("encoder", "preset"), [("libx264", "ultrafast"), ("libx264", "medium"), ("libopenh264", None)]
)
async def test_the_codec_string_is_true_for_any_encoder_and_preset(transrater, encoder, preset):
    result = await made(replace(transrater, encoder=encoder, preset=preset).make(*clip("mp4"), SMALL))
    assert probe(None, result.init).codec == SMALL.codec


@pytest.mark.parametrize(
    ("height", "bitrate", "width", "codec"),
    [
        (144, 100_000, 256, "avc1.64000d"),
        (360, 700_000, 640, "avc1.64001f"),
        (481, 1_200_000, 854, "avc1.64001f"),
        (1080, 3_000_000, 1920, "avc1.64002a"),
    ],
)
def test_size_and_codec_are_known_beforehand(height, bitrate, width, codec):
    rung = added_rung(1920, 1080, height, bitrate)
    assert (rung.width, rung.height, rung.codec) == (width, height // 2 * 2, codec)


async def test_nothing_is_scaled_up(transrater):
    assert added_rung(640, 360, 480, 500_000) == Decline.UPSCALE
    assert (await transrater.make(*clip("ts"), added_rung(640, 360, 180, 90_000))).reason == Decline.UPSCALE


@pytest.mark.parametrize(
    ("container", "options", "reason"),
    [
        ("ts", "-c:v mpeg2video", Decline.CODEC),
        ("mp4", "-c:v libx265 -x265-params log-level=none:pools=none", Decline.CODEC),
        ("ts", "-pix_fmt yuv420p10le", Decline.CODEC),
        ("mp4", "-pix_fmt yuv444p", Decline.CODEC),
        ("ts", "-vf setparams=color_trc=smpte2084", Decline.HDR),
        ("mp4", "-vf setparams=color_trc=arib-std-b67", Decline.HDR),
        ("ts", "-flags +ildct", Decline.INTERLACED),
        ("ts", "-x264-params open-gop=1:keyint=6:b-adapt=0", Decline.OPEN_GOP),
        ("ts", "-vn", Decline.CONTAINER),
        (
            "mp4",
            f"-encryption_scheme cenc-aes-ctr -encryption_key {'1' * 32} -encryption_kid {'2' * 32}",
            Decline.ENCRYPTED,
        ),
    ],
)
async def test_what_cannot_be_done_safely_is_declined(transrater, container, options, reason):
    outcome = await transrater.make(*clip(container, options), SMALL)
    assert (outcome.reason, outcome.cpu_seconds) == (reason, 0)


async def test_a_segment_that_starts_between_key_frames_is_declined(transrater):
    whole, _ = clip("ts", "-bf 0 -bsf:v dump_extra=freq=all -flags +global_header")
    cut = ffmpeg("-i - -map 0:v -c copy -bsf:v noise=drop=lt(n\\,2) -f mpegts -", stdin=whole)
    assert (await transrater.make(cut, None, SMALL)).reason == Decline.OPEN_GOP


@pytest.mark.parametrize("container", ["ts", "mp4"])
async def test_a_broken_container_fails_before_ffmpeg_runs(transrater, container):
    segment, init = clip(container)
    for broken in (b"", b"<html>Not found</html>", segment[:-100], segment[: 188 * 6] + segment[188 * 7 :]):
        outcome = await transrater.make(broken, init, SMALL)
        assert outcome.reason in (Failure.CORRUPT_SOURCE, Decline.CONTAINER)
        assert outcome.cpu_seconds == 0


@pytest.mark.parametrize("frame", [0, 1, -1])
async def test_broken_pictures_fail_and_are_not_concealed(transrater, tmp_path_factory, frame):
    origin = stream(tmp_path_factory, "dash")
    segment, init = origin.segments("0")[1], origin.init("0")
    picture = take_apart(segment, init).frames[frame].slices[0]
    broken = segment.replace(picture, picture[:20] + random.Random(1).randbytes(len(picture) - 20))
    outcome = await transrater.make(broken, init, SMALL)
    assert outcome.reason == Failure.FFMPEG
    assert outcome.cpu_seconds > 0


def test_work_is_known_from_a_manifest_alone(transrater):
    assert (
        Work.of(10, (128, 72), (64, 36)) == transrater.assess(probe(*clip("ts")), SMALL) == Work(92160, 23040)
    )

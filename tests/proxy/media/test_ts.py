from hypothesis import given
from hypothesis import strategies as st

from proxy.media import ts
from proxy.media.h264 import DELIMITER, Frame
from proxy.media.ts_writing import write_segment
from tests.support.streams import stream


@given(
    first=st.integers(0, ts.WRAP - 1) | st.integers(ts.WRAP - 9000, ts.WRAP - 1) | st.integers(0, 9000),
    delay=st.sampled_from([0, 6006]),
    sizes=st.lists(
        st.integers(140, 160) | st.integers(320, 350) | st.integers(1, 4000), min_size=1, max_size=6
    ),
)
def test_written_frames_and_copied_packets_read_back(tmp_path_factory, first, delay, sizes):
    source = ts.read_segment(stream(tmp_path_factory, "hls-ts-id3").segments("2")[0])
    frames = [
        Frame(first + 3003 * n, first + 3003 * n - delay, (b"\x65" * size,)) for n, size in enumerate(sizes)
    ]
    packets = {len(frames): [packet for group in source.packets.values() for packet in group]}
    same_pids = {other.pid: other.pid for other in source.program.others}
    copy = ts.read_segment(write_segment(source.program, frames, packets, same_pids))
    assert copy.frames == [Frame(frame.pts, frame.dts, (DELIMITER, *frame.units)) for frame in frames]
    assert (copy.program, copy.packets) == (source.program, packets)

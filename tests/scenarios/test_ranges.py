"""Byte ranges, and the slices that large files are kept in."""

import email
import http.client

import pytest

from tests.support.node import Node
from tests.support.origin import Gate, noise

MIB = 2**20


def part(response):
    return response.status, response.headers["Content-Range"], response.body


@pytest.mark.parametrize("length", [1000, 2 * MIB, 2 * MIB + 1])
@pytest.mark.parametrize("is_warm", [False, True], ids=["cold", "warm"])
def test_each_kind_of_range_gets_exactly_its_bytes(node, origin, here, length, is_warm):
    body = noise(length)
    cases = {
        "0-1": (0, 2),
        "0-": (0, length),
        "-100": (length - 100, length),
        "0-0": (0, 1),
        f"{length - 5}-{length + 99}": (length - 5, length),
        f"-{length + 1}": (0, length),
        f"{length}-": None,
    }
    for number, (asked, span) in enumerate(cases.items()):
        origin.put(path := f"{here}/{number}.mp4", body)
        if is_warm:
            node.get(path)
        answer = node.get(path, {"Range": f"bytes={asked}"})
        if span:
            assert part(answer) == (206, f"bytes {span[0]}-{span[1] - 1}/{length}", body[slice(*span)]), asked
        else:
            assert (answer.status, answer.headers["Content-Range"]) == (416, f"bytes */{length}")
        assert answer.is_hit == is_warm


def test_several_ranges_come_as_parts(node, origin, here):
    body = origin.put(path := f"{here}/a.mp4", noise(3 * MIB))
    answer = node.get(path, {"Range": f"bytes=0-9, {2 * MIB - 5}-{2 * MIB + 4}, -3"})
    message = email.message_from_bytes(
        f"Content-Type: {answer.headers['Content-Type']}\r\n\r\n".encode() + answer.body
    )
    assert answer.status == 206
    assert [each.get_payload(decode=True) for each in message.get_payload()] == [
        body[:10],
        body[2 * MIB - 5 : 2 * MIB + 5],
        body[-3:],
    ]


def test_if_range_gives_the_whole_file_once_it_has_changed(node, origin, here):
    body = origin.put(path := f"{here}/a.mp4", noise(5000))
    etag = node.get(path).headers["ETag"]
    assert node.get(path, {"Range": "bytes=5-9", "If-Range": etag}).body == body[5:10]
    other = node.get(path, {"Range": "bytes=5-9", "If-Range": '"other"'})
    assert (other.status, other.body) == (200, body)


def test_a_cold_seek_fetches_only_its_slice_even_while_another_viewer_fills(node, origin, here):
    body, gate, path = noise(64 * MIB), Gate(), f"{here}/film.mp4"
    origin.on(path, lambda call: call.file(body, gate=None if call.headers["Range"] else gate, gate_at=100))
    with node.open(path) as from_start:
        assert from_start.read(100) == body[:100]
        seek = node.get(path, {"Range": f"bytes={60 * MIB}-{60 * MIB + 99}"})
        assert seek.body == body[60 * MIB : 60 * MIB + 100]
        asked = [seen.headers["Range"] for seen in origin.seen(path)]
        assert f"bytes={60 * MIB}-{61 * MIB - 1}" in asked and len(asked) <= 3
    gate.open()


def test_the_first_bytes_of_a_slice_are_sent_before_the_rest_has_come(node, origin, here):
    gate = Gate()
    body = origin.put(path := f"{here}/film.mp4", noise(4 * MIB), gate=gate, gate_at=10)
    with node.open(path, {"Range": f"bytes={3 * MIB}-"}) as answer:
        assert answer.read(10) == body[3 * MIB : 3 * MIB + 10]
        gate.open()
        assert answer.read() == body[3 * MIB + 10 :]


def test_an_origin_that_ignores_ranges_still_gives_viewers_theirs(node, origin, here):
    body = origin.put(path := f"{here}/a.mp4", noise(3 * MIB), ranges=False)
    answer = node.get(path, {"Range": f"bytes={2 * MIB}-{2 * MIB + 9}"})
    assert part(answer) == (206, f"bytes {2 * MIB}-{2 * MIB + 9}/{3 * MIB}", body[2 * MIB : 2 * MIB + 10])
    node.wait_until_idle()
    assert node.get(path).body == body
    assert len(origin.seen(path)) == 1


def test_a_file_replaced_between_slices_is_never_mixed(node, origin, here):
    old = origin.put(path := f"{here}/a.mp4", noise(3 * MIB, seed=1))
    node.get(path, {"Range": "bytes=0-9"})
    new = origin.put(path, noise(3 * MIB, seed=2))
    with pytest.raises(http.client.IncompleteRead) as cut:
        node.get(path)
    assert old.startswith(cut.value.partial)
    assert node.get(path).body == new


def test_a_seek_into_a_replaced_file_gets_the_new_one(node, origin, here):
    origin.put(path := f"{here}/a.mp4", noise(3 * MIB, seed=1))
    node.get(path, {"Range": "bytes=0-9"})
    new = origin.put(path, noise(3 * MIB, seed=2))
    assert node.get(path, {"Range": f"bytes={2 * MIB}-"}).body == new[2 * MIB :]
    assert node.get(path).body == new


def test_a_range_of_a_body_of_unknown_length_gets_no_invented_total(node, origin, here):
    def chunked(call):
        call.start(headers={"Content-Type": "video/mp4"})
        for chunk in (b"abc", b"def", b""):
            call.write(chunk)

    origin.on(path := f"{here}/a.mp4", chunked)
    assert part(node.get(path, {"Range": "bytes=1-2"})) in [
        (200, None, b"abcdef"),
        (206, "bytes 1-2/6", b"bc"),
    ]
    node.wait_until_idle()
    assert part(node.get(path, {"Range": "bytes=1-2"})) == (206, "bytes 1-2/6", b"bc")


def test_a_slice_that_is_not_held_counts_as_a_miss(origin, here, tmp_path):
    origin.put(path := f"{here}/a.mp4", noise(3 * MIB))
    with Node(tmp_path, origin.url) as node:
        node.get(path, {"Range": f"bytes=0-{MIB - 1}"})
        assert node.get(path, {"Range": "bytes=0-9"}).is_hit
        second = node.get(path, {"Range": f"bytes={MIB}-{MIB + 9}"})
        assert (second.source, second.cache_status["fwd"]) == ("origin", "partial")
        assert [node.metric("requests_total", result=result) for result in ("hit", "miss")] == [1, 2]


def test_a_purge_takes_scattered_slices(node, origin, here):
    origin.put(path := f"{here}/a.mp4", noise(6 * MIB))
    wanted = [{"Range": f"bytes={number * MIB}-{(number + 1) * MIB - 1}"} for number in (0, 5)]
    for headers in wanted:
        node.get(path, headers)
    assert node.post("/purge", url=path) == {"removed": 3}  # with the head
    assert [node.get(path, headers).source for headers in wanted] == ["origin", "origin"]


def test_a_file_without_a_validator_is_not_pieced_together(node, origin, here):
    origin.put(path := f"{here}/a.mp4", noise(3 * MIB, seed=1), etag=False)
    node.get(path, {"Range": "bytes=0-9"})
    new = origin.put(path, noise(3 * MIB, seed=2), etag=False)
    assert node.get(path).body == new

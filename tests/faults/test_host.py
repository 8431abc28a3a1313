"""A clock that jumps, and a process that runs out of descriptors."""

import http.client
import resource
from contextlib import ExitStack, suppress

from tests.support.node import Node, until
from tests.support.origin import noise
from tests.support.processes import leaving_nothing, open_paths

WITH_A_MOVABLE_CLOCK = """
import pathlib, time
def moved(real, unit):
    return lambda: real() + unit * int(pathlib.Path(__file__).with_name("offset").readlink().name)
time.time, time.time_ns = moved(time.time, 1), moved(time.time_ns, 10**9)
"""


def test_a_clock_that_jumps_neither_freezes_a_live_playlist_nor_drops_a_viewer(origin, tmp_path):
    def set_clock(offset):
        (tmp_path / "new").symlink_to(str(offset))
        (tmp_path / "new").rename(tmp_path / "offset")

    def publish(number):
        return origin.put("/live.m3u8", f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{number}.ts\n")

    (tmp_path / "sitecustomize.py").write_text(WITH_A_MOVABLE_CLOCK)
    set_clock(0)
    film = origin.put("/film.ts", noise(12_000_000), {"Cache-Control": "max-age=3600"})
    with (
        Node(tmp_path / "node", origin.url, env={"PYTHONPATH": str(tmp_path)}) as node,
        leaving_nothing(node),
    ):
        with node.open("/film.ts") as slow_viewer:
            for number, offset in enumerate([0, -86_400, 10 * 86_400, 0]):
                set_clock(offset)
                playlist = publish(number)
                until(lambda playlist=playlist: node.get("/live.m3u8").body == playlist, "the new playlist")
                answer = node.get("/film.ts")
                assert answer.body == film and 0 <= int(answer.headers.get("Age", 0)) < 3600
            assert slow_viewer.read() == film
        assert len(origin.seen("/film.ts")) == 1


def test_a_node_out_of_descriptors_recovers(origin, tmp_path):
    bodies = {f"/{n}.ts": origin.put(f"/{n}.ts", noise(100_000, n)) for n in range(40)}
    with Node(tmp_path, origin.url) as node, leaving_nothing(node):
        node.get("/0.ts")
        pid = node.process.pid
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (len(open_paths(pid)) + 20,) * 2)
        with ExitStack() as crowd:
            viewers = [crowd.enter_context(node.connect()) for _ in range(60)]
            statuses = []
            for viewer, (path, body) in zip(viewers, bodies.items(), strict=False):
                with suppress(OSError, http.client.HTTPException), http.client.HTTPResponse(viewer) as answer:
                    viewer.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
                    answer.begin()
                    statuses.append(answer.status)
                    assert answer.status != 200 or answer.read() == body
            assert 0 < len(statuses) < 40 and set(statuses) <= {200, 502}

        def all_are_served():
            with suppress(OSError):
                return all(node.get(path).body == body for path, body in bodies.items())

        until(all_are_served, "the node to recover")

"""Transrating 720p to 360p: its cost, its quality, and ten times more demand than budget."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median, quantiles

from bench import servers
from bench.library import Library, ffmpeg, library_of
from bench.load import connect, get, metric, row, table, warm
from bench.servers import Server

HIGH, LOW = 2_500_000, 700_000
BUDGET, OVERLOAD, SECONDS = 0.5, 10, 30
CONFIG = f"prefetch.enabled = false\ntranscode.cpu = {BUDGET}"


def prepare(node: Server, video: int) -> str:
    """Returns the path of a segment that the node lacks, and has all that it takes to make."""
    held = ("master.m3u8", f"{HIGH}/index.m3u8", f"{LOW}/index.m3u8", f"{LOW}/0.ts", f"{HIGH}/1.ts")
    warm(node, (f"/videos/{video}/{name}" for name in held))
    return f"/videos/{video}/{LOW}/1.ts"


def ffmpeg_seconds(node: Server) -> float:
    """As the kernel counts them, not the node."""
    return sum(node.process.cpu_times()[2:4])


def psnr(library: Library, segment: str) -> float:
    second_half = "trim=start=2,scale=640:360,settb=1/25,setpts=N"
    graph = f"[0]settb=1/25,setpts=N[made];[1]{second_half}[footage];[made][footage]psnr"
    log = ffmpeg(f"-i {segment} -i footage.mkv -lavfi {graph} -f null -", library.folder)
    return float(re.search(r"PSNR y:([\d.]+)", log)[1])


def compare_quality(node: Server, library: Library) -> None:
    with connect(node.url) as connection:
        connection.request("GET", prepare(node, 0))
        answer = connection.getresponse()
        (library.folder / "made.ts").write_bytes(answer.read())
    if "local-transrate" not in answer.headers["Cache-Status"]:
        raise servers.CannotRun("the segment was not transrated")
    table("360p", "Size", "PSNR of luma")
    for name, path in (("encoded from the footage", f"{LOW}/1.ts"), ("made from the 720p rung", "made.ts")):
        row(name, f"{(library.folder / path).stat().st_size / 1000:.0f} kB", f"{psnr(library, path):.2f} dB")


def hit_times(node: Server, seconds: float) -> list[float]:
    end, times = time.monotonic() + seconds, []
    with connect(node.url) as connection:
        while time.monotonic() < end:
            times.append(get(connection, f"/videos/0/{HIGH}/1.ts"))
            time.sleep(0.01)
    return times


def overload(node: Server, job_seconds: float) -> None:
    count = round(OVERLOAD * BUDGET * SECONDS / job_seconds)
    paths = [prepare(node, video) for video in range(100, 100 + count)]
    idle, cpu, made = hit_times(node, 5), ffmpeg_seconds(node), metric(node, "transrate_jobs_total")
    with ThreadPoolExecutor(32) as viewers:
        busy, began, fetches = viewers.submit(hit_times, node, SECONDS), time.monotonic(), []
        for number, path in enumerate(paths):
            time.sleep(max(began + number * SECONDS / count - time.monotonic(), 0))
            fetches.append(viewers.submit(warm, node, [path]))
    used = (ffmpeg_seconds(node) - cpu) / (BUDGET * SECONDS)
    table("Requests", "Made", "Failed", "ffmpeg's CPU, to the budget", "Hits when idle", "Hits meanwhile")
    hits = (
        f"{1000 * median(times):.2f} ms, 99% {1000 * quantiles(times, n=100)[98]:.1f} ms"
        for times in (idle, busy.result())
    )
    failed = sum(fetch.exception() is not None for fetch in fetches)
    row(count, f"{metric(node, 'transrate_jobs_total') - made:.0f}", failed, f"{used:.2f}", *hits)


def main() -> None:
    with (
        library_of({HIGH: "1280x720", LOW: "640x360"}) as library,
        servers.reelmesh(library.url, config=CONFIG) as node,
    ):
        cpu = ffmpeg_seconds(node)
        compare_quality(node, library)
        job_seconds = ffmpeg_seconds(node) - cpu
        print(f"\nA segment of 2 s takes {job_seconds:.2f} s of CPU.\n")
        overload(node, job_seconds)


if __name__ == "__main__":
    main()

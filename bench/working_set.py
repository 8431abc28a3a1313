"""Hits spread over 20,000 segments, from the page cache and from the disk, beside nginx.

A second viewer asks for one small hot file every 5 ms. Its longest wait bounds how long the loop was held.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median

from bench import servers
from bench.hits import ratio
from bench.load import CLIENT_CORE, SERVER_CORE, Run, connect, get, on_cores, origin_of, row, table, warm, wrk
from bench.servers import Server

PATH, SEGMENTS = "/250000/%d.ts", range(20_000)
PROBE = "/2000/hot.ts"
ROUNDS = 3


@contextmanager
def probing(server: Server) -> Iterator[list[float]]:
    """Gives the waits so far, in seconds."""
    waits: list[float] = []
    done = threading.Event()

    def probe() -> None:
        with on_cores(CLIENT_CORE), connect(server.url) as connection:
            while not done.wait(0.005):
                waits.append(get(connection, PROBE))

    warm(server, [PROBE] * 2)
    thread = threading.Thread(target=probe)
    thread.start()
    try:
        yield waits
    finally:
        done.set()
        thread.join()


def drop_from_page_cache(server: Server) -> None:
    for path in server.folder.glob("cache/**/*"):
        if path.is_file():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def one_round(cache: Server, is_cold: bool) -> tuple[Run, float]:
    if is_cold:
        drop_from_page_cache(cache)
    with probing(cache) as waits:
        run = wrk(cache, PATH, 2 if is_cold else 5, numbers=SEGMENTS)
    if is_cold and run.requests > len(SEGMENTS):
        print(f"Only {len(SEGMENTS):,} of {run.requests:,} requests were cold.")
    return run, max(waits)


def main() -> None:
    with origin_of(2000, 250_000) as origin, ExitStack() as stack:
        with on_cores(SERVER_CORE):
            caches = [stack.enter_context(start(origin.url)) for start in (servers.reelmesh, servers.nginx)]
        for cache in caches:
            warm(cache, (PATH % number for number in SEGMENTS))
        os.sync()
        table("250 kB hits from", "Requests/s", "To nginx", "Longest wait of the probe", "At nginx")
        for name, is_cold in (("the page cache", False), ("the disk", True)):
            rounds = [[one_round(cache, is_cold) for cache in caches] for _ in range(ROUNDS)]
            ours, nginx = ([results[which][0] for results in rounds] for which in (0, 1))
            waits = (f"{1000 * max(results[which][1] for results in rounds):.0f} ms" for which in (0, 1))
            row(name, f"{median(run.rate for run in ours):,.0f}", ratio(ours, nginx, "rate"), *waits)


if __name__ == "__main__":
    main()

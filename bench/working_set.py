"""Hits spread over 20,000 segments, from the page cache and from the disk, beside nginx."""

import os
from contextlib import ExitStack
from statistics import median

from bench import servers
from bench.hits import ratio
from bench.load import SERVER_CORE, Run, metrics, on_cores, origin_of, row, table, warm, wrk
from bench.servers import Server

PATH, SEGMENTS = "/250000/%d.ts", range(20_000)
ROUNDS = 3


def advise(server: Server, advice: int) -> None:
    for path in server.folder.glob("cache/**/*"):
        if path.is_file():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, advice)


def one_round(cache: Server, is_cold: bool) -> Run:
    advise(cache, os.POSIX_FADV_DONTNEED if is_cold else os.POSIX_FADV_WILLNEED)
    return wrk(cache, PATH, 2 if is_cold else 4, numbers=SEGMENTS)


def lags(node: Server) -> list[float]:
    """How many of the node's 20 ms timers have fired, and how many were over 25 and over 50 ms late."""
    fired, *within = metrics(node, *(f'loop_lag_seconds_bucket{{le="{s}"' for s in ("+Inf", 0.025, 0.05)))
    return [fired, *(fired - count for count in within)]


def main() -> None:
    with origin_of(250_000) as origin, ExitStack() as stack:
        with on_cores(SERVER_CORE):
            caches = [stack.enter_context(start(origin.url)) for start in (servers.reelmesh, servers.nginx)]
        for cache in caches:
            warm(cache, (PATH % number for number in SEGMENTS))
        os.sync()
        table("250 kB hits from", "Requests/s", "To nginx", "Timers", "Over 25 ms late", "Over 50 ms late")
        for name, is_cold in (("the page cache", False), ("the disk", True)):
            before = lags(caches[0])
            rounds = [[one_round(cache, is_cold) for cache in caches] for _ in range(ROUNDS)]
            ours, nginx = map(list, zip(*rounds, strict=True))
            late = (f"{now - then:,.0f}" for now, then in zip(lags(caches[0]), before, strict=True))
            row(name, f"{median(run.rate for run in ours):,.0f}", ratio(ours, nginx, "rate"), *late)


if __name__ == "__main__":
    main()

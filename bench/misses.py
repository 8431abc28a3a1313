"""Cold misses of 1 MB beside nginx. The origin shares wrk's core."""

import os
from statistics import median

from bench import servers
from bench.hits import ratio
from bench.load import CLIENT_CORE, SERVER_CORE, Run, connect, get, on_cores, origin_of, row, table, wrk
from bench.servers import Server

PATH = "/1000000/%d.ts"
ROUNDS, SECONDS = 5, 2


def first_byte_ms(server: Server) -> float:
    with on_cores(CLIENT_CORE), connect(server.url) as connection:
        return 1000 * median(get(connection, PATH % number) for number in range(200))


def one_round(start, origin: Server) -> tuple[Run, float]:
    """With an empty cache, and nothing left of the round before for the kernel to write."""
    os.sync()
    with on_cores(SERVER_CORE), start(origin.url) as cache:
        added = first_byte_ms(cache) - first_byte_ms(origin)
        return wrk(cache, PATH, SECONDS, numbers=range(1000, 10**7)), added


def main() -> None:
    with origin_of(1_000_000) as origin:
        rounds = [
            [one_round(start, origin) for start in (servers.reelmesh, servers.nginx)] for _ in range(ROUNDS)
        ]
    table("Cache", "Misses/s", "To nginx", "Added to the first byte")
    nginx = [results[1][0] for results in rounds]
    for name, results in zip(("Reelmesh", "nginx"), zip(*rounds, strict=True), strict=True):
        runs, added = map(list, zip(*results, strict=True))
        row(
            name,
            f"{median(r.rate for r in runs):,.0f}",
            ratio(runs, nginx, "rate"),
            f"{median(added):.2f} ms",
        )


if __name__ == "__main__":
    main()

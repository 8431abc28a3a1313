"""Cache hits beside nginx and Varnish, each on one core with wrk on another."""

from contextlib import ExitStack
from statistics import median

from bench import servers
from bench.load import SERVER_CORE, Run, on_cores, origin_of, row, table, warm, wrk

FILES = {
    "2 kB playlist": "/2000/index.m3u8",
    "100 kB": "/100000/1.ts",
    "1 MB": "/1000000/1.ts",
    "4 MB": "/4000000/1.ts",
}
ROUNDS, SECONDS = 5, 2


def ratio(runs: list[Run], peers: list[Run], figure: str) -> str:
    """The median of the rounds' ratios."""
    pairs = zip(runs, peers, strict=True)
    return f"{median(getattr(run, figure) / getattr(peer, figure) for run, peer in pairs):.2f}"


def main() -> None:
    with origin_of(2000, 100_000, 1_000_000, 4_000_000) as origin, ExitStack() as stack:
        with on_cores(SERVER_CORE):
            starts = (servers.reelmesh, servers.nginx, servers.varnish)
            caches = [stack.enter_context(start(origin.url)) for start in starts]
        ratios = [
            f"{what}, to {peer}" for peer in ("nginx", "Varnish") for what in ("Rate", "Per CPU second")
        ]
        table("Hit", "Requests/s", "nginx's", *ratios)
        for name, path in FILES.items():
            for cache in caches:
                warm(cache, [path] * 3)
            rounds = [[wrk(cache, path, SECONDS) for cache in caches] for _ in range(ROUNDS)]
            ours, *peers = map(list, zip(*rounds, strict=True))
            rates = (f"{median(run.rate for run in runs):,.0f}" for runs in (ours, peers[0]))
            row(name, *rates, *(ratio(ours, peer, f) for peer in peers for f in ("rate", "per_cpu_second")))


if __name__ == "__main__":
    main()

"""What a second worker gains. The servers get two cores, which wrk has to share."""

from contextlib import ExitStack
from statistics import median

from bench import servers
from bench.hits import FILES, ROUNDS, SECONDS, ratio
from bench.load import origin_of, row, table, warm, wrk


def main() -> None:
    with origin_of(2000, 100_000, 1_000_000) as origin, ExitStack() as stack:
        starts = [servers.reelmesh(origin.url, "--workers", count) for count in "12"]
        starts += [servers.nginx(origin.url, count) for count in (1, 2)]
        caches = [stack.enter_context(start) for start in starts]
        table(
            "Hit", "Requests/s with two", "Two workers to one", "The same per CPU second", "nginx, two to one"
        )
        for name, path in list(FILES.items())[:3]:
            for cache in caches:
                warm(cache, [path] * 3)
            rounds = [[wrk(cache, path, SECONDS, 128) for cache in caches] for _ in range(ROUNDS)]
            one, two, nginx_one, nginx_two = map(list, zip(*rounds, strict=True))
            gains = (
                ratio(two, one, "rate"),
                ratio(two, one, "per_cpu_second"),
                ratio(nginx_two, nginx_one, "rate"),
            )
            row(name, f"{median(run.rate for run in two):,.0f}", *gains)


if __name__ == "__main__":
    main()

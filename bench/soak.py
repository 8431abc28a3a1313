"""Ten minutes of hits, misses, evictions, new playlists, purges and viewers who leave mid-answer."""

import json

from bench import servers
from bench.load import SERVER_CORE, connect, on_cores, origin_of, row, status, table, wrk

MINUTES = 10
CONFIG = 'cache.size = "200MB"\nlog.access = "/dev/null"'


def main() -> None:
    table("Minute", "Requests so far", "Evictions", "Resident", "Descriptors", "Tasks")
    with (
        origin_of(2000, 100_000, 20_000_000) as origin,
        on_cores(SERVER_CORE),
        servers.reelmesh(origin.url, config=CONFIG) as node,
        connect(node.admin) as admin,
    ):
        for turn in range(1, 6 * MINUTES + 1):
            new = range(turn * 10**6, (turn + 1) * 10**6)
            wrk(node, "/100000/hot/%d.ts", 3, numbers=range(1000))
            wrk(node, "/100000/cold/%d.ts", 3, numbers=new)
            wrk(node, "/2000/%d/index.m3u8", 2, numbers=new)
            wrk(node, "/20000000/%d/film.ts", 2, connections=8, numbers=range(20))
            admin.request("POST", "/purge", json.dumps({"prefix": "/20000000/"}))
            admin.getresponse().read()
            if turn % 6 == 0:
                now, process = status(node), node.process
                counts = (f"{n:,}" for n in (sum(now["requests"].values()), now["cache"]["evictions"]))
                row(
                    turn // 6,
                    *counts,
                    f"{node.resident_bytes() / 1e6:.0f} MB",
                    process.num_fds(),
                    now["tasks"],
                )


if __name__ == "__main__":
    main()

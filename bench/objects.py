"""A node that starts on a cache of many objects: time to serve, memory for each, and the time of a hit."""

import os
import time
from pathlib import Path

from msgspec.structs import replace

from bench import servers
from bench.load import SERVER_CORE, metric, on_cores, origin_of, row, status, table, warm, wrk
from bench.servers import Server
from proxy.store import layout
from proxy.store.directory import Directory
from proxy.store.reading import read_record
from proxy.store.store import name_of
from proxy.store.writing import Draft

PATH = "/2000/films/one/%d.ts"
COUNTS = (1, 100_000, 1_000_000)


def stock(folder: Path, numbers: range) -> None:
    """Writes copies of a file that the node stored, under other keys."""
    directory = Directory(folder)
    model = read_record(str(next(folder.glob("objects/*/*"))))
    body, stem = os.urandom(model.head.length), model.key.rpartition("/")[0]
    for number in numbers:
        record, draft = replace(model, key=f"{stem}/{number}.ts"), Draft(f"{directory.tmp}/draft")
        draft.append([body])
        draft.finish(layout.encode_record(record), directory.path_of(name_of(record)))
    os.sync()


def wait_until_loaded(node: Server) -> None:
    while not status(node)["cache"]["loaded"]:
        time.sleep(0.1)


def main() -> None:
    table("Objects", "First hit after", "Index loaded after", "Memory for each", "Median hit")
    with origin_of(2000) as origin, servers.scratch_folder() as folder:
        flags, held, least_memory = ("--cache-dir", str(folder)), 1, None
        with servers.reelmesh(origin.url, *flags) as node:
            warm(node, [PATH % 0])
        for count in COUNTS:
            stock(folder, range(held, count))
            held, began = count, time.monotonic()
            with on_cores(SERVER_CORE), servers.reelmesh(origin.url, *flags) as node:
                warm(node, [PATH % (count - 1)])
                served = time.monotonic() - began
                wait_until_loaded(node)
                loaded, memory = time.monotonic() - began, node.resident_bytes()
                run = wrk(node, PATH, 5, connections=1, numbers=range(count))
                if metric(node, "origin_requests_total"):
                    raise servers.CannotRun("some requests were misses")
            least_memory = least_memory or memory
            each = (
                f"{(memory - least_memory) / count:.0f} B" if count > 1 else f"{memory / 1e6:.0f} MB in all"
            )
            row(f"{count:,}", f"{served:.2f} s", f"{loaded:.1f} s", each, f"{1000 * run.median_ms:.0f} µs")


if __name__ == "__main__":
    main()

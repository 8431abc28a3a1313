"""What peers cost: news of a new object, a peer that fails, and digests at a million objects."""

import asyncio
import os
import signal
import time
from statistics import median

import msgspec

from bench.cluster import cluster, wait_for_peers
from bench.load import connect, get, origin_of, row, status, table, warm
from bench.servers import Server
from proxy.cluster.digest import Mirror, OwnDigest, hash_of
from proxy.store.index import Index
from proxy.store.names import NAME_BYTES

OBJECTS, PEERS, CHANGES = 1_000_000, 50, 1000


def milliseconds_for(node: Server, paths: list[str]) -> list[float]:
    with connect(node.url) as connection:
        return [1000 * get(connection, path) for path in paths]


def seconds_until_known(holder: Server, other: Server, path: str) -> float:
    warm(holder, [path])
    began = time.monotonic()
    while status(other)["cluster"]["peers"][0]["digest"] != status(holder)["cluster"]["digest"]:
        time.sleep(0.01)
    return time.monotonic() - began


def live_nodes() -> None:
    paths = [f"/1000000/{number}.ts" for number in range(60)]
    with origin_of(1_000_000) as origin, cluster(origin.url, "ab") as nodes:
        a, b = nodes.values()
        warm(a, paths)
        news = [seconds_until_known(a, b, f"/1000000/new/{number}.ts") for number in range(10)]
        print(f"A new object is known after {max(news):.2f} s at most.\n")
        table("The peer that has the copy is", "First byte of the first miss", "Median of the next 19")
        for state, number, at in (
            ("up", None, 0),
            ("hung", signal.SIGSTOP, 20),
            ("dead", signal.SIGKILL, 40),
        ):
            a.process.send_signal(signal.SIGCONT)
            wait_for_peers([b])
            if number:
                a.process.send_signal(number)
            first, *rest = milliseconds_for(b, paths[at : at + 20])
            row(state, f"{first:.0f} ms", f"{median(rest):.1f} ms")


def digests() -> None:
    index = Index()
    for _ in range(OBJECTS):
        index.add(os.urandom(NAME_BYTES), 1)
    own = OwnDigest(index)
    asyncio.run(own.maintain())
    whole, mirrors = own.update_from(0, 0), [Mirror() for _ in range(PEERS)]
    for mirror in mirrors:
        mirror.apply(whole)
    for _ in range(CHANGES):
        index.add(os.urandom(NAME_BYTES), 1)
    delta = msgspec.msgpack.encode(own.update_from(whole.edition, whole.changes))
    absent, began = [hash_of(os.urandom(NAME_BYTES)) for _ in range(20_000)], time.process_time()
    wrong = sum(mirror.holds(hashed) for hashed in absent for mirror in mirrors) / len(absent) / PEERS
    lookup = (time.process_time() - began) / len(absent)
    table("Objects at each", "One digest", f"{PEERS} peers", "Each new object", "Asking all", "Wrong hints")
    sizes = (f"{size / 1e6:.1f} MB" for size in (mirrors[0].size, PEERS * mirrors[0].size))
    row(f"{OBJECTS:,}", *sizes, f"{len(delta) / CHANGES:.1f} B", f"{1e6 * lookup:.0f} µs", f"{wrong:.4%}")


def main() -> None:
    live_nodes()
    print()
    digests()


if __name__ == "__main__":
    main()

"""LinkShare beside the other selections, over real links of which the cheaper is narrow. Needs root.

Each node has a network namespace of its own. a and b hold every segment, and c's viewers ask for them.
"""

import ctypes
import os
import random
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from statistics import quantiles

from bench import servers
from bench.cluster import cluster_table, wait_for_peers
from bench.load import metric, origin_of, row, table, warm
from bench.servers import CannotRun, Server

LINKS = {"a": ("10.0.1", 40, 1), "b": ("10.0.2", 100, 2)}
"""To c: the network, the capacity in Mbps, and the cost."""
SEGMENT_BYTES, PER_SECOND, SECONDS = 250_000, 17, 20
PATHS = [f"/{SEGMENT_BYTES}/{number}.ts" for number in range(PER_SECOND * SECONDS)]

_NEW_NETWORK = 0x40000000
_libc = ctypes.CDLL(None)


def run(command: str) -> None:
    program, *arguments = command.split()
    subprocess.run([servers.program(program), *arguments], check=True)


def new_namespace() -> int:
    """Moves this thread into it, and returns a descriptor that keeps it alive."""
    if _libc.unshare(_NEW_NETWORK):
        raise CannotRun("needs root, to make network namespaces")
    run("ip link set lo up")
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def inside(namespace: int) -> Iterator[None]:
    before = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    _libc.setns(namespace, _NEW_NETWORK)
    try:
        yield
    finally:
        _libc.setns(before, _NEW_NETWORK)
        os.close(before)


def narrow(megabits: int) -> None:
    run(f"tc qdisc replace dev to-c root tbf rate {megabits}mbit burst 32kb latency 100ms")


def build_network() -> tuple[dict[str, int], str]:
    """The namespaces of a and b, and the topology. This thread is left in c's."""
    namespaces = {name: new_namespace() for name in "abc"}
    topology = '[[node]]\nname = "c"\nurl = "http://10.0.0.1:7080"\n'
    run("ip address add 10.0.0.1/32 dev lo")
    for name, (network, megabits, cost) in LINKS.items():
        run(f"ip link add to-{name} up type veth peer to-c netns /proc/{os.getpid()}/fd/{namespaces[name]}")
        run(f"ip address add {network}.1/24 dev to-{name}")
        with inside(namespaces[name]):
            run(f"ip address add {network}.2/24 dev to-c")
            run("ip link set to-c up")
            run(f"ip route add 10.0.0.1 via {network}.1")
            narrow(megabits)
        topology += f'[[node]]\nname = "{name}"\nurl = "http://{network}.2:7080"\n'
        topology += f'[[link]]\nends = ["{name}", "c"]\ncapacity = "{megabits}Mbps"\ncost = {cost}\n'
    return namespaces, topology


@contextmanager
def node(name: str, config: str) -> Iterator[Server]:
    """With an origin of its own, in its own namespace."""
    with origin_of(SEGMENT_BYTES, 4_000_000) as origin:
        config = f'[[origin]]\nname = "origin"\n{config}'
        with servers.reelmesh(origin.url, "--name", name, config=config) as running:
            yield running


def seconds_for(server: Server, path: str) -> float:
    began = time.monotonic()
    warm(server, [path])
    return time.monotonic() - began


def watch(c: Server) -> list[float]:
    """Poisson arrivals, the same in every run."""
    dice, fetches = random.Random(1), []
    with ThreadPoolExecutor(64) as viewers:
        for path in PATHS:
            time.sleep(dice.expovariate(PER_SECOND))
            fetches.append(viewers.submit(seconds_for, c, path))
    return [fetch.result() for fetch in fetches]


def main() -> None:
    namespaces, topology = build_network()
    large = [f"/4000000/{number}.ts" for number in range(2)]
    with servers.scratch_folder() as folder, ExitStack() as stack:
        config = cluster_table(folder, topology)
        for name in LINKS:
            with inside(namespaces[name]):
                warm(stack.enter_context(node(name, config)), PATHS + large * (name == "a"))
        table("`selection`", "Over the narrow link", "From the origin", "Median", "95th percentile")
        for selection in ("nearest", "latency", "random", "linkshare"):
            with node("c", f'{config}selection = "{selection}"') as c:
                wait_for_peers([c])
                seconds = quantiles(watch(c), n=20)
                sent = (
                    metric(c, name) for name in ('peer_bytes_total{direction="in",peer="a"', "origin_bytes")
                )
                shares = (f"{size / SEGMENT_BYTES / len(PATHS):.0%}" for size in sent)
                row(f"`{selection}`", *shares, *(f"{1000 * seconds[at]:.0f} ms" for at in (9, 18)))
        with node("c", config) as c:
            wait_for_peers([c])
            with inside(namespaces["a"]):
                narrow(1)
            first, second = (1000 * seconds_for(c, path) for path in large)
            print(
                f"\n4 MB from a peer whose link drops to 1 Mbps: {first:.0f} ms; the next, {second:.0f} ms."
            )


if __name__ == "__main__":
    main()

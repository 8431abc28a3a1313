"""The seeded instances of the planning benchmark, after the papers' own experiments."""

import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from scipy.sparse import csr_array

from planner.model.demand import Demand, Requests
from planner.model.plan import Placement, Plan, write_plan
from planner.model.topology import Link, Node, Topology

MB, GB, TB = 10**6, 10**9, 10**12


def names(count: int) -> list[str]:
    return [f"n{index:02}" for index in range(count)]


def library(count: int) -> list[str]:
    return [f"/v/{index:07}/" for index in range(count)]


def zipf(videos: int, exponent: float, shift: float = 0) -> np.ndarray:
    weights = (shift + np.arange(1.0, videos + 1)) ** -exponent
    return weights / weights.sum()


def hits_case(nodes: int = 56, videos: int = 200_000) -> tuple[Topology, Demand]:
    """Every node ranks the videos its own way. The library takes 46% of the storage."""
    random = np.random.default_rng(1)
    sizes = random.integers(20 * MB, 400 * MB, videos).astype(float)
    requests = np.empty((videos, nodes))
    for node in range(nodes):
        requests[:, node] = random.integers(20, 31) * random.permutation(
            zipf(videos, random.uniform(0.7, 0.9))
        )
    demand = Demand(names(nodes), library(videos), sizes, csr_array(requests))
    return Topology(_caches(random, nodes, sizes.sum() / 0.46)), demand


def sparse_hits_case(videos: int, nodes: int = 56) -> tuple[Topology, Demand]:
    """Counted requests, as logs give them: ten for each video on average, so most pairs have none."""
    random = np.random.default_rng(2)
    sizes = random.integers(20 * MB, 400 * MB, videos).astype(float)
    demand = Demand(names(nodes), library(videos), sizes, _counted(random, videos, nodes))
    return Topology(_caches(random, nodes, sizes.sum() / 0.46)), demand


def cost_case(nodes: int = 20, videos: int = 10_000, sparse: bool = False) -> tuple[Topology, Demand]:
    """Unequal demand, sizes, storage and costs. The caches together hold 80% of the library."""
    random = np.random.default_rng(3)
    sizes = random.integers(500 * MB, 4 * GB, videos).astype(float)
    caches = _caches(random, nodes, 0.8 * sizes.sum())
    links = [Link(ends, cost=random.uniform(1, 3)) for ends in itertools.combinations(names(nodes), 2)]
    links += [Link((name, "origin"), cost=random.uniform(4, 8)) for name in names(nodes)]
    if sparse:
        requests = _counted(random, videos, nodes)
    else:
        taste = random.lognormal(0, 1, (videos, nodes)) * random.uniform(0.5, 2, nodes)
        requests = csr_array(zipf(videos, 1, shift=10)[:, None] * taste)
    topology = Topology([*caches, Node("origin", origin=True)], links)
    return topology, Demand(names(nodes), library(videos), sizes, requests)


def symmetric_case(nodes: int = 50, videos: int = 10_000) -> tuple[Topology, Demand]:
    """Vo and Hong's experiment. Its costs are per GB, so divide values by 10⁹."""
    caches = [Node(name, storage=videos * GB // 10) for name in names(nodes)]
    links = [Link(ends, cost=2) for ends in itertools.combinations(names(nodes), 2)]
    links += [Link((name, "origin"), cost=5) for name in names(nodes)]
    requests = csr_array(np.tile(zipf(videos, 1, shift=10)[:, None], nodes))
    demand = Demand(names(nodes), library(videos), np.full(videos, 2.0 * GB), requests)
    return Topology([*caches, Node("origin", origin=True)], links), demand


def routing_case(
    nodes: int = 50, each: int = 1600, videos: int = 200_000
) -> tuple[Topology, Placement, Requests]:
    """A ring around a hub, 1 Gbps links, two origins, and 1 to 8 copies of each video."""
    random = np.random.default_rng(4)
    hub, *ring = every = names(nodes)
    ends = [(hub, name) for name in ring] + list(zip(ring, ring[1:] + ring[:1], strict=True))
    ends += [("origin-1", hub), ("origin-2", ring[-1])]
    links = [Link(pair, capacity=1e9, cost=5 ** random.uniform(0.5, 3)) for pair in ends]
    origins = [Node(name, origin=True) for name in ("origin-1", "origin-2")]
    topology = Topology([Node(name, storage=10 * TB) for name in every] + origins, links)
    held = random.permuted(np.arange(nodes) < random.integers(1, 9, (videos, 1)), axis=1)
    bitrates, rates, titles = random.uniform(128e3, 1e6, videos), np.zeros((videos, nodes)), library(videos)
    for node in range(nodes):
        wanted = random.choice(np.flatnonzero(~held[:, node]), each, replace=False)
        rates[wanted, node] = bitrates[wanted]
    held &= rates.any(axis=1, keepdims=True)
    placement = {
        name: {titles[video]: 1.0 for video in np.flatnonzero(held[:, node])}
        for node, name in enumerate(every)
    }
    return topology, placement, Requests(every, titles, csr_array(rates))


def _caches(random: np.random.Generator, nodes: int, total: float) -> list[Node]:
    shares = random.uniform(1, 2, nodes)
    storage = total * shares / shares.sum()
    return [Node(name, storage=int(size)) for name, size in zip(names(nodes), storage, strict=True)]


def _counted(random: np.random.Generator, videos: int, nodes: int) -> csr_array:
    """Every video is asked for once, and nine times as many requests follow Zipf's law."""
    asked = np.append(np.arange(videos), random.choice(videos, 9 * videos, p=zipf(videos, 0.9)))
    shares = random.uniform(1, 2, nodes)
    askers = random.choice(nodes, len(asked), p=shares / shares.sum())
    return csr_array((np.ones(len(asked)), (asked, askers)), shape=(videos, nodes))


CASES = {
    "hits-56x200000": hits_case,
    "cost-20x500": partial(cost_case, videos=500),
    "cost-20x10000": cost_case,
    "symmetric-50x10000": symmetric_case,
    "routing-50x1600": routing_case,
    "sparse-hits-56x200000": partial(sparse_hits_case, 200_000),
    "sparse-hits-56x2000000": partial(sparse_hits_case, 2_000_000),
    "sparse-cost-20x10000": partial(cost_case, sparse=True),
    "sparse-cost-20x100000": partial(cost_case, videos=100_000, sparse=True),
    "sparse-cost-56x10000": partial(cost_case, nodes=56, sparse=True),
}


def write_case(name: str, folder: Path) -> None:
    """As topology.toml, table.parquet and, for routing, placement.json."""
    topology, *placement, table = CASES[name]()
    tables = [
        f'[[node]]\nname = "{node.name}"\nstorage = {node.storage}\norigin = {str(node.origin).lower()}\n'
        for node in topology.nodes.values()
    ]
    for link in topology.links:
        capacity = f"capacity = {link.capacity}\n" if link.capacity < np.inf else ""
        tables.append(f"[[link]]\nends = {list(link.ends)}\ncost = {link.cost}\n{capacity}")
    (folder / "topology.toml").write_text("".join(tables))
    entries = (table.rates if placement else table.requests).tocoo()
    columns = {
        "node": pa.array(table.nodes).take(entries.col),
        "video": pa.array(table.videos).take(entries.row),
    }
    if placement:
        columns["rate"] = entries.data
        write_plan(Plan(placement=placement[0]), folder / "placement.json")
    else:
        columns |= {"size": table.sizes[entries.row].astype(np.int64), "requests": entries.data}
    pyarrow.parquet.write_table(pa.table(columns), folder / "table.parquet")


if __name__ == "__main__":
    write_case(sys.argv[1], Path(sys.argv[2]))

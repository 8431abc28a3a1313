"""Demand and storage for the experiments on placement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planner.model.demand import Demand, Floats
from planner.model.topology import Node


def zipf(videos: int, exponent: float, shift: float = 0.0) -> Floats:
    weights = (np.arange(1.0, videos + 1) + shift) ** -exponent
    return np.asarray(weights / weights.sum())


def demand_of(nodes: Sequence[Node], sizes: Floats, requests: Floats) -> Demand:
    """`requests` is videos × nodes. A video is named by its row."""
    videos = [str(video) for video in range(len(sizes))]
    return Demand([node.name for node in nodes], videos, sizes, csr_array(requests))


class Gateways(NamedTuple):
    nodes: list[Node]
    demand: Demand


def gateways(count: int, videos: int, capacity_ratio: float, people: tuple[int, int], seed: int) -> Gateways:
    """Section VI-A of He, Zhang, Zhao and Rangarajan. `capacity_ratio` is the library over all storage."""
    random = np.random.default_rng(seed)
    sizes = random.integers(20_000_000, 400_000_000, videos).astype(float)
    shares = random.uniform(1, 2, count)
    storage = shares / shares.sum() * sizes.sum() / capacity_ratio
    nodes = [Node(f"n{number:02}", storage=int(size)) for number, size in enumerate(storage)]
    tastes = [random.permutation(zipf(videos, exponent)) for exponent in random.uniform(0.7, 0.9, count)]
    requests = np.column_stack(tastes) * random.integers(*people, count, endpoint=True)
    return Gateways(nodes, demand_of(nodes, sizes, requests))

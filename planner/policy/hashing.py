"""Hashes on which all nodes agree without asking each other. Changing them splits a running cluster."""

from collections.abc import Iterable

from xxhash import xxh3_64_intdigest


def rendezvous(key: str, nodes: Iterable[str]) -> str:
    """The node that owns a key. When a node leaves, only its own keys move."""
    seed = _hash(key)
    return max(nodes, key=lambda node: _hash(node, seed))


def point_of(key: str) -> float:
    """Where a key falls in [0, 1)."""
    return (_hash(key) >> 11) / 2**53


def _hash(text: str, seed: int = 0) -> int:
    return xxh3_64_intdigest(text.encode(errors="surrogatepass"), seed)

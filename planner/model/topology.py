"""The network that the daemon and the planner share: nodes, links and the cheapest paths over them."""

import hashlib
import heapq
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from planner.model.files import Place, TomlFile
from planner.model.topology_keys import LINK_KEYS, NODE_KEYS, read_tables

MAX_NODES = 5_000
MAX_NODES_WITHOUT_LINKS = 500
IMPLICIT_PEER_COST = 1.0
IMPLICIT_ORIGIN_COST = 10.0
IMPLICIT_ORIGIN = "origin"


@dataclass(frozen=True)
class Node:
    """A cache, a router or an origin."""

    name: str
    url: str | None = None
    storage: int = 0
    origin: bool = False
    parent: str | None = None
    """The cache above this one, for inter-level cooperation."""
    interfaces: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The network interface that leads to each neighbour."""
    prefix: str | None = None
    """The IP network that exported routes to this node are for."""


@dataclass(frozen=True)
class Link:
    """Both directions, each with this capacity (bits per second) and this cost per unit."""

    ends: tuple[str, str]
    capacity: float = math.inf
    cost: float = 1.0
    addresses: tuple[str, str] | None = None
    """The IP address of each end on this link, for exported routes."""


class TopologyError(ValueError):
    """Nodes and links that do not fit together. `place` is such as `("link", 2, "ends")`."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


class _Step(NamedTuple):
    cost: float
    hops: int
    next_hop: str


class Topology:
    """Nodes and links, checked against each other.

    Without links, all nodes but the origins are joined at cost 1 and each to every origin at cost 10, with
    no limit on capacity; a node named `origin` is then added if none is listed.
    """

    def __init__(self, nodes: Iterable[Node], links: Iterable[Link] = ()) -> None:
        listed, self.links = list(nodes), tuple(links)
        _check_nodes(listed)
        if not self.links:
            listed, self.links = _join_all(listed)
        self.nodes: Mapping[str, Node] = {node.name: node for node in listed}
        self.origins = tuple(node for node in listed if node.origin)
        self.caches = tuple(node for node in listed if not node.origin and (node.storage or node.url))
        self.neighbours: Mapping[str, Mapping[str, Link]] = _index_links(self.nodes, self.links)
        self._trees: dict[str, dict[str, _Step]] = {}
        self._check_references()

    def cost(self, source: str, destination: str) -> float:
        """The cost of the cheapest path; infinite when there is none."""
        step = self._tree(destination).get(source)
        return step.cost if step else math.inf

    def origin_cost(self, destination: str) -> float:
        """The cost from the cheapest origin; infinite when none is in reach."""
        return min((self.cost(origin.name, destination) for origin in self.origins), default=math.inf)

    def path(self, source: str, destination: str) -> tuple[str, ...] | None:
        """The cheapest path, ends included. Ties go to fewer hops, then to the next hop first by name."""
        tree = self._tree(destination)
        if source not in tree:
            return None
        path = [source]
        while path[-1] != destination:
            path.append(tree[path[-1]].next_hop)
        return tuple(path)

    def capacity(self, one: str, other: str) -> float:
        """The capacity of the link between two nodes: zero without a link, infinite without a limit."""
        link = self.neighbours[one].get(other)
        return link.capacity if link else 0.0

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of all that a daemon acts on. Order, units and comments do not change it."""
        nodes = sorted(
            (node.name, node.url, node.storage, node.origin, node.parent, sorted(node.interfaces.items()))
            for node in self.nodes.values()
        )
        links = sorted((sorted(link.ends), float(link.capacity), float(link.cost)) for link in self.links)
        return hashlib.sha256(json.dumps([nodes, links]).encode()).hexdigest()[:12]

    def _tree(self, destination: str) -> dict[str, _Step]:
        if destination not in self._trees:
            tree: dict[str, _Step] = {}
            frontier = [(_Step(0.0, 0, destination), destination)]
            while frontier:
                step, name = heapq.heappop(frontier)
                if name in tree:
                    continue
                tree[name] = step
                if self.nodes[name].origin and name != destination:
                    continue
                for other, link in self.neighbours[name].items():
                    if other not in tree:
                        heapq.heappush(frontier, (_Step(step.cost + link.cost, step.hops + 1, name), other))
            self._trees[destination] = tree
        return self._trees[destination]

    def _check_references(self) -> None:
        caches = {node.name for node in self.caches}
        for index, node in enumerate(self.nodes.values()):
            for other in node.interfaces:
                if other not in self.neighbours[node.name]:
                    raise TopologyError(("node", index, "interfaces"), f"no link leads to {other!r}")
            if node.parent is not None and node.parent not in caches:
                raise TopologyError(("node", index, "parent"), f"{node.parent!r} is not a cache")
        for index, node in enumerate(self.nodes.values()):
            seen, above = {node.name}, node.parent
            while above is not None:
                if above in seen:
                    raise TopologyError(("node", index, "parent"), f"{above!r} is its own ancestor")
                seen.add(above)
                above = self.nodes[above].parent


def read_topology(path: Path) -> Topology:
    """The topology in a TOML file."""
    file = TomlFile.read(path)
    tables = read_tables(file, {"node": NODE_KEYS, "link": LINK_KEYS})
    try:
        return Topology((Node(**keys) for keys in tables["node"]), (Link(**keys) for keys in tables["link"]))
    except TopologyError as error:
        raise file.error(error.place, str(error)) from None


def _check_nodes(nodes: list[Node]) -> None:
    if all(node.origin for node in nodes):
        raise TopologyError((), "lists no node that is not an origin")
    if len(nodes) > MAX_NODES:
        raise TopologyError((), f"{len(nodes):,} nodes are more than the limit of {MAX_NODES:,}")
    seen: set[str] = set()
    for index, node in enumerate(nodes):
        if node.name in seen:
            raise TopologyError(("node", index, "name"), f"{node.name!r} is listed twice")
        seen.add(node.name)


def _join_all(nodes: list[Node]) -> tuple[list[Node], tuple[Link, ...]]:
    if len(nodes) > MAX_NODES_WITHOUT_LINKS:
        raise TopologyError((), f"more than {MAX_NODES_WITHOUT_LINKS} nodes need their links listed")
    members = [node.name for node in nodes if not node.origin]
    if len(members) == len(nodes):
        if IMPLICIT_ORIGIN in members:
            place = ("node", members.index(IMPLICIT_ORIGIN), "name")
            raise TopologyError(place, "add origin = true, or give this node another name")
        nodes = [*nodes, Node(IMPLICIT_ORIGIN, origin=True)]
    links = [Link(ends, cost=IMPLICIT_PEER_COST) for ends in itertools.combinations(members, 2)]
    for origin in (node.name for node in nodes if node.origin):
        links += [Link((member, origin), cost=IMPLICIT_ORIGIN_COST) for member in members]
    return nodes, tuple(links)


def _index_links(names: Iterable[str], links: Iterable[Link]) -> dict[str, dict[str, Link]]:
    neighbours: dict[str, dict[str, Link]] = {name: {} for name in names}
    for index, link in enumerate(links):
        one, other = link.ends
        place = ("link", index, "ends")
        for end in link.ends:
            if end not in neighbours:
                raise TopologyError(place, f"no node is named {end!r}")
        if one == other:
            raise TopologyError(place, f"joins {one!r} to itself")
        if other in neighbours[one]:
            raise TopologyError(place, f"{one!r} and {other!r} are already joined; a link runs both ways")
        neighbours[one][other] = neighbours[other][one] = link
    return neighbours

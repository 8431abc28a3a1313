"""Topologies from GraphML, GML and node-link JSON, which rarely say what a node stores or a link carries."""

import io
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import ParseError

import networkx as nx

from planner.model.files import InputError, read_bytes, read_text
from planner.model.topology import (
    IMPLICIT_ORIGIN,
    IMPLICIT_ORIGIN_COST,
    Link,
    Node,
    Topology,
    TopologyError,
    read_topology,
)
from planner.model.topology_keys import parse_capacity, parse_cost, parse_name, parse_storage

MAX_GRAPH_BYTES = 20_000_000

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class GraphDefaults:
    """What to assume where a graph file is silent."""

    storage: int = 0
    capacity: float = math.inf
    cost_attribute: str = "cost"
    origins_at: Sequence[str] = ()
    """Each of these nodes gets an origin beside it, over a link of `capacity` and `origin_cost`."""
    origin_cost: float = IMPLICIT_ORIGIN_COST


def read_any_topology(path: Path, defaults: GraphDefaults | None = None) -> Topology:
    """A `.graphml`, `.xml`, `.gml` or `.json` graph, or else our TOML."""
    defaults = defaults or GraphDefaults()
    if (read := _READERS.get(path.suffix.lower())) is None:
        if defaults != GraphDefaults():
            raise InputError(f"{path}: the flags for graph files do not apply; put the values in this file")
        return read_topology(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about drawing attributes, which are not read
            graph = read(path)
    except (nx.NetworkXException, ParseError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not a valid graph: {error}") from None
    except LookupError as error:
        raise InputError(f"{path}: not a valid graph: {error} is missing or unknown") from None
    try:
        return _to_topology(graph, defaults)
    except (TopologyError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def _read_graphml(path: Path) -> nx.Graph:
    data = read_bytes(path, MAX_GRAPH_BYTES)
    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise ValueError("it declares XML entities")
    graph = nx.read_graphml(io.BytesIO(data), force_multigraph=True)
    for _, attributes in graph.nodes(data=True):
        attributes.update(graph.graph.get("node_default", {}) | attributes)
    for *_, attributes in graph.edges(data=True):
        attributes.update(graph.graph.get("edge_default", {}) | attributes)
    return graph


def _read_gml(path: Path) -> nx.Graph:
    # The Topology Zoo has parallel links in files that do not declare them.
    text = re.sub(r"(?m)^\s*multigraph\s+0\b", "", read_text(path, MAX_GRAPH_BYTES))
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return nx.parse_gml(text, label=None)


def _read_node_link(path: Path) -> nx.Graph:
    document = json.loads(read_text(path, MAX_GRAPH_BYTES))
    graph = nx.MultiDiGraph() if document.get("directed") else nx.MultiGraph()
    for position, node in enumerate(document["nodes"]):
        if (key := node.get("id", position)) in graph:
            raise ValueError(f"the node {key!r} is listed twice")
        graph.add_nodes_from([(key, node)])
    for link in document["edges" if "edges" in document else "links"]:
        for end in (link["source"], link["target"]):
            if end not in graph:
                raise ValueError(f"a link ends at {end!r}, which is not a node")
        graph.add_edges_from([(link["source"], link["target"], link)])
    return graph


_READERS = {".graphml": _read_graphml, ".xml": _read_graphml, ".gml": _read_gml, ".json": _read_node_link}


def _to_topology(graph: nx.Graph, defaults: GraphDefaults) -> Topology:
    names, nodes = _names(graph), []
    for key, attributes in graph.nodes(data=True):
        where = f"node {names[key]!r}"
        is_origin = _attribute(attributes, ["origin"], _parse_truth, where) or False
        storage = _attribute(attributes, ["storage"], parse_storage, where)
        nodes.append(
            Node(names[key], storage=defaults.storage if storage is None else storage, origin=is_origin)
        )
    if not (links := _links(graph, names, defaults)):
        raise ValueError("has no links")
    for name in dict.fromkeys(defaults.origins_at):
        if name not in names.values():
            raise ValueError(f"--origin-at: no node is named {name!r}; one is {nodes[0].name!r}")
        nodes.append(Node(f"{IMPLICIT_ORIGIN} at {name}", origin=True))
        links.append(Link((nodes[-1].name, name), defaults.capacity, defaults.origin_cost))
    return Topology(nodes, links)


def _names(graph: nx.Graph) -> dict[object, str]:
    """The nodes' names or labels if those tell them all apart, and else their ids."""
    for attribute in ("name", "label"):
        labels = {key: str(label).strip() for key, label in graph.nodes(data=attribute, default="")}
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            return {key: parse_name(label) for key, label in labels.items()}
    return {key: parse_name(str(key)) for key in graph}


def _links(graph: nx.Graph, names: Mapping[object, str], defaults: GraphDefaults) -> list[Link]:
    """Parallel links become one, with the sum of their capacities and the least of their costs."""
    links: dict[tuple[str, str], Link] = {}
    for one, other, attributes in graph.edges(data=True):
        if one == other:
            continue
        ends = names[one], names[other]
        where = f"link from {ends[0]!r} to {ends[1]!r}"
        capacity = (
            _attribute(attributes, ["capacity", "linkspeedraw"], parse_capacity, where) or defaults.capacity
        )
        cost = _attribute(attributes, [defaults.cost_attribute], parse_cost, where)
        if cost is None and defaults.cost_attribute != GraphDefaults.cost_attribute:
            raise ValueError(f"{where}: has no {defaults.cost_attribute}")
        cost = 1.0 if cost is None else cost
        if parallel := links.get(ends):
            capacity, cost = capacity + parallel.capacity, min(cost, parallel.cost)
        links[ends] = Link(ends, capacity, cost)
    for ends in list(links):
        if (
            ends in links
            and (back := links.pop(ends[::-1], None))
            and links[ends] != Link(ends, back.capacity, back.cost)
        ):
            raise ValueError(
                f"the two directions between {ends[0]!r} and {ends[1]!r} differ in capacity or cost"
            )
    return list(links.values())


def _attribute(
    attributes: Mapping[str, Any], keys: Sequence[str], parse: Callable[[Any], _Value], where: str
) -> _Value | None:
    given = {str(key).lower(): value for key, value in attributes.items() if value not in (None, "")}
    for key in keys:
        if key.lower() in given:
            try:
                return parse(given[key.lower()])
            except ValueError as error:
                raise ValueError(f"{where}: {key}: {error}") from None
    return None


def _parse_truth(value: object) -> bool:
    if str(value).lower() not in ("1", "true", "0", "false"):
        raise ValueError(f"{value!r} is not true or false")
    return str(value).lower() in ("1", "true")

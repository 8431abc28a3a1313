"""Splitting tables as weighted multipath routes for Linux."""

import ipaddress
import shlex
from collections import defaultdict
from collections.abc import Sequence
from urllib.parse import urlsplit

from planner.model.files import InputError
from planner.model.plan import Plan, Split
from planner.model.topology import Node, Topology
from planner.report.tables import routing_of

MAX_WEIGHT = 256

_HEADER = """\
#!/bin/sh
# Linux splits by flow only when it hashes ports too:
#   sysctl net.ipv4.fib_multipath_hash_policy=1 net.ipv6.fib_multipath_hash_policy=1
set -e
"""


def to_ip_routes(plan: Plan, topology: Topology, node: str | None = None) -> bytes:
    """A shell script for one node, or else one for all that takes the node's name as its argument."""
    tables: defaultdict[str, defaultdict[str, list[Split]]] = defaultdict(lambda: defaultdict(list))
    for split in routing_of(plan).splits:
        if (
            split.next_hop not in topology.neighbours.get(split.at, {})
            or split.destination not in topology.nodes
        ):
            raise InputError(
                f"the topology has no way from {split.at!r} by {split.next_hop!r} to {split.destination!r}"
            )
        if split.fraction:
            tables[split.at][split.destination].append(split)
    _check_distinct(topology, {name for at in tables if node in (None, at) for name in tables[at]})
    if node is not None:
        if node not in topology.nodes:
            raise InputError(f"--node: the topology has no node {node!r}")
        lines = [_command(topology, splits) for splits in tables[node].values()]
    else:
        lines = ['case "$1" in']
        for name in topology.nodes:
            commands = [f"    {_command(topology, splits)}" for splits in tables[name].values()]
            lines += [f"  {_pattern(name)})", *commands, "    ;;"]
        lines += ['  *) echo "usage: $0 NODE, with a name from the topology" >&2; exit 2 ;;', "esac"]
    return (_HEADER + "".join(f"{line}\n" for line in lines)).encode()


def _command(topology: Topology, splits: Sequence[Split]) -> str:
    words = ["ip", "route", "replace", _prefix(topology.nodes[splits[0].destination])]
    largest = max(split.fraction for split in splits)
    for split in splits:
        if not (weight := round(MAX_WEIGHT * split.fraction / largest)):
            continue
        link = topology.neighbours[split.at][split.next_hop]
        if link.addresses is None:
            raise InputError(f"routes need addresses on the link between {split.at!r} and {split.next_hop!r}")
        gateway = link.addresses[link.ends.index(split.next_hop)]
        words += ["nexthop", "via", *(["inet6"] if ":" in gateway else []), gateway]
        if interface := topology.nodes[split.at].interfaces.get(split.next_hop):
            words += ["dev", interface]
        words += ["weight", str(weight)]
    return shlex.join(words)


def _prefix(node: Node) -> str:
    try:
        return node.prefix or str(ipaddress.ip_network(urlsplit(node.url or "").hostname or ""))
    except ValueError:
        raise InputError(f"routes to {node.name!r} need its prefix, or an IP address in its url") from None


def _check_distinct(topology: Topology, destinations: set[str]) -> None:
    owners: dict[str, str] = {}
    for name in sorted(destinations):
        if (owner := owners.setdefault(prefix := _prefix(topology.nodes[name]), name)) != name:
            raise InputError(f"{owner!r} and {name!r} are both at {prefix}; routes need a prefix for each")


def _pattern(name: str) -> str:
    """Always quoted, since a bare `esac` would be read as a keyword."""
    return "'" + name.replace("'", "'\\''") + "'"

"""Turning the words of a command line into a scenario, or into an error that names the option."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from planner.model.files import InputError
from planner.model.graph_file import read_any_topology
from planner.model.plan import Plan, read_plan
from planner.model.topology import Node, Topology
from planner.model.units import parse_rate, parse_size
from planner.simulation.compare import Scenario, Sweep, Swept
from planner.simulation.logs import Log
from planner.simulation.setups import USUAL_SETUPS, Setup

Value = TypeVar("Value")

MAX_SWEEP = 100


def parsed(option: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def number(text: str, low: float = 0.0, high: float = 1e6) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f"{text!r} is not a number from {low:g} to {high:g}")
    return value


def storage_of(text: str, library_size: int) -> int:
    """A size, or a percentage of the library."""
    size = round(number(text) * library_size) if text.endswith("%") else parse_size(text)
    if size < 1:
        raise ValueError(f"{text!r} leaves no room for anything")
    return size


def rungs_of(text: str) -> tuple[int, ...]:
    rungs = tuple(sorted({round(parse_rate(word)) for word in text.split(",")}))
    if rungs[0] < 1000 or rungs[-1] > 10**10:
        raise ValueError("each rung must be from 1kbps to 10Gbps")
    return rungs


def sweep_of(text: str, library_size: int) -> Sweep:
    name, _, listed = text.lower().partition("=")
    parsers: dict[str, Callable[[str], float]] = {
        Swept.STORAGE: lambda word: storage_of(word, library_size),
        Swept.CPU: number,
        Swept.LOAD: lambda word: number(word, low=0.001),
    }
    if name.strip() not in parsers or not listed:
        raise ValueError(f"{text!r} is not such as storage=5%,10%,2TB or cpu=0.5,1 or load=1,2,4")
    values = sorted({parsers[name.strip()](word.strip()) for word in listed.split(",")})
    if len(values) > MAX_SWEEP:
        raise ValueError(f"more than the limit of {MAX_SWEEP} values")
    return Sweep(Swept(name.strip()), values)


def topology_of(path: Path | None) -> Topology:
    if path is None:
        return Topology(Node(name, storage=1) for name in "abcd")
    topology = read_any_topology(path)
    if not topology.caches:
        raise InputError(f"{path}: no node has any storage")
    for cache in topology.caches:
        if topology.origin_cost(cache.name) == math.inf:
            raise InputError(f"{path}: no path leads from an origin to {cache.name!r}")
    return topology


def log_of(text: str, topology: Topology) -> Log:
    node, equals, path = text.partition("=")
    if not equals or Path(text).exists():
        return Log(Path(text))
    if all(cache.name != node for cache in topology.caches):
        raise InputError(f"--log {text}: the topology has no cache {node!r}")
    return Log(Path(path), node)


def plan_of(path: Path, topology: Topology, videos: Sequence[str]) -> Plan:
    plan = read_plan(path)
    if strangers := plan.placement.keys() - topology.nodes.keys():
        raise InputError(f"{path}: the topology has no node {min(strangers)!r}")
    if all(placed.keys().isdisjoint(videos) for placed in plan.placement.values()):
        raise InputError(f"{path}: places none of the simulated videos, which are such as {videos[0]!r}")
    return plan


def setups_of(texts: Sequence[str], scenario: Scenario) -> list[Setup]:
    """Those that were asked for, or else the usual ones that can run."""
    if not texts:
        return [setup for setup in map(Setup.named, USUAL_SETUPS) if not scenario.obstacle(setup)]
    setups = [parsed("--setup", Setup.named, name) for text in texts for name in text.split(",")]
    for setup in setups:
        if obstacle := scenario.obstacle(setup):
            raise InputError(f"--setup {setup.name}: {obstacle}")
    return list(dict.fromkeys(setups))

"""What the subcommands share: options, progress, output and exit statuses."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from planner.model.files import InputError, write_atomically
from planner.model.outcome import InvalidPlan, NoFeasiblePlan, Progress, SolverFailed
from planner.model.topology import IMPLICIT_ORIGIN_COST, Topology
from planner.model.topology_keys import parse_capacity, parse_cost, parse_storage

_Value = TypeVar("_Value")

TopologyFile = Annotated[Path, typer.Option("--topology", help="TOML, GraphML, GML or node-link JSON.")]
PlanFile = Annotated[Path, typer.Option("--plan", help="The plan, as place or route wrote it.")]
Out = Annotated[Path | None, typer.Option(help="The file to write, in place of standard output.")]
Storage = Annotated[str | None, typer.Option(metavar="SIZE", help="Graph files: for nodes that give none.")]
Capacity = Annotated[str | None, typer.Option(metavar="RATE", help="Graph files: for links that give none.")]
CostAttribute = Annotated[
    str, typer.Option(metavar="NAME", help="Graph files: the attribute with a link's cost.")
]
OriginAt = Annotated[
    list[str] | None,
    typer.Option(metavar="NODE", help="Graph files: attach an origin here. May be repeated."),
]
OriginCost = Annotated[float, typer.Option(help="Graph files: the cost of an attached origin's link.")]


class NodeError(Exception):
    """A node could not be reached, or refused. The message names it."""


def load_topology(
    path: Path,
    storage: str | None = None,
    capacity: str | None = None,
    cost_attribute: str = "cost",
    origin_at: list[str] | None = None,
    origin_cost: float = IMPLICIT_ORIGIN_COST,
) -> Topology:
    from planner.model.graph_file import GraphDefaults, read_any_topology

    defaults = GraphDefaults(
        parse_flag("--storage", storage, parse_storage, 0),
        parse_flag("--capacity", capacity, parse_capacity, math.inf),
        cost_attribute,
        tuple(origin_at or ()),
        parse_flag("--origin-cost", str(origin_cost), parse_cost, 0.0),
    )
    return read_any_topology(path, defaults)


def parse_flag(flag: str, text: str | None, parse: Callable[[str], _Value], default: _Value) -> _Value:
    try:
        return default if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def check_out(out: Path | None, *inputs: Path | None) -> None:
    """Before a long run, not after it."""
    if out is None:
        return
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(
            f"{out}: cannot write: " + ("is a directory" if out.is_dir() else "no such directory")
        )
    if out.is_file() and any(path and path.is_file() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: is also an input, and would be overwritten")


def emit(data: bytes, out: Path | None) -> None:
    if out is None:
        typer.echo(data, nl=False)
    else:
        write_atomically(out, data)


def say(line: str, *, err: bool = False) -> None:
    """Names come from files and from nodes, so nothing in them may steer a terminal."""
    typer.echo("".join(character if character.isprintable() else "?" for character in line), err=err)


def progress_lines(every: float = 2.0) -> Progress:
    """A line on standard error now and then. A short run prints none."""
    started = last = time.monotonic()

    def show(line: str) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= every:
            last = now
            print(f"[{now - started:4.0f} s] {line}", file=sys.stderr, flush=True)

    return show


@contextmanager
def exit_statuses() -> Iterator[None]:
    """3 when there is no feasible plan, and 1 for a failure while running. InputError passes through."""
    try:
        yield
    except NoFeasiblePlan as error:
        say(f"reelmesh: no feasible plan: {error}", err=True)
        raise typer.Exit(3) from None
    except InvalidPlan as error:
        say(f"reelmesh: the plan failed its own check and was not written: {error}", err=True)
        raise typer.Exit(1) from None
    except (SolverFailed, NodeError) as error:
        say(f"reelmesh: {error}", err=True)
        raise typer.Exit(1) from None

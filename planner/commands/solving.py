"""`plan place` and `plan route`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer
from msgspec import structs

from planner.commands import common
from planner.commands.common import check_out, exit_statuses, load_topology, parse_flag, progress_lines, say
from planner.model.files import InputError
from planner.model.plan import Plan, encode_plan, read_plan, write_plan
from planner.model.topology import IMPLICIT_ORIGIN_COST
from planner.model.units import parse_duration, parse_size
from planner.report.summary import describe, overloads

_DEMAND_HELP = "CSV or Parquet: node, video, size, requests."


def place(
    topology: common.TopologyFile,
    demand: Annotated[Path, typer.Option(help=_DEMAND_HELP)],
    method: Literal["best", "srs", "irs", "fractional", "local-greedy", "inter-level", "selfish"] = "best",
    objective: Annotated[
        Literal["hits", "cost"] | None, typer.Option(help="Default: hits for srs and irs, otherwise cost.")
    ] = None,
    out: common.Out = None,
    cover: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="hits: cover only this share of the library, such as 80%."),
    ] = None,
    old: Annotated[Path | None, typer.Option("--from", help="The plan that the nodes follow now.")] = None,
    max_move: Annotated[
        str | None, typer.Option(metavar="SIZE", help="With --from: the most that nodes may have to fetch.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Price on this Dask cluster.")
    ] = None,
    storage: common.Storage = None,
    capacity: common.Capacity = None,
    cost_attribute: common.CostAttribute = "cost",
    origin_at: common.OriginAt = None,
    origin_cost: common.OriginCost = IMPLICIT_ORIGIN_COST,
) -> None:
    """Choose what each cache keeps."""
    from planner import placement
    from planner.model.demand import read_demand

    check_out(out, topology, demand)
    progress = progress_lines()
    with exit_statuses():
        plan = placement.place(
            cover=parse_flag("--cover", cover, _parse_share, 1.0),
            max_move=parse_flag("--max-move", max_move, parse_size, math.inf),
            topology=load_topology(topology, storage, capacity, cost_attribute, origin_at, origin_cost),
            old=read_plan(old, placement_only=True) if old else None,
            demand=read_demand(demand),
            method=method,
            objective=objective,
            scheduler=scheduler,
            progress=progress,
        )
    _deliver(plan, out, [describe(plan)])


def route(
    topology: common.TopologyFile,
    placement: Annotated[Path, typer.Option(help="A plan. All that it holds is kept.")],
    requests: Annotated[Path | None, typer.Option(help="CSV or Parquet: node, video, rate.")] = None,
    demand: Annotated[Path | None, typer.Option(help=f"In place of --requests. {_DEMAND_HELP}")] = None,
    period: Annotated[
        str, typer.Option(metavar="DURATION", help="The time that --demand was counted over.")
    ] = "1d",
    objective: Literal["utilization", "cost"] = "utilization",
    method: Literal["fptas", "lp", "shortest-path"] = "fptas",
    omega: Annotated[float, typer.Option(help="fptas: stop within 1 + omega of the optimum.")] = 0.05,
    out: common.Out = None,
    storage: common.Storage = None,
    capacity: common.Capacity = None,
    cost_attribute: common.CostAttribute = "cost",
    origin_at: common.OriginAt = None,
    origin_cost: common.OriginCost = IMPLICIT_ORIGIN_COST,
) -> None:
    """Choose sources and paths for what the caches do not hold."""
    from planner import routing
    from planner.model.demand import read_demand, read_requests

    check_out(out, topology, requests, demand)
    progress = progress_lines()
    if not (seconds := parse_flag("--period", period, parse_duration, 0.0)):
        raise InputError("--period: must be more than zero")
    network = load_topology(topology, storage, capacity, cost_attribute, origin_at, origin_cost)
    plan = read_plan(placement, placement_only=True)
    if unknown := sorted(plan.placement.keys() - network.nodes.keys()):
        raise InputError(f"{placement}: placement[{unknown[0]!r}]: {topology} has no such node")
    if requests and not demand:
        rates = read_requests(requests)
    elif demand and not requests:
        rates = read_demand(demand).spread_over(seconds)
    else:
        raise InputError("give either --requests, or --demand to route what the placement leaves unserved")
    with exit_statuses():
        routed = routing.route(
            network, plan.placement, rates, objective, method, omega=omega, progress=progress
        )
    _deliver(structs.replace(plan, routing=routed), out, [describe(routed), *overloads(routed)])


def _deliver(plan: Plan, out: Path | None, summary: list[str]) -> None:
    if out:
        write_plan(plan, out)
    else:
        common.emit(encode_plan(plan), None)
    for line in summary:
        say(line, err=out is None)


def _parse_share(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise ValueError(f"{text!r} is not a share such as 0.8 or 80%") from None

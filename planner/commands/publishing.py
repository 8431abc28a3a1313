"""`plan export` and `plan report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import typer

from planner.commands import common
from planner.commands.common import check_out, emit, exit_statuses, load_topology, progress_lines, say
from planner.commands.nodes import NodeAccess
from planner.model.files import InputError
from planner.model.plan import read_plan
from planner.model.topology import IMPLICIT_ORIGIN_COST
from planner.report.ip_route import to_ip_routes
from planner.report.metrics import to_prometheus
from planner.report.tables import TableName, to_csv


def export(
    context: typer.Context,
    plan: common.PlanFile,
    kind: Annotated[Literal["prometheus", "csv", "ip-route"], typer.Option("--format")] = "prometheus",
    out: common.Out = None,
    serve: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="prometheus: serve /metrics here, such as 127.0.0.1:9190."),
    ] = None,
    table: Annotated[TableName | None, typer.Option(help="csv: which part. Default: placement.")] = None,
    topology: Annotated[Path | None, typer.Option(help="ip-route: the TOML file, with addresses.")] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="ip-route: this node's routes alone.")
    ] = None,
) -> None:
    """Write a plan as Prometheus metrics, CSV or Linux routes."""
    for flag, value, owner in (
        ("--serve", serve, "prometheus"),
        ("--table", table, "csv"),
        ("--node", node, "ip-route"),
    ):
        if value is not None and kind != owner:
            raise InputError(f"{flag} is for --format {owner}")
    if serve and out:
        raise InputError("give --serve or --out, not both")
    check_out(out, plan, topology)
    if serve:
        nodes: NodeAccess = context.obj
        with exit_statuses():
            nodes.serve_metrics(serve, _following(plan))
    elif kind == "prometheus":
        emit(to_prometheus(read_plan(plan)), out)
    elif kind == "csv":
        emit(to_csv(read_plan(plan), table or "placement"), out)
    elif topology:
        emit(to_ip_routes(read_plan(plan), load_topology(topology), node), out)
    else:
        raise InputError("--format ip-route needs --topology, for the addresses")


def report(
    plan: common.PlanFile,
    topology: common.TopologyFile,
    demand: Annotated[Path | None, typer.Option(help="The plan's demand, to compare with baselines.")] = None,
    out: common.Out = None,
    storage: common.Storage = None,
    capacity: common.Capacity = None,
    cost_attribute: common.CostAttribute = "cost",
    origin_at: common.OriginAt = None,
    origin_cost: common.OriginCost = IMPLICIT_ORIGIN_COST,
) -> None:
    """Write a plan as one self-contained HTML page."""
    from planner.model.demand import read_demand
    from planner.report.page import to_html

    check_out(out, plan, topology, demand)
    network = load_topology(topology, storage, capacity, cost_attribute, origin_at, origin_cost)
    with exit_statuses():
        emit(
            to_html(read_plan(plan), network, read_demand(demand) if demand else None, progress_lines()), out
        )


def _following(path: Path) -> Callable[[], bytes]:
    """The metrics of the file as it is now. While it is missing or bad, those of the last good one."""
    version, metrics = _version(path), to_prometheus(read_plan(path))

    def render() -> bytes:
        nonlocal version, metrics
        if (now := _version(path)) != version:
            version = now
            try:
                metrics = to_prometheus(read_plan(path))
            except InputError as error:
                say(f"reelmesh: still serving the last good plan: {error}", err=True)
        return metrics

    return render


def _version(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size

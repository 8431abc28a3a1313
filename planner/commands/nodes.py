"""`plan collect` and `plan apply`: the two ends of the loop through running nodes."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Protocol

import msgspec
import typer

from planner.commands import common
from planner.commands.common import NodeError, check_out, emit, exit_statuses, progress_lines, say
from planner.model.access_log import read_access_log
from planner.model.files import InputError
from planner.model.plan import encode_plan, read_plan
from planner.model.spreadsheet import encode_csv
from planner.model.units import format_size

_ADMIN = typer.Option(metavar="URL", help="A node's admin listener. May be repeated.")


class NodeAccess(Protocol):
    """The network, as far as the planner needs it. Each method raises NodeError if it fails."""

    def demand(self, admin_url: str) -> bytes:
        """The node's demand, as CSV with the columns node, video, size and requests."""

    def send_plan(self, admin_url: str, plan: bytes, dry_run: bool) -> Mapping[str, Any]:
        """The node's answer: node, videos, add_bytes, drop_bytes, keep_bytes and unknown_videos."""

    def serve_metrics(self, address: str, render: Callable[[], bytes]) -> None:
        """Answer /metrics with `render()` until the process is stopped."""


class _Answer(msgspec.Struct):
    node: str
    videos: int
    add_bytes: int
    drop_bytes: int
    keep_bytes: int
    unknown_videos: int

    def __str__(self) -> str:
        unknown = f" ({self.unknown_videos:,} of unknown size)" if self.unknown_videos else ""
        return (
            f"{self.node}: {self.videos:,} videos{unknown}; add {format_size(self.add_bytes)}, "
            f"keep {format_size(self.keep_bytes)}, drop {format_size(self.drop_bytes)}"
        )


def collect(
    context: typer.Context,
    admin: Annotated[list[str] | None, _ADMIN] = None,
    log: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE=FILE", help="An access log, plain or gzip. May be repeated."),
    ] = None,
    out: common.Out = None,
) -> None:
    """Gather a demand table from running nodes and from access logs."""
    from planner.model.census import Census
    from planner.model.demand import DEMAND_COLUMNS

    nodes: NodeAccess = context.obj
    logs = _parse_logs(log or [])
    if not admin and not logs:
        raise InputError("give --admin URL for each node, or --log NODE=FILE")
    check_out(out, *logs)
    census, progress, counted = Census(), progress_lines(), set(logs.values())
    with exit_statuses():
        for url in _distinct(admin or []):
            named = census.add_table(nodes.demand(url), url)
            if twice := named & counted:
                raise InputError(f"{url}: the node {min(twice)!r} would be counted twice")
            counted |= named
    for path, node in logs.items():
        progress(f"reading {path}")
        bad_lines: list[int] = []
        census.add_log(node, read_access_log(path, bad_lines.append))
        if bad_lines:
            say(f"{path}:{bad_lines[0]}: not a log line; {len(bad_lines):,} such were skipped", err=True)
    if not (rows := census.rows()):
        say("reelmesh: no video has been requested yet, so nothing was written", err=True)
        raise typer.Exit(1)
    emit(encode_csv(DEMAND_COLUMNS, rows), out)
    videos, traffic = {video for _, video, _, _ in rows}, sum(size * count for _, _, size, count in rows)
    say(f"{len(videos):,} videos, {format_size(traffic)} sent", err=out is None)


def apply(
    context: typer.Context,
    plan: common.PlanFile,
    admin: Annotated[list[str], _ADMIN],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would move.")] = False,
) -> None:
    """Send a plan to the nodes. None is changed unless all accept it."""
    nodes: NodeAccess = context.obj
    parsed, urls = read_plan(plan), _distinct(admin)
    data = encode_plan(parsed)
    answers, failures = _send(nodes, urls, data, dry_run=True)
    if failures:
        _fail(failures, "no node was changed")
    if not dry_run:
        answers, failures = _send(nodes, urls, data, dry_run=False)
    for answer in answers:
        say(str(answer))
    if failures:
        _fail(failures, f"{len(answers)} of {len(urls)} nodes have the new plan; apply it again for the rest")
    if left_out := sorted(parsed.placement.keys() - {answer.node for answer in answers}):
        say(f"in the plan, but not among --admin: {', '.join(left_out)}", err=True)
    total = format_size(sum(answer.add_bytes for answer in answers))
    say(f"dry run: {total} would be fetched" if dry_run else f"applied: {total} to fetch")


def _send(nodes: NodeAccess, urls: list[str], plan: bytes, dry_run: bool) -> tuple[list[_Answer], list[str]]:
    answers, failures = [], []
    for url in urls:
        try:
            answers.append(msgspec.convert(nodes.send_plan(url, plan, dry_run), _Answer))
        except NodeError as error:
            failures.append(str(error))
        except msgspec.ValidationError as error:
            failures.append(f"{url}: not a node's answer: {error}")
    return answers, failures


def _fail(failures: list[str], outcome: str) -> None:
    for line in (*failures, outcome):
        say(f"reelmesh: {line}", err=True)
    raise typer.Exit(1)


def _distinct(urls: list[str]) -> list[str]:
    return list(dict.fromkeys(url.rstrip("/") for url in urls))


def _parse_logs(flags: list[str]) -> dict[Path, str]:
    logs: dict[Path, str] = {}
    for flag in flags:
        node, _, file = flag.partition("=")
        if not node.strip() or not file:
            raise InputError(f"--log: {flag!r} is not NODE=FILE")
        # A shell leaves the tilde in a=~/access.log alone.
        if (path := Path(file).expanduser()).resolve() in {known.resolve() for known in logs}:
            raise InputError(f"--log: {file} is given twice")
        logs[path] = node.strip()
    return logs

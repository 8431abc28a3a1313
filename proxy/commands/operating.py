"""The commands that talk to a running node."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from planner.model.files import InputError
from planner.model.units import format_size
from proxy.commands.admin_client import TOKEN_VARIABLE, AdminClient
from proxy.commands.failure import Failure
from proxy.commands.status_text import status_text

DEFAULT_ADMIN = "http://127.0.0.1:9180"

AdminUrl = Annotated[
    str, typer.Option(envvar="REELMESH_ADMIN", metavar="URL", help="The node's admin listener.")
]
TokenFile = Annotated[
    Path | None, typer.Option(envvar=TOKEN_VARIABLE, metavar="FILE", help="Its token, if it has one.")
]


def status(
    admin: AdminUrl = DEFAULT_ADMIN,
    token_file: TokenFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show what a node holds and has served."""
    report = AdminClient(admin, token_file).json("GET", "/status")
    if not isinstance(report, dict) or "cache" not in report:
        raise Failure(f"{admin} is not a node's admin listener")
    print(json.dumps(report, indent=2) if as_json else status_text(report))


def purge(
    url: Annotated[
        str | None, typer.Argument(help="One URL or path, with all its variants and slices.")
    ] = None,
    prefix: Annotated[str | None, typer.Option(metavar="PATH", help="All that begins with this.")] = None,
    video: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A whole video, by its name or the URL of any of its files."),
    ] = None,
    admin: AdminUrl = DEFAULT_ADMIN,
    token_file: TokenFile = None,
) -> None:
    """Remove copies from the cache."""
    given = {name: value for name, value in {"url": url, "prefix": prefix, "video": video}.items() if value}
    if len(given) != 1:
        raise InputError("purge takes one of: a URL, --prefix PATH, --video URL")
    removed = AdminClient(admin, token_file).json("POST", "/purge", json.dumps(given).encode())["removed"]
    print(f"Removed {removed:,} file{'' if removed == 1 else 's'}.")


def warm(
    url: Annotated[str, typer.Argument(help="The URL or path of a manifest, or of one file.")],
    admin: AdminUrl = DEFAULT_ADMIN,
    token_file: TokenFile = None,
) -> None:
    """Fetch a whole video into the cache."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    state = None
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
    ) as progress:
        bar = progress.add_task("Warming", total=None)
        for state in AdminClient(admin, token_file).json_lines("/warm", json.dumps({"url": url}).encode()):
            progress.update(bar, total=state["files"], completed=state["done"])
    if state is None or state["done"] < state["files"]:
        raise Failure("the node stopped before it had finished")
    print(
        f"Warmed {state['done'] - state['failed']:,} files, {format_size(state['bytes'])}; "
        f"{state['already_held']:,} were there already."
    )
    for error in state["errors"]:
        print(error, file=sys.stderr)
    if state["failed"]:
        raise Failure(f"{state['failed']:,} of {state['files']:,} files could not be cached")

"""The `reelmesh` command."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from planner.model.files import InputError
from proxy.commands import installing, operating, running, signing
from proxy.commands.failure import Failure

_PLANNERS = {
    "plan": "Work out placements and traffic splits, and hand them to the nodes.",
    "simulate": "Show what a topology, a cache size or a policy would save.",
}


def main() -> None:
    try:
        _app(next(iter(sys.argv[1:]), ""))(prog_name="reelmesh")
    except (InputError, Failure) as error:
        print(f"reelmesh: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _app(command: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, rich_markup_mode=None
    )
    app.callback()(_reelmesh)
    for function in (
        running.demo,
        running.serve,
        running.check,
        installing.init,
        operating.status,
        operating.purge,
        operating.warm,
        signing.sign,
    ):
        app.command()(function)
    for name, summary in _PLANNERS.items():
        app.add_typer(_planner(name) if name == command else typer.Typer(), name=name, help=summary)
    return app


def _planner(name: str) -> typer.Typer:
    """Imported only when it is asked for, so that a daemon never loads a solver."""
    if name == "simulate":
        from planner.simulation.cli import simulate_app

        return simulate_app
    from planner.cli import plan_commands
    from proxy.commands.node_access import HttpNodeAccess

    return plan_commands(HttpNodeAccess())


def _show_version(asked: bool) -> None:
    if asked:
        print(f"reelmesh {version('reelmesh')}")
        raise typer.Exit


def _reelmesh(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A caching HTTP proxy for HLS, DASH and MP4."""

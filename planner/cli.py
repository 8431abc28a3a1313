"""`reelmesh plan`. Whoever mounts it supplies the network, and turns InputError into exit status 2."""

import typer

from planner.commands import publishing, solving
from planner.commands.common import NodeError
from planner.commands.nodes import NodeAccess, apply, collect

__all__ = ["NodeAccess", "NodeError", "plan_commands"]


def plan_commands(nodes: NodeAccess) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    @app.callback()
    def plan(context: typer.Context) -> None:
        """Work out placements and traffic splits, and hand them to the nodes."""
        context.obj = nodes

    for command in (collect, solving.place, solving.route, apply, publishing.export, publishing.report):
        app.command()(command)
    return app

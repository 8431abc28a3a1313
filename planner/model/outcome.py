"""How a solver reports on its way, and how it can end without a plan."""

from collections.abc import Callable

Progress = Callable[[str], None]
"""Called with a line for the user after each step of a long run."""


class NoFeasiblePlan(Exception):
    """No plan meets the constraints. The message says which one fails, and by how much."""


class InvalidPlan(Exception):
    """A plan breaks a constraint or misstates its value."""


class SolverFailed(Exception):
    """HiGHS or the Dask cluster gave no usable answer."""


def quiet(line: str) -> None:
    """The `Progress` that shows nothing."""


def relative_gap(value: float, bound: float) -> float:
    """How far the value may be from the optimum, as a share of the larger of the two."""
    return abs(value - bound) / max(abs(value), abs(bound)) if value != bound else 0.0

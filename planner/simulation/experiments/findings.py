"""What an experiment yields."""

from collections.abc import Iterable
from typing import NamedTuple

from planner.simulation.plots import Panel


class Claim(NamedTuple):
    claim: str
    paper: str
    ours: str


class Findings(NamedTuple):
    claims: list[Claim]
    panels: list[Panel]


def span(values: Iterable[float], form: str = ".1%") -> str:
    """Such as `1.0% to 3.0%`, or one figure if both ends read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))


def ratios(values: Iterable[float], others: Iterable[float]) -> list[float]:
    return [value / other for value, other in zip(values, others, strict=True)]

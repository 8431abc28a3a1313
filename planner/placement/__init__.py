"""Which cache keeps which video."""

from planner.placement.methods import Method, place
from planner.placement.problem import Objective
from planner.placement.validate import validate_placement

__all__ = ["Method", "Objective", "place", "validate_placement"]

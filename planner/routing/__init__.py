"""Which source serves which request, and along which paths."""

from planner.routing.methods import Method, Objective, route
from planner.routing.validate import validate_routing

__all__ = ["Method", "Objective", "route", "validate_routing"]

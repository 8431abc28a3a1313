"""A plan's figures in words."""

from planner.model.plan import Plan, Routing
from planner.model.units import format_rate, format_size


def planned_bytes(plan: Plan, node: str) -> int | None:
    """None if the plan does not give the size of every video there."""
    videos = plan.placement.get(node, {})
    if not videos.keys() <= plan.sizes.keys():
        return None
    return round(sum(plan.sizes[video] * fraction for video, fraction in videos.items()))


def format_value(objective: str | None, value: float) -> str:
    if objective == "utilization":
        return f"{value:.2%}"
    return format_size(value) if objective == "hits" else f"{value:.6g}"


def describe(stage: Plan | Routing) -> str:
    """Such as `cost 1.2e+12 by best; bound 1.19e+12, gap 0.8%`."""
    if stage.value is None:
        return "no value stated"
    text = f"{stage.objective or 'value'} {format_value(stage.objective, stage.value)}"
    if stage.method:
        text += f" by {stage.method}"
    if stage.bound is not None:
        text += f"; bound {format_value(stage.objective, stage.bound)}"
    if stage.gap is not None:
        text += f", gap {stage.gap:.4%}"
    if isinstance(stage, Plan) and stage.alpha is not None:
        text += f"; α {stage.alpha:.3f}"
    if isinstance(stage, Plan) and stage.moved_bytes is not None:
        text += f"; {format_size(stage.moved_bytes)} to move"
    return text


def overloads(routing: Routing) -> list[str]:
    """A line for each link that is past its capacity, the worst first."""
    return [
        f"{load.ends[0]} → {load.ends[1]} is overloaded: {format_rate(load.rate)}, {load.utilization:.1%}"
        for load in sorted(routing.loads, key=lambda load: -load.utilization)
        if load.utilization > 1 + 1e-6
    ]

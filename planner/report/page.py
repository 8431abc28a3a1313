"""A plan as one HTML page that needs no script and loads nothing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

from planner.model.demand import Demand
from planner.model.files import InputError
from planner.model.outcome import Progress, quiet
from planner.model.plan import Plan, Routing
from planner.model.topology import Topology
from planner.model.units import format_rate, format_size
from planner.report import plots
from planner.report.baselines import Baselines, placement_baselines, routing_baseline
from planner.report.summary import describe, format_value, overloads, planned_bytes

_BUSIEST_LINKS = 15
_HEAD = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>Reelmesh plan</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; }
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; }
svg { width: 100%; height: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #e6e8eb; text-align: right; }
th:first-child, td:first-child { text-align: left; }
</style>
<h1>Reelmesh plan</h1>
"""


def to_html(
    plan: Plan, topology: Topology, demand: Demand | None = None, progress: Progress = quiet
) -> bytes:
    """With the demand, the page also has the placement's baselines and its copies against popularity."""
    flows = plan.routing.flows if plan.routing else []
    named = {*plan.placement, *(hop for flow in flows for hop in flow.path)}
    if unknown := sorted(named - topology.nodes.keys()):
        raise InputError(f"the plan has a node {unknown[0]!r}, which the topology lacks")
    sections = [*_placement(plan, topology, demand, progress), *_network(plan, topology)]
    return (_HEAD + "\n".join(sections) + "\n</html>\n").encode()


def _placement(plan: Plan, topology: Topology, demand: Demand | None, progress: Progress) -> Iterator[str]:
    baselines = placement_baselines(plan, topology, demand, progress) if demand else Baselines()
    yield f"<h2>Placement</h2><p>{escape(describe(plan))}. No placement can beat the bound.</p>"
    yield _comparison(plan, baselines.values)
    if demand:
        yield "<h2>Copies against popularity</h2>" + plots.replicas(plan, demand)
    else:
        yield "<p>Give --demand to see the baselines, and copies against popularity.</p>"
    if curves := baselines.curves | ({plan.method or "plan": plan.alpha_curve} if plan.alpha_curve else {}):
        yield "<h2>H(α)</h2><p>Each curve ends where the rest of the library no longer fits.</p>"
        yield plots.alpha_curves(curves, plan.bound)
    rows = []
    for name, videos in plan.placement.items():
        kept, storage = planned_bytes(plan, name), topology.nodes[name].storage
        parts = sum(0 < fraction < 1 for fraction in videos.values())
        size = "unknown" if kept is None else format_size(kept)
        rows.append((name, f"{len(videos):,}", f"{parts:,}", size, format_size(storage)))
    yield "<h2>Caches</h2>" + _table(("Node", "Videos", "Of them in part", "Planned", "Storage"), rows)


def _network(plan: Plan, topology: Topology) -> Iterator[str]:
    yield "<h2>Network</h2>" + plots.topology_map(topology, plan)
    if (routing := plan.routing) is None:
        yield "<p>The plan has no routing, so no loads are shown.</p>"
        return
    overloaded = len(overloads(routing)) or "none"
    yield f"<h2>Routing</h2><p>{escape(describe(routing))}. Links past their capacity: {overloaded}.</p>"
    yield _comparison(routing, routing_baseline(plan, routing, topology))
    busiest = sorted(routing.loads, key=lambda load: (-load.utilization, -load.rate))[:_BUSIEST_LINKS]
    rows = [
        (
            " → ".join(load.ends),
            format_rate(load.rate),
            f"{load.utilization:.1%}" if load.capacity else "no limit",
        )
        for load in busiest
    ]
    yield "<h2>Busiest links</h2>" + _table(("Link", "Load", "Utilization"), rows)


def _comparison(stage: Plan | Routing, baselines: Mapping[str, float]) -> str:
    if stage.value is None or not baselines:
        return ""
    rows = []
    for method, value in baselines.items():
        change = stage.value / value - 1 if value else 0.0
        verdict = (
            f"{abs(change):.2%} {'more' if change > 0 else 'less'}" if abs(change) >= 5e-5 else "the same"
        )
        rows.append(
            (method, format_value(stage.objective, value), verdict if value or not stage.value else "more")
        )
    return _table(("Baseline", (stage.objective or "value").capitalize(), "This plan has"), rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>\n" for row in rows)
    return f"<table><tr>{head}</tr>\n{body}</table>"

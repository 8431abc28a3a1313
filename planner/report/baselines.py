"""What simpler methods would achieve on a plan's own input."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

from planner.model.demand import Demand, Requests
from planner.model.outcome import NoFeasiblePlan, Progress
from planner.model.plan import Plan, Routing
from planner.model.topology import Topology
from planner.placement.alone import inter_level, selfish
from planner.placement.coverage import check_room
from planner.placement.local import take_turns
from planner.placement.problem import build_problem
from planner.placement.reservation import reserve
from planner.placement.value import cost_alone, value_of
from planner.routing.network import Network, build_sinks, shortest_flows


@dataclass
class Baselines:
    values: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """H(α), by method."""


def placement_baselines(plan: Plan, topology: Topology, demand: Demand, progress: Progress) -> Baselines:
    found = Baselines()
    if plan.objective == "cost":
        problem = build_problem(topology, demand, "cost")
        found.values = {
            "no caches": cost_alone(problem, problem.nothing_held()),
            "selfish": cost_alone(problem, selfish(problem)),
            "inter-level": value_of(problem, inter_level(problem, topology)),
            "local-greedy": value_of(problem, take_turns(problem, problem.nothing_held(), progress=progress)),
        }
    elif plan.objective == "hits":
        problem = build_problem(topology, demand, "hits", 1 if plan.cover is None else plan.cover)
        for method in ("irs", "srs"):
            with suppress(NoFeasiblePlan):
                check_room(problem, None)
                curve = reserve(problem, system_wide=method == "srs", progress=progress).curve
                found.curves[method], found.values[method] = curve, max(hits for _, hits in curve)
    return found


def routing_baseline(plan: Plan, routing: Routing, topology: Topology) -> dict[str, float]:
    """Shortest paths, for the requests that the plan's flows serve."""
    rates: defaultdict[tuple[str, str], float] = defaultdict(float)
    for flow in routing.flows:
        if (lacking := 1 - plan.placement.get(flow.node, {}).get(flow.video, 0)) > 0:
            rates[flow.node, flow.video] += flow.rate / lacking
    if not rates:
        return {}
    network = Network(topology)
    requests = Requests.from_rows((*request, rate) for request, rate in rates.items())
    flows = shortest_flows(build_sinks(network, topology, plan.placement, requests), network.cost)
    measure = network.total_cost if routing.objective == "cost" else network.utilization
    return {"shortest-path": measure(flows)}

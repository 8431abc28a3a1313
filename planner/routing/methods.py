"""`route`: from a placement and request rates to checked flows and splitting tables."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, get_args

from planner.model.demand import Requests
from planner.model.files import InputError
from planner.model.outcome import Progress, quiet, relative_gap
from planner.model.plan import Flow, Load, Placement, Routing
from planner.model.topology import Topology
from planner.routing import exact, fptas
from planner.routing.network import Network, Sink, build_sinks, shortest_flows
from planner.routing.paths import flows_of, rates_by_path, splitting_tables
from planner.routing.solution import Solution
from planner.routing.validate import validate_routing

Objective = Literal["utilization", "cost"]
Method = Literal["fptas", "lp", "shortest-path"]


def route(
    topology: Topology,
    placement: Placement,
    requests: Requests,
    objective: Objective = "utilization",
    method: Method = "fptas",
    *,
    omega: float = 0.05,
    progress: Progress = quiet,
) -> Routing:
    """Choose the sources and paths for what each node requests and does not hold itself.

    A node that holds a fraction of a video sends at most that fraction of a request. `utilization` is the
    largest load / capacity of any link. `cost` is Σ load × cost, with no link past its capacity.

    `fptas` is within 1 + `omega` of its bound, and `lp` is exact. `shortest-path` is the baseline: the
    cheapest source and path, whatever the capacities.

    Raises InputError for input that does not fit together, and NoFeasiblePlan.
    """
    if objective not in get_args(Objective) or method not in get_args(Method):
        raise InputError(f"there is no routing for {objective!r} by {method!r}")
    if not 1e-4 <= omega <= 1:
        raise InputError(f"--omega must be from 0.0001 to 1, not {omega:g}; --method lp is exact")
    if objective == "utilization" and all(link.capacity == math.inf for link in topology.links):
        raise InputError("no link in the topology has a capacity, so there is no utilization to lower")
    network = Network(topology)
    sinks = build_sinks(network, topology, placement, requests)
    solution = _solve(network, sinks, objective, method, omega, progress)
    flows = []
    for done, (sink, load) in enumerate(zip(sinks, solution.flows, strict=True), start=1):
        flows += flows_of(network, sink, load)
        progress(f"paths for {done} of {len(sinks)} nodes")
    loads = _loads(topology, flows)
    if objective == "utilization":
        value = max((load.utilization for load in loads), default=0.0)
    else:
        value = math.fsum(load.rate * topology.neighbours[load.ends[0]][load.ends[1]].cost for load in loads)
    # An optimal routing can beat its bound in the last digits.
    bound = value if value < solution.bound <= value * (1 + 1e-7) else solution.bound
    routing = Routing(
        objective=objective,
        value=value,
        bound=bound,
        gap=relative_gap(value, bound),
        method=method,
        flows=flows,
        splits=splitting_tables(flows),
        loads=loads,
    )
    validate_routing(routing, topology, placement, requests)
    return routing


def _solve(
    network: Network,
    sinks: Sequence[Sink],
    objective: Objective,
    method: Method,
    omega: float,
    progress: Progress,
) -> Solution:
    cheapest = shortest_flows(sinks, network.cost)
    if objective == "cost":
        if method == "shortest-path" or network.utilization(cheapest) <= 1:
            return Solution(cheapest, network.total_cost(cheapest))
        if method == "lp":
            return exact.least_cost(network, sinks, progress)
        return fptas.least_cost(network, sinks, omega, progress)
    if network.utilization(cheapest) == 0:
        return Solution(cheapest, 0.0)
    if method == "lp":
        return exact.least_utilization(network, sinks, progress)
    near_best = fptas.least_utilization(network, sinks, omega, progress)
    return near_best if method == "fptas" else Solution(cheapest, near_best.bound)


def _loads(topology: Topology, flows: Sequence[Flow]) -> list[Load]:
    rates: defaultdict[tuple[str, str], float] = defaultdict(float)
    for path, rate in rates_by_path(flows).items():
        for ends in itertools.pairwise(path):
            rates[ends] += rate
    capacities = {ends: topology.capacity(*ends) for ends in rates}
    return [
        Load(ends, rate, capacities[ends] if capacities[ends] < math.inf else None)
        for ends, rate in sorted(rates.items())
    ]

import itertools
import os

import numpy as np
import pytest
from msgspec import structs

from planner.model.demand import Demand, Requests
from planner.model.files import InputError
from planner.model.outcome import InvalidPlan, NoFeasiblePlan
from planner.model.plan import Flow, Split
from planner.model.topology import Link, Node, Topology
from planner.routing import route, validate_routing
from planner.routing.network import Network, build_sinks
from planner.routing.paths import flows_of
from tests.support.planning import random_routing, routing_lp

DIAMOND = Topology(
    [Node("s", storage=9), Node("x"), Node("y"), Node("t", storage=9)],
    [Link(("s", "x"), 30), Link(("x", "t"), 30), Link(("s", "y"), 10, cost=5), Link(("y", "t"), 10)],
)
AT_S = {"s": {"/v/": 1.0}}


def wanting(rate):
    return Requests.from_rows([("t", "/v/", rate)])


@pytest.mark.parametrize("seed", range(12 * int(os.environ.get("PLANNER_SEED_FACTOR", 1))))
@pytest.mark.parametrize("objective", ["utilization", "cost"])
def test_against_the_arc_flow_lp(seed, objective):
    problem = random_routing(seed, nodes=4 + seed % 3)
    optimum, omega = routing_lp(*problem, objective), (0.05, 0.2, 0.02)[seed % 3]
    for method, slack in (("lp", 1e-6), ("fptas", omega)):
        if optimum is None:
            with pytest.raises(NoFeasiblePlan, match="cannot carry"):
                route(*problem, objective, method, omega=omega)
            continue
        routing = route(*problem, objective, method, omega=omega)
        assert routing.bound <= optimum * (1 + 1e-7) + 1e-12
        assert optimum * (1 - 1e-7) <= routing.value <= routing.bound * (1 + slack) + 1e-12


def test_least_utilization_splits_by_capacity():
    routing = route(DIAMOND, AT_S, wanting(20), "utilization", "lp")
    assert routing.value == pytest.approx(0.5)
    assert {flow.path: flow.rate for flow in routing.flows} == pytest.approx(
        {("s", "x", "t"): 15, ("s", "y", "t"): 5}
    )
    at_s = {split.next_hop: split.fraction for split in routing.splits if split.at == "s"}
    assert at_s == pytest.approx({"x": 0.75, "y": 0.25})


@pytest.mark.parametrize("method", ["fptas", "lp"])
def test_links_that_are_exactly_full_are_still_feasible(method):
    assert route(DIAMOND, AT_S, wanting(40), "cost", method).value == pytest.approx(30 * 2 + 10 * 6)
    with pytest.raises(NoFeasiblePlan, match=r"at least 100\.\d\d%"):
        route(DIAMOND, AT_S, wanting(40.1), "cost", method)


def test_the_baseline_overloads_and_says_so():
    routing = route(DIAMOND, AT_S, wanting(60), "cost", "shortest-path")
    assert routing.flows == [Flow("t", "/v/", ("s", "x", "t"), 60)]
    assert [load.utilization for load in routing.loads] == [2, 2]


def test_a_fraction_serves_only_its_share():
    placement = {"t": {"/v/": 0.25}, "x": {"/v/": 0.5}, "s": {"/v/": 1.0}}
    flows = route(DIAMOND, placement, wanting(8), "cost").flows
    assert {flow.path: flow.rate for flow in flows} == pytest.approx({("x", "t"): 4, ("s", "x", "t"): 2})


def test_what_a_node_holds_needs_no_route():
    routing = route(DIAMOND, {"t": {"/v/": 1.0}}, wanting(8))
    assert (routing.value, routing.bound, routing.flows, routing.splits) == (0, 0, [], [])


def test_rates_come_from_unserved_demand():
    demand = Demand.from_rows([("t", "/v/", 100, 3), ("s", "/v/", 100, 50)])
    assert route(DIAMOND, AT_S, demand.spread_over(600), "cost").flows == [
        Flow("t", "/v/", ("s", "x", "t"), 4)
    ]


def test_loops_between_paths_are_cancelled():
    topology = Topology(map(Node, "abt"), [Link(ends) for ends in itertools.combinations("abt", 2)])
    network, placement = Network(topology), {"a": {"/1/": 1.0}, "b": {"/2/": 1.0}}
    (sink,) = build_sinks(
        network, topology, placement, Requests.from_rows([("t", "/1/", 3), ("t", "/2/", 2)])
    )
    crossing = {("a", "b"): 3, ("b", "t"): 3, ("b", "a"): 2, ("a", "t"): 2}
    load = np.array(
        [crossing.get((network.names[tail], network.names[head]), 0.0) for tail, head in network.ends]
    )
    paths = {flow.path: flow.rate for flow in flows_of(network, sink, load)}
    assert paths == pytest.approx({("a", "t"): 2, ("a", "b", "t"): 1, ("b", "t"): 2})


def test_few_requests_are_split():
    topology, placement, requests = random_routing(1, nodes=4, videos=200)
    whole = {node: dict.fromkeys(videos, 1.0) for node, videos in placement.items()}
    flows = route(topology, whole, requests).flows
    assert len(flows) <= 1.1 * len({(flow.node, flow.video) for flow in flows})


@pytest.mark.parametrize(
    ("placement", "options", "message"),
    [
        ({"s": {"/v/": 0.5}}, {}, "'t' is cut off from every source of all of '/v/'"),
        ({"z": {}}, {}, "a node 'z', which the topology lacks"),
        (AT_S, {"omega": 0}, "--omega must be"),
        (AT_S, {"omega": float("nan")}, "--omega must be"),
    ],
)
def test_bad_input(placement, options, message):
    with pytest.raises(InputError, match=message):
        route(DIAMOND, placement, wanting(1), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": [Flow("t", "/v/", ("s", "x", "t"), 19)]}, "needs 20 bps"),
        ({"flows": [Flow("t", "/v/", ("x", "t"), 20)]}, "than it holds"),
        ({"flows": [Flow("t", "/v/", ("s", "t"), 20)]}, "needs a link"),
        ({"flows": [Flow("t", "/v/", ("s", "x"), 20)]}, "serves no request"),
        ({"splits": []}, "the splitting tables put 0"),
        ({"splits": [Split("s", "t", "x", 1), Split("x", "t", "s", 1)]}, "loop"),
        ({"splits": [Split("s", "t", "x", 0.5), Split("x", "t", "t", 1)]}, "do not add up"),
        ({"value": 39.0}, "achieves 40"),
        ({"bound": 41.0}, "better than its bound"),
        (
            {
                "flows": [Flow("t", "/v/", ("s", "y", "t"), 20)],
                "splits": [Split("s", "t", "y", 1), Split("y", "t", "t", 1)],
                "loads": [],
            },
            "200.00% of its capacity",
        ),
    ],
)
def test_the_validator_catches(change, message):
    routing = structs.replace(route(DIAMOND, AT_S, wanting(20), "cost"), **change)
    with pytest.raises(InvalidPlan, match=message):
        validate_routing(routing, DIAMOND, AT_S, wanting(20))

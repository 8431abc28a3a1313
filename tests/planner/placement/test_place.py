import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from planner.model.demand import Demand
from planner.model.files import InputError
from planner.model.outcome import InvalidPlan, NoFeasiblePlan
from planner.model.plan import Plan
from planner.model.topology import Link, Node, Topology
from planner.placement import place, validate_placement
from planner.placement.knapsack import packings, ranked, take_in_order
from tests.support.planning import random_problem

TWO = Topology([Node("a", storage=10), Node("b", storage=10)])
ROWS = [("a", "/x/", 10, 5), ("b", "/x/", 10, 4), ("a", "/y/", 6, 1), ("b", "/z/", 4, 2)]
DEMAND = Demand.from_rows(ROWS)
TOO_MUCH = Demand.from_rows([*ROWS, ("b", "/w/", 5, 0.5)])


def test_a_plan_by_hand():
    plan = place(TWO, DEMAND, objective="hits")
    assert plan.placement == {"a": {"/x/": 1}, "b": {"/y/": 1, "/z/": 1}}
    assert (plan.value, plan.sizes) == (58, {"/x/": 10, "/y/": 6, "/z/": 4})
    assert place(TWO, DEMAND).value == 40 + 6


def test_selfish_asks_only_the_origin():
    demand = Demand.from_rows([("a", "/x/", 10, 5), ("b", "/y/", 10, 4), ("b", "/x/", 10, 1)])
    assert place(TWO, demand, "selfish").value == 10 * 1 * 10


def test_a_parent_keeps_what_its_children_miss():
    nodes = [Node("a", storage=1, parent="p"), Node("b", storage=1, parent="p"), Node("p", storage=1)]
    demand = Demand.from_rows(
        (node, video, 1, count) for node in "ab" for video, count in (("/x/", 9), ("/y/", 2), ("/z/", 1))
    )
    assert place(Topology(nodes), demand, "inter-level").placement == {
        "a": {"/x/": 1},
        "b": {"/x/": 1},
        "p": {"/y/": 1},
    }


def test_system_reservation_favours_the_busy_node():
    topology = Topology([Node("busy", storage=20), Node("idle", storage=20)])
    rows = [("busy", f"/v{v}/", 1, 100 - v) for v in range(30)] + [
        ("idle", f"/v{v}/", 1, 1 / (v + 1)) for v in range(30)
    ]
    plan = place(topology, Demand.from_rows(rows), "srs")
    assert set(plan.placement["busy"]) == {f"/v{v}/" for v in range(20)}
    assert plan.gap < 1e-4


@pytest.mark.parametrize("method", ["best", "srs", "irs"])
def test_a_library_that_does_not_fit(method):
    with pytest.raises(
        NoFeasiblePlan, match=r"needs 25 B and the caches hold 20 B: 5 B too little.*--cover 80%"
    ):
        place(TWO, TOO_MUCH, method, "hits")
    plan = place(TWO, TOO_MUCH, method, "hits", cover=0.8)
    assert ({*plan.placement["a"], *plan.placement["b"]}, plan.cover) == ({"/x/", "/y/", "/z/"}, 0.8)


@pytest.mark.parametrize(
    ("sizes", "message"), [((11, 1), "'/0/' is 1 B too large"), ((6, 6, 6), "though their sum fits: 6 B")]
)
@pytest.mark.parametrize("method", ["best", "srs"])
def test_videos_that_cannot_be_packed(sizes, message, method):
    demand = Demand.from_rows(("a", f"/{index}/", size, 1) for index, size in enumerate(sizes))
    with pytest.raises(NoFeasiblePlan, match=message):
        place(TWO, demand, method, "hits")


@pytest.mark.parametrize("method", ["best", "srs"])
def test_a_library_that_fits_to_the_byte(method):
    sizes = np.random.default_rng(0).integers(1, 50, (4, 60))
    topology = Topology(Node(f"n{node}", storage=int(row.sum())) for node, row in enumerate(sizes))
    demand = Demand.from_rows((f"n{v % 3}", f"/{v}/", size, v % 7) for v, size in enumerate(sizes.ravel()))
    assert len(place(topology, demand, method, "hits").sizes) == 240


def test_new_videos_need_a_budget_for_moves():
    old = Plan(placement={"a": {"/x/": 1}, "gone": {"/y/": 1}})
    with pytest.raises(NoFeasiblePlan, match="lacks 10 B of the required videos: 3 B more than --max-move"):
        place(TWO, DEMAND, objective="hits", old=old, max_move=7)
    assert place(TWO, DEMAND, objective="hits", old=old).moved_bytes == 10


def test_a_shrunken_cache_can_make_the_budget_too_small():
    old = Plan(placement={"a": {"/x/": 1, "/y/": 1, "/z/": 1}})
    with pytest.raises(NoFeasiblePlan, match="--max-move"):
        place(TWO, DEMAND, objective="hits", old=old, max_move=9)


@pytest.mark.parametrize(
    ("method", "objective"), [("best", "hits"), ("best", "cost"), ("fractional", None), ("srs", None)]
)
def test_demand_of_nothing(method, objective):
    plan = place(TWO, Demand.from_rows([("a", "/x/", 5, 0)]), method, objective)
    assert (plan.value, plan.bound, plan.gap) == (0, 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "srs", "objective": "cost"}, "srs is for hits, not cost"),
        ({"method": "magic"}, "no method 'magic'"),
        ({"cover": 0.5}, "--cover is for the objective hits"),
        ({"cover": 80, "objective": "hits"}, "from 0 to 1"),
        ({"max_move": 5}, "--max-move needs --from"),
    ],
)
def test_options_that_do_not_fit_together(options, message):
    with pytest.raises(InputError, match=message):
        place(TWO, DEMAND, **options)


@pytest.mark.parametrize("objective", ["hits", "cost"])
def test_a_node_that_is_cut_off(objective):
    topology = Topology([*TWO.nodes.values()], [Link(("a", "origin"))])
    with pytest.raises(InputError, match="'b' is cut off from every"):
        place(topology, DEMAND, objective=objective)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"placement": {"a": {"/x/": 1, "/z/": 1}, "b": {"/y/": 1}}}, "keeps 14 bytes and has room for 10"),
        ({"placement": {"a": {"/x/": 1}, "b": {"/y/": 1}}}, "no cache keeps '/z/'"),
        ({"placement": {"origin": {}}}, "no cache 'origin'"),
        ({"placement": {"a": {"/q/": 1}}}, "does not list"),
        ({"placement": {"a": {"/z/": 2}}}, "outside 0 to 1"),
        ({"value": 57}, "achieves 58"),
        ({"bound": 57}, "better than its bound"),
    ],
)
def test_the_validator_catches(change, message):
    plan = Plan(objective="hits", value=58, bound=60, placement={"a": {"/x/": 1}, "b": {"/y/": 1, "/z/": 1}})
    validate_placement(plan, TWO, DEMAND)
    with pytest.raises(InvalidPlan, match=message):
        validate_placement(structs.replace(plan, **change), TWO, DEMAND)
    with pytest.raises(InvalidPlan, match="moves 20 bytes"):
        validate_placement(plan, TWO, DEMAND, old={}, max_move=19)


@settings(max_examples=50)
@given(
    st.lists(st.tuples(st.integers(1, 20), st.integers(1, 20)), min_size=1, max_size=10), st.integers(0, 60)
)
def test_knapsack(items, room):
    sizes, worth = np.array(items, dtype=float).T
    order, gains = ranked(worth), sizes * worth
    expected, left = [], room
    for item in order:
        if sizes[item] <= left:
            expected.append(item)
            left -= sizes[item]
    assert take_in_order(order, (sizes, room)).tolist() == expected
    subsets = np.arange(2 ** len(items))[:, None] >> np.arange(len(items)) & 1
    optimum = (subsets @ gains)[subsets @ sizes <= room].max()
    found = packings(order, gains, (sizes, room))
    assert all(sizes[chosen].sum() <= room for chosen in found)
    assert optimum - gains.max() <= max(gains[chosen].sum() for chosen in found) <= optimum


def test_a_dask_cluster_gives_the_same_plan(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("planner.placement.problem.BLOCK_CELLS", 200)
    topology, demand = random_problem(0, 4, 40)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp", scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        remote = place(topology, demand, "fractional", scheduler=cluster.scheduler_address)
        assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert remote == place(topology, demand, "fractional")

import pytest

from planner.model.plan import Plan
from planner.model.topology import Link, Node, Topology
from planner.simulation.cluster import simulate
from planner.simulation.setups import Conditions, Setup
from planner.simulation.trace import Trace
from planner.simulation.workload import Workload

MB = 10**6
HIGH, LOW = 3_000_000, 800_000
MESH = Topology(Node(name, storage=10 * MB) for name in "abc")


def run(setup, requests, topology=MESH, plan=None, **conditions):
    """Each request is a time, a node, a video and perhaps a rung; a high rung's segment has 1 MB."""
    full = [(*request, HIGH)[:4] for request in requests]
    trace = Trace.of((*request, 0, MB if request[3] == HIGH else MB // 4) for request in full)
    return simulate(topology, trace, Setup.named(setup), Conditions(warm_up=0, **conditions), plan)


def megabytes(result):
    return result.origin_bytes / MB, result.peer_bytes / MB, result.backhaul_cost / MB


@pytest.mark.parametrize(
    ("setup", "expected"), [("independent", (3, 0, 30)), ("sharded", (1, 4, 14)), ("peers", (1, 2, 12))]
)
def test_one_segment_asked_for_twice_at_each_node(setup, expected):
    result = run(setup, [(10 * turn, node, "v") for turn, node in enumerate("abcabc")])
    assert megabytes(result) == expected
    assert (result.requests, result.hit_ratio) == (6, pytest.approx(1 - expected[0] / 6))


def test_independent_caches_are_lru():
    result = run("independent", [(time, "a", video) for time, video in enumerate("xyxzxy")], storage=2 * MB)
    assert (result.origin_bytes, result.local_hit_ratio) == (4 * MB, pytest.approx(2 / 6))


def test_a_crowd_at_every_node_causes_one_origin_fetch():
    result = run("peers", [(number / 1000, "abc"[number % 3], "live") for number in range(30)])
    assert (megabytes(result), result.merged) == ((1, 2, 12), 29)


def test_misses_with_a_choice_wait_for_their_round_and_merge_in_it():
    requests = [(0, "a", "v"), (10, "b", "v"), (20, "c", "v"), (20.1, "c", "v")]
    limited = Topology(MESH.nodes.values(), [Link(link.ends, 8e9, link.cost) for link in MESH.links])
    result = run("peers", requests, limited, round=0.5)
    assert (result.merged, result.peer_bytes, result.p95_delay) == (1, 2 * MB, pytest.approx(0.506))
    assert run("peers", requests, round=0.5).p95_delay < 0.5, "a miss waited though no link has a limit"


def test_a_hint_that_is_out_of_date_ends_at_the_origin():
    result = run("peers", [(0, "a", "v"), (10, "a", "w"), (10.5, "b", "v")], storage=MB)
    assert (result.wrong_hints, megabytes(result)) == (1, (3, 0, 30))


def test_transfers_queue_on_a_narrow_link():
    narrow = Topology([Node("a", storage=9 * MB), Node("o", origin=True)], [Link(("a", "o"), 8e6)])
    result = run("peers", [(0, "a", video) for video in "xyz"], narrow, origin_latency=0)
    assert (result.mean_delay, result.p95_delay, result.peak_utilization) == (2, 3, 0.3)


def test_linkshare_spares_a_narrow_link_that_nearest_floods():
    nodes = [Node("a", storage=1), Node("b", storage=MB), Node("c", storage=MB), Node("o", origin=True)]
    links = [Link(("a", "b"), 20e6, 1), Link(("a", "c"), 200e6, 2), *(Link((n, "o"), cost=10) for n in "abc")]
    requests = [(0, "b", "v"), (0, "c", "v"), *((2 + number / 3, "a", "v") for number in range(90))]
    delay = {
        rule: run(rule, requests, Topology(nodes, links)).mean_delay for rule in ("linkshare", "nearest")
    }
    assert delay["linkshare"] < delay["nearest"] / 4


def test_a_parent_fetches_for_its_children():
    nodes = [Node("p", storage=MB), Node("o", origin=True), *(Node(n, storage=1, parent="p") for n in "ab")]
    tree = Topology(nodes, [Link(("a", "p")), Link(("b", "p")), Link(("p", "o"), cost=5)])
    assert megabytes(run("local-greedy", [(0, "a", "v"), (10, "b", "v")], tree)) == (1, 2, 7)


def test_a_plan_is_there_from_the_start_and_stays():
    requests = [(0, "a", "other"), (10, "b", "v"), (20, "a", "v")]
    result = run("plan", requests, plan=Plan(placement={"a": {"v": 1.0}}), storage=MB)
    assert megabytes(result) == (1, 1, 11)


@pytest.mark.parametrize(
    ("setup", "cpu", "second", "transrated", "expected"),
    [
        ("transrating", 1, "a", 1, (1, 0, 10)),
        ("transrating", 1, "b", 1, (1, 0.25, 10.25)),
        ("transrating", 0, "b", 0, (1.25, 0, 12.5)),
        ("independent+transrating", 1, "b", 0, (1.25, 0, 12.5)),
    ],
)
def test_a_lower_rung_is_made_where_there_is_budget(setup, cpu, second, transrated, expected):
    result = run(setup, [(0, "a", "v"), (10, second, "v", LOW)], cpu=cpu)
    assert (result.transrated, megabytes(result)) == (transrated, expected)


def test_exact_first_takes_a_peers_copy_where_jccp_encodes():
    requests = [(0, "b", "v", LOW), (10, "a", "v"), (20, "a", "v", LOW)]
    assert [run(setup, requests).transrated for setup in ("transrating", "exact-first")] == [1, 0]


def test_a_made_segment_is_never_a_source():
    requests = [(0, "a", "v"), (10, "b", "v", 2 * LOW), (20, "a", "w"), (30, "b", "v", LOW)]
    assert run("transrating", requests, storage=MB).transrated == 1


def test_under_overload_transrating_keeps_to_its_budget():
    trace = Workload(videos=100, viewers=600, arrivals=2).trace("abc")
    result = simulate(MESH, trace, Setup.named("transrating"), Conditions(storage=200 * MB, cpu=0.2))
    assert result.cpu_cores == pytest.approx(3 * 0.2, rel=0.1)


@pytest.mark.parametrize("local_taste", [0, 0.7])
def test_local_greedy_beats_lru_with_peers_and_sharding(local_taste):
    topology = Topology(Node(name, storage=1) for name in "abcd")
    trace = Workload(videos=200, viewers=8000, segments=1, local_taste=local_taste).trace("abcd")
    conditions = Conditions(storage=trace.library_size() // 10)
    greedy, lru, sharded = (
        simulate(topology, trace, Setup.named(name), conditions)
        for name in ("local-greedy", "peers", "sharded")
    )
    assert greedy.origin_bytes < min(0.75 * lru.origin_bytes, sharded.origin_bytes)
    assert greedy.backhaul_cost < 0.85 * min(lru.backhaul_cost, sharded.backhaul_cost)

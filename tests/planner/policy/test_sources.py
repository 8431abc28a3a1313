from collections import Counter
from random import Random

import pytest

from planner.model.plan import Flow
from planner.model.topology import Link, Node, Topology
from planner.policy.links import LinkLoads
from planner.policy.sources import Miss, Selection, SourceSelector

ORIGIN = Node("o", origin=True)


def star(parent=None, **peers):
    """Each peer is given as the capacity and the cost of its link to `a`."""
    nodes = [Node("a", storage=1, parent=parent), ORIGIN, *(Node(name, storage=1) for name in peers)]
    links = [Link((name, "a"), *link) for name, link in peers.items()]
    return LinkLoads(Topology(nodes, [*links, Link(("o", "a"), cost=10)]), "a")


def selector(loads, rule=Selection.LINKSHARE, **options):
    return SourceSelector(rule, loads, Random(1), **options)


def firsts(chooser, miss, times):
    return Counter(chooser.rank(miss)[0] for _ in range(times))


@pytest.mark.parametrize("rule", Selection)
def test_the_origin_ends_every_list_and_useless_holders_are_left_out(rule):
    chooser = selector(star(b=(100, 1), dear=(100, 11)), rule)
    assert chooser.rank(Miss("k", [], 1)) == ["o"]
    assert chooser.rank(Miss("k", ["dear", "a", "stranger", "b"], 1)) == ["b", "o"]


def test_linkshare_leaves_a_loaded_link_and_nearest_does_not():
    loads = star(b=(100, 1), c=(100, 2))
    miss = Miss("k", "bc", 1)
    assert selector(loads).rank(miss) == ["b", "c", "o"]
    loads.report_background(("b", "a"), 70, now=0)
    assert selector(loads).rank(miss) == ["c", "b", "o"]
    assert selector(loads, Selection.NEAREST).rank(miss) == ["b", "c", "o"]


def test_linkshare_counts_its_own_choices_until_free_capacity_is_equal():
    assert firsts(selector(star(b=(100, 1), c=(120, 1))), Miss("k", "bc", 1), 60) == {"b": 20, "c": 40}


def test_a_free_link_can_be_congested_too():
    loads = star(b=(100, 0), c=(100, 1))
    assert selector(loads).rank(Miss("k", "bc", 1))[0] == "b"
    loads.report_background(("b", "a"), 50, now=0)
    assert selector(loads).rank(Miss("k", "bc", 1))[0] == "c"


def test_a_round_merges_misses_and_serves_those_with_least_choice_first():
    loads = star(b=(110, 1), c=(100, 1))
    misses = [Miss("free", "bc", 40), Miss("bound", "b", 40), Miss("bound", "b", 40)]
    assert selector(loads).rank_round(misses) == {"bound": ["b", "o"], "free": ["c", "b", "o"]}
    assert loads.load(("b", "a")) == 40


def test_only_a_miss_with_a_choice_waits_for_a_round():
    loads = star(b=(100, 1), c=(100, 1))
    waits = [selector(loads).needs_round(Miss("k", holders, 1)) for holders in ("", "b", "bx", "bc")]
    assert waits == [False, False, False, True]
    assert not selector(loads, Selection.NEAREST).needs_round(Miss("k", "bc", 1))


def test_the_reserve_rules_peers_out():
    loads = star(b=(100, 1))
    loads.report_background(("b", "a"), 85, now=0)
    assert selector(loads, reserve=0.2).rank(Miss("k", "b", 1)) == ["o"]
    assert selector(loads, reserve=0.1).rank(Miss("k", "b", 1)) == ["b", "o"]


def test_a_full_link_that_the_origin_needs_too_rules_nobody_out():
    nodes = [Node("a", storage=1), Node("b", storage=1), Node("router"), ORIGIN]
    loads = LinkLoads(Topology(nodes, [Link((name, "router"), 100) for name in "abo"]), "a")
    loads.report_background(("router", "a"), 99, now=0)
    assert selector(loads).rank(Miss("k", "b", 1)) == ["b", "o"]


def test_without_limits_equal_peers_share_the_work():
    loads = LinkLoads(Topology([Node(name, storage=1) for name in "abc"]), "a")
    assert 70 < firsts(selector(loads), Miss("k", "bc", 1), 200)["b"] < 130


def test_latency_follows_the_probes():
    chooser = selector(star(b=(100, 1), c=(100, 2)), Selection.LATENCY)
    chooser.observe_latency("b", 0.05)
    chooser.observe_latency("c", 0.02)
    assert chooser.rank(Miss("k", "bc", 1))[0] == "c"
    chooser.observe_latency("c", 0.5)
    assert chooser.rank(Miss("k", "bc", 1))[0] == "b"


def test_random_ignores_cost():
    assert (
        70 < firsts(selector(star(b=(9, 1), c=(9, 5)), Selection.RANDOM), Miss("k", "bc", 1), 200)["c"] < 130
    )


def test_a_plan_gives_the_proportions_and_nearest_does_the_rest():
    rates = {"b": 1, "c": 6, "o": 3}
    flows = [Flow("a", "/v/", (source, "a"), rate) for source, rate in rates.items()]
    flows.append(Flow("b", "/other/", ("c", "a", "b"), 9))
    chooser = selector(star(b=(100, 1), c=(100, 2)), Selection.PLAN, flows=flows)
    drawn = firsts(chooser, Miss("k", "bc", 1, "/v/"), 1000)
    assert {source: round(count / 100) for source, count in drawn.items()} == rates
    assert "c" not in firsts(chooser, Miss("k", "b", 1, "/v/"), 50)
    assert chooser.rank(Miss("k", "bc", 1, "/other/")) == ["b", "c", "o"]


def test_a_parent_is_asked_before_the_origin_even_without_a_copy():
    chooser = selector(star(parent="p", p=(100, 1), b=(100, 2)))
    assert chooser.rank(Miss("k", "b", 1)) == ["b", "p", "o"]
    assert chooser.rank(Miss("k", "bp", 1)) == ["p", "b", "o"]

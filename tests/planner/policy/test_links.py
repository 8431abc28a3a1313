import math

import pytest

from planner.model.topology import Link, Node, Topology
from planner.policy.links import LinkLoads, queueing_delay


@pytest.fixture
def loads():
    nodes = [Node(name, storage=1) for name in "abc"]
    return LinkLoads(Topology(nodes, [Link(("a", "b"), 100), Link(("b", "c"), 200)]), "a")


def test_the_delay_is_mm1_and_then_its_tangent():
    assert queueing_delay(50, 100) == 1 / 50
    assert queueing_delay(90, 100, gamma=0.9) == pytest.approx(1 / 10)
    assert queueing_delay(120, 100, gamma=0.9) == pytest.approx(1 / 10 + 30 / 100)


def test_a_load_is_reports_plus_background_plus_own_assignments(loads):
    loads.report("b", {"c": 10, "a": 7}, now=0)
    loads.report_background(("c", "b"), 20, now=0)
    loads.assign("c", 40)
    assert loads.utilization() == {("c", "b"): 70 / 200, ("b", "a"): 40 / 100, ("a", "b"): 7 / 100}


def test_a_report_replaces_the_last_and_only_our_own_ends_our_assignments(loads):
    loads.assign("b", 40)
    loads.report("c", {"a": 5}, now=0)
    loads.report("c", {"a": 3}, now=1)
    assert (loads.load(("b", "a")), loads.load(("a", "b"))) == (40, 3)
    loads.report("a", {"b": 25}, now=1)
    assert loads.load(("b", "a")) == 25


def test_old_reports_expire(loads):
    loads.report("b", {"c": 10}, now=0)
    loads.report_background(("c", "b"), 20, now=5)
    loads.expire(before=3)
    assert loads.load(("c", "b")) == 20


def test_nonsense_from_a_peer_is_ignored(loads):
    loads.report("b", {"c": math.nan, "a": -1, "stranger": 5}, now=0)
    loads.report("stranger", {"a": 5}, now=0)
    loads.report_background(("a", "b"), math.inf, now=0)
    loads.report_background(("a", "c"), 1, now=0)
    assert loads.utilization() == {}

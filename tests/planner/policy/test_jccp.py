from hypothesis import given
from hypothesis import strategies as st

from planner.policy.jccp import Holding, Order, Step, Way, rank_ways

ORIGIN = Step(Way.ORIGIN, None, 1)


def ways(*arguments, **options):
    return [(step.way, step.source) for step in rank_ways(1, *arguments, **options)]


def test_a_local_copy_needs_nothing_else():
    assert ways(Holding("a", [1, 2]), []) == ways(Holding("a", [], made=True), []) == [("local", "a")]


def test_the_papers_order_and_exact_first():
    here = Holding("a", [4, 2], spare=1)
    peers = [Holding("b", [3], spare=1), Holding("c", [1], cost=2), Holding("d", [1], cost=1)]
    local = Step(Way.LOCAL_TRANSRATE, "a", 2)
    copies = [Step(Way.PEER, "d", 1), Step(Way.PEER, "c", 1)]
    rest = [Step(Way.PEER_TRANSRATE, "b", 3), ORIGIN]
    assert rank_ways(1, here, peers) == [local, *copies, *rest]
    assert rank_ways(1, here, peers, order=Order.EXACT_FIRST) == [*copies, local, *rest]


def test_a_true_copy_comes_before_a_nearer_made_one():
    peers = [Holding("b", [], made=True, cost=1), Holding("c", [1], cost=2)]
    assert ways(Holding("a", []), peers) == [("peer", "c"), ("peer", "b"), ("origin", None)]


def test_whoever_has_more_spare_budget_encodes():
    there, here, origin = ("peer-transrate", "b"), ("peer-source-transrate", "b"), ("origin", None)

    def with_spare(own, peers):
        return ways(Holding("a", [], spare=own), [Holding("b", [2], spare=peers), Holding("c", [], spare=9)])

    assert with_spare(1, 2) == with_spare(1, 1) == [there, here, origin]
    assert with_spare(2, 1) == [here, there, origin]
    assert with_spare(0, 1) == [there, origin]
    assert with_spare(0, 0) == [origin]


def test_a_higher_rung_is_not_fetched_at_more_cost_than_the_origins_copy():
    peers = [Holding("b", [8], cost=2)]
    assert rank_ways(1, Holding("a", [], spare=1), peers, origin_cost=10) == [ORIGIN]


def test_a_job_that_would_be_late_is_not_offered():
    peers = [Holding("b", [2], spare=2)]
    found = ways(Holding("a", [9], spare=1), peers, in_time=lambda rung: rung < 9)
    assert found == [("peer-transrate", "b"), ("peer-source-transrate", "b"), ("origin", None)]


def test_an_added_rung_is_made_from_the_origins_then_by_an_idle_peer_then_after_a_wait():
    peers = [Holding("b", [], spare=1), Holding("c", [], spare=2)]
    from_origin, by_peer = Step(Way.ORIGIN_TRANSRATE, None, 3), Step(Way.PEER_TRANSRATE, "c", 3)
    found = rank_ways(1, Holding("a", [], spare=1), peers, origin_rung=3)
    assert found == [from_origin, by_peer, from_origin._replace(queue=True)]
    found = rank_ways(1, Holding("a", [3], spare=0), peers, origin_rung=3)
    assert found == [by_peer, Step(Way.LOCAL_TRANSRATE, "a", 3, queue=True)]


def holdings(name):
    return st.builds(
        Holding,
        st.just(name),
        st.sets(st.integers(1, 4)),
        st.booleans(),
        st.integers(-1, 2),
        st.integers(0, 3),
    )


@given(holdings("a"), st.tuples(holdings("b"), holdings("c")), st.sampled_from(Order))
def test_every_step_is_possible(here, peers, order):
    nodes = {holding.node: holding for holding in (here, *peers)}
    steps = rank_ways(2, here, peers, order=order)
    assert steps[-1].way in (Way.LOCAL, Way.ORIGIN)
    assert len(set(steps)) == len(steps)
    for step in steps:
        if "transrate" in step.way:
            assert step.rung == min(rung for rung in nodes[step.source].rungs if rung > 2)
            assert (nodes[step.source] if step.way is Way.PEER_TRANSRATE else here).spare > 0

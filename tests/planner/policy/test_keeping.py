import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.model.topology import Link, Node, Topology
from planner.policy.demand import DemandCounter, Segment, Views
from planner.policy.keeping import PLANNED, SAMPLE, Keeper, Keeping, make_room

CLIP = Segment("/clip/", "720p")
MESH = Topology([Node(name, storage=1) for name in "abcd"])


def keeper(topology, node, rule=Keeping.LOCAL_GREEDY, placement=None):
    """One request here, and three elsewhere."""
    demand = DemandCounter()
    demand.record(CLIP, 1, now=0)
    demand.hear([Views(CLIP.video, CLIP.rung, 3)], now=0)
    return Keeper(rule, topology, node, demand, placement)


def test_worth_is_the_papers_utility():
    assert keeper(MESH, "a").worth(CLIP, "", 0, stored=False) == 4 * 10 - 3 * 1
    assert keeper(MESH, "a").worth(CLIP, "b", 0, stored=False) == 1


def test_of_all_holders_exactly_one_guards_the_last_copy():
    for holders in ("ab", "bcd", "abcd"):
        worths = sorted(keeper(MESH, node).worth(CLIP, holders, 0, stored=True) for node in holders)
        assert worths == [1] * (len(holders) - 1) + [37]


def test_a_copy_far_away_leaves_more_to_save():
    nodes = [*(Node(name, storage=1) for name in "abc"), Node("o", origin=True)]
    links = [Link(("a", "b")), Link(("b", "c"), cost=5), *(Link((name, "o"), cost=10) for name in "abc")]
    line = keeper(Topology(nodes, links), "a")
    assert line.worth(CLIP, "c", 0, stored=False) == 6 + 3 * (4 + 0) / 2
    assert line.worth(CLIP, "b", 0, stored=False) == 1


def test_a_topology_without_an_origin_still_values_the_last_copy():
    pair = Topology([Node(name, storage=1) for name in "ab"], [Link(("a", "b"))])
    assert keeper(pair, "a").worth(CLIP, "", 0, stored=False) == 10 + 3 * 9


def test_levels_of_a_hierarchy_each_keep_what_they_are_asked_for():
    tree = Topology([Node("p", storage=1), *(Node(name, storage=1, parent="p") for name in "ab")])
    for node in "pa":
        assert keeper(tree, node).partners == set()
        assert keeper(tree, node).worth(CLIP, "pab", 0, stored=True) == 10


def test_planned_shares_are_pinned_and_do_not_overlap():
    placement = {"a": {"/clip/": 0.25}, "b": {"/clip/": 0.75}}
    a, b = (keeper(MESH, node, Keeping.LRU, placement) for node in "ab")
    segments = [Segment("/clip/", "720p", position, 400) for position in range(400)]
    worths = [(a.worth(s, "", 0, stored=True), b.worth(s, "", 0, stored=True)) for s in segments]
    assert set(worths) == {(PLANNED, None), (None, PLANNED)}
    assert 75 < worths.count((PLANNED, None)) < 125


def files(*worths):
    return [(number, 1, worth) for number, worth in enumerate(worths)]


def test_without_worths_it_is_lru():
    assert make_room(2, None, files(None, None, None)) == (True, [0, 1], [])
    assert make_room(0, 0.0, files(5)) == (True, [], [])


def test_the_least_worthy_goes_and_the_others_get_a_second_chance():
    assert make_room(1, 4, files(5, 2, 3)) == (True, [1], [0, 2])
    assert make_room(1, 2, files(5, 2, 3)) == (False, [], [0, 1, 2])
    assert make_room(2, 3, files(5, 2, 3)) == (False, [], [0, 1, 2])


def test_a_live_segment_displaces_anything_but_the_plan():
    assert make_room(1, None, files(PLANNED, 1e9)).evict == [1]
    assert not make_room(1, None, files(PLANNED, PLANNED)).store
    assert make_room(1, PLANNED, files(*[PLANNED] * 100, 7)).evict == [100]


@pytest.mark.parametrize(("worth", "looked_at"), [(9, SAMPLE), (0.1, 2)])
def test_only_a_few_files_are_looked_at(worth, looked_at):
    names = itertools.count()
    make_room(1, worth, ((name, 1, 1.0) for name in names))
    assert next(names) == looked_at


WORTHS = st.sampled_from([None, 0.0, 1.0, 2.0, 50.0, PLANNED])


@given(st.integers(1, 30), WORTHS, st.lists(st.tuples(st.integers(1, 9), WORTHS), max_size=20))
def test_room_is_made_whole_or_not_at_all_and_never_at_a_loss(needed, worth, stored):
    room = make_room(needed, worth, [(name, *file) for name, file in enumerate(stored)])
    assert sum(stored[name][0] for name in room.evict) >= needed if room.store else not room.evict
    assert not set(room.evict) & set(room.spare)
    for name in room.evict:
        assert not stored[name][1] or stored[name][1] < (PLANNED if worth is None else worth)

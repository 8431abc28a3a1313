from collections import Counter

from planner.policy.hashing import point_of, rendezvous

KEYS = [f"/v/{number}.ts" for number in range(4000)]


def test_keys_spread_evenly_whatever_the_order_of_nodes():
    owners = [rendezvous(key, "abcd") for key in KEYS]
    assert owners == [rendezvous(key, "dbca") for key in KEYS]
    assert all(900 < count < 1100 for count in Counter(owners).values())


def test_only_the_keys_of_a_node_that_leaves_move():
    assert all(rendezvous(key, "abcd") in ("d", rendezvous(key, "abc")) for key in KEYS)


def test_points_cover_the_unit_interval():
    tenths = Counter(int(point_of(key) * 10) for key in KEYS)
    assert sorted(tenths) == list(range(10))
    assert min(tenths.values()) > 340


def test_hashes_are_those_of_earlier_releases():
    assert "".join(rendezvous(key, "abcd") for key in KEYS[:12]) == "acaadbbadbda"
    assert point_of("/v/\udcff") == 0.647201621307104

"""Every method against brute force and against HiGHS on the whole LP."""

import os

import numpy as np
import pytest

from planner.model.demand import Demand
from planner.model.outcome import NoFeasiblePlan
from planner.model.topology import Link, Node, Topology
from planner.placement import place
from planner.placement.decomposition import TOLERANCE
from tests.support.planning import brute_force, placement_lp, random_problem


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * int(os.environ.get("PLANNER_SEED_FACTOR", 1))))


def near(value, demand, rel=2 * TOLERANCE):
    return pytest.approx(value, rel=rel, abs=1e-8 * demand.sizes @ demand.requests.sum(axis=1))


@seeds(8)
@pytest.mark.parametrize(("objective", "room"), [("cost", 0.7), ("hits", 1.1), ("hits", 1.8)])
def test_best_is_optimal_on_tiny_problems(seed, objective, room):
    topology, demand = random_problem(seed, 3, 4, room)
    optimum = brute_force(topology, demand, objective)
    if optimum is None:
        with pytest.raises(NoFeasiblePlan):
            place(topology, demand, "best", objective)
    else:
        assert place(topology, demand, "best", objective).value == near(optimum, demand)


@seeds(8)
def test_fractional_reaches_the_lp_optimum_from_both_sides(seed):
    topology, demand = random_problem(seed, 2 + seed % 6, 30, room=(0.2, 0.8, 2.5, 9)[seed % 4])
    plan, optimum = place(topology, demand, "fractional"), placement_lp(topology, demand, "cost")
    assert plan.value == near(optimum, demand)
    assert plan.bound == near(optimum, demand)
    assert plan.bound <= optimum * (1 + 1e-9) + 1e-6


@seeds(3)
def test_videos_that_are_priced_in_groups_end_up_whole(seed):
    topology, demand = random_problem(seed, 4, 300, room=1.3)
    plan = place(topology, demand, "fractional")
    assert plan.value == near(placement_lp(topology, demand, "cost"), demand)
    assert len({video for held in plan.placement.values() for video, part in held.items() if part < 1}) < 15
    assert place(topology, demand).gap < 0.01


@seeds(4)
def test_hits_methods_cover_the_library_under_the_lp_bound(seed):
    topology, demand = random_problem(seed, 5, 150, room=(1.01, 1.5, 2.5, 4)[seed % 4])
    optimum = placement_lp(topology, demand, "hits")
    best, srs, irs = (place(topology, demand, method, "hits") for method in ("best", "srs", "irs"))
    for plan in (best, srs, irs):
        assert plan.bound == near(optimum, demand)
        assert plan.bound >= optimum * (1 - 1e-9)
        assert {video for held in plan.placement.values() for video in held} == set(demand.videos)
    assert best.value >= max(0.98 * optimum, 0.998 * srs.value, 0.998 * irs.value)
    assert (srs.alpha, srs.value) in srs.alpha_curve
    assert srs.value == max(hits for _, hits in srs.alpha_curve)


def test_fractions_beat_whole_videos_on_an_odd_ring():
    """Each viewer is beside two of three caches, so half a video in each serves them all."""
    caches, viewers = ["a", "b", "c"], ["ab", "bc", "ca"]
    links = [Link((viewer, cache)) for viewer in viewers for cache in viewer]
    links += [Link((viewer, "origin"), cost=3) for viewer in viewers]
    nodes = [*(Node(name, storage=2) for name in caches), *map(Node, viewers), Node("origin", origin=True)]
    demand = Demand.from_rows((viewer, video, 2, 1) for viewer in viewers for video in ("/x/", "/y/"))
    topology = Topology(nodes, links)
    assert place(topology, demand, "fractional").value == pytest.approx(12)
    assert place(topology, demand, "best").value == brute_force(topology, demand, "cost") == 16


def test_the_symmetric_case_matches_its_closed_form():
    """With equal nodes the LP is a knapsack of first copies and of full replications."""
    count, videos, each = 8, 400, 70
    popularity = 1 / (np.arange(videos) + 11)
    names = [f"n{index}" for index in range(count)]
    demand = Demand.from_rows((name, f"/v{v}/", 1, popularity[v]) for name in names for v in range(videos))
    topology = Topology(Node(name, storage=each) for name in names)
    worth = np.sort(np.append(popularity * (9 * count + 1), np.repeat(popularity, count - 1)))[::-1]
    optimum = 10 * count * popularity.sum() - worth[: count * each].sum()
    assert place(topology, demand, "fractional").value == pytest.approx(optimum, rel=2 * TOLERANCE)
    assert place(topology, demand, "selfish").value == pytest.approx(10 * count * popularity[each:].sum())


@seeds(6)
@pytest.mark.parametrize(
    ("method", "objective", "room"), [("best", "cost", 0.7), ("fractional", "cost", 0.7), ("best", "hits", 2)]
)
def test_replanning_keeps_to_the_budget_and_to_its_bound(seed, method, objective, room):
    topology, before = random_problem(seed, 4, 70, room)
    old = place(topology, before, "local-greedy" if objective == "cost" else "srs")
    shuffled = before.requests[np.random.default_rng(seed).permutation(70)]
    demand = Demand(before.nodes, before.videos, before.sizes, shuffled)
    budget = (0, 0.05, 0.3)[seed % 3] * demand.sizes.sum()
    plan = place(topology, demand, method, objective, old=old, max_move=budget)
    sizes = dict(zip(demand.videos, demand.sizes, strict=True))
    new = [
        (video, part)
        for node, held in plan.placement.items()
        for video, part in held.items()
        if video not in old.placement[node]
    ]
    assert plan.moved_bytes == pytest.approx(sum(sizes[video] * part for video, part in new), abs=1)
    assert plan.moved_bytes <= budget + 1
    assert plan.bound == near(placement_lp(topology, demand, objective, old.placement, budget), demand)
    assert plan.gap < (1e-4 if method == "fractional" else 0.15)


@seeds(2)
def test_replanning_from_fractions_has_a_true_bound_and_may_stay_put(seed):
    topology, demand = random_problem(seed, 4, 12)
    old = place(topology, demand, "fractional")
    plan = place(topology, demand, "fractional", old=old, max_move=0)
    assert (plan.value, plan.moved_bytes) == (near(old.value, demand), 0)
    assert plan.bound <= placement_lp(topology, demand, "cost", old.placement, 0) * (1 + 1e-9)


def without_caches(topology, demand):
    return (demand.sizes @ demand.requests) @ [topology.origin_cost(node) for node in demand.nodes]


@seeds(12)
def test_local_greedy_saves_at_least_half(seed):
    topology, demand = random_problem(seed, 3, 4, unit_sizes=True)
    worst = without_caches(topology, demand)
    saved = worst - place(topology, demand, "local-greedy").value
    assert saved >= (worst - brute_force(topology, demand, "cost")) / 2 - 1e-9


@seeds(8)
def test_local_greedy_saves_three_quarters_among_equal_nodes(seed):
    random = np.random.default_rng(seed)
    topology = Topology(Node(name, storage=1 + seed % 2) for name in "abc")
    popularity = random.pareto(0.7, 5)
    demand = Demand.from_rows((name, f"/v{v}/", 1, popularity[v]) for name in "abc" for v in range(5))
    worst = without_caches(topology, demand)
    saved = worst - place(topology, demand, "local-greedy").value
    assert saved >= 0.75 * (worst - brute_force(topology, demand, "cost"))


@seeds(8)
def test_inter_level_keeps_its_guarantee(seed):
    random, leaves = np.random.default_rng(seed), "ab"
    nodes = [
        Node(name, storage=int(random.integers(1, 3)), parent="top" if seed % 2 else None) for name in leaves
    ]
    links = [Link((name, "top"), cost=random.uniform(0, 2)) for name in leaves] + [
        Link(("top", "origin"), cost=3)
    ]
    topology = Topology([*nodes, Node("top", storage=1), Node("origin", origin=True)], links)
    demand = Demand.from_rows((name, f"/v{v}/", 1, random.pareto(1)) for name in leaves for v in range(5))
    worst = without_caches(topology, demand)
    most = worst - brute_force(topology, demand, "cost", sources_of=lambda node: (node, "top"))
    assert worst - place(topology, demand, "inter-level").value >= most * 2 / 3

from collections import Counter
from dataclasses import replace

import pytest

from planner.simulation.trace import Trace
from planner.simulation.workload import FlashCrowd, Workload

SMALL = Workload(videos=50, viewers=6000, segments=1)


def favourite(requests):
    return Counter(request.video for request in requests).most_common(1)[0][0]


def test_a_seed_gives_one_list_of_plain_tuples():
    workload = Workload(videos=5, viewers=20)
    trace = workload.trace("ab")
    assert trace == workload.trace("ab") != replace(workload, seed=2).trace("ab")
    assert Trace.of(map(tuple, reversed(trace.requests))).requests == trace.requests
    assert {(rung, size) for *_, rung, _, size in trace.requests} == {(r, r // 2) for r in workload.rungs}
    assert trace.library_size() == sum(workload.video_sizes().values()) == 5 * 5 * 2_700_000


@pytest.mark.parametrize("shift", [0, 10])
def test_popularity_and_arrivals_are_as_asked(shift):
    requests = replace(SMALL, shift=shift, arrivals=3).trace("ab").requests
    weights = [(rank + shift) ** -0.8 for rank in range(1, 51)]
    top = sum(request.video in {f"/videos/{number}/" for number in range(5)} for request in requests)
    assert top / 6000 == pytest.approx(sum(weights[:5]) / sum(weights), abs=0.02)
    assert requests[-1].time == pytest.approx(1000, rel=0.05)


def test_local_tastes_and_drift_change_the_favourite():
    local = replace(SMALL, local_taste=1).trace("ab").requests
    assert favourite(r for r in local if r.node == "a") != favourite(r for r in local if r.node == "b")
    drifting = replace(SMALL, drift=5).trace("ab").requests
    assert favourite(drifting[:500]) != favourite(drifting[-500:])


def test_viewers_leave_early():
    watched = Counter(r.segment for r in replace(SMALL, segments=3, leave=0.5).trace("a").requests)
    assert [watched[position] for position in range(3)] == pytest.approx([6000, 3000, 1500], rel=0.05)


def test_a_crowd_comes_at_once_for_a_cold_video():
    requests = replace(SMALL, crowd=FlashCrowd(2000)).trace("ab").requests
    times = [request.time for request in requests if request.video == "/videos/49/"]
    assert times[-100] - times[100] < 10

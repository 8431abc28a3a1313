import heapq
from random import Random

import pytest

from planner.policy.budget import CostPredictor, CpuBudget, Job, modelled_cost

JOB = Job(4, 1280 * 720, 640 * 360)


def overload(cores, true_cost, seconds):
    """The start and the CPU time of each job that is admitted of ten times too many."""
    random, budget, predictor = Random(1), CpuBudget(cores, 0), CostPredictor()
    now, running, jobs = 0.0, [], []
    while now < seconds:
        now += random.expovariate(10 * cores / true_cost)
        while running and running[0][0] <= now:
            end, predicted, cpu = heapq.heappop(running)
            budget.settle(predicted, cpu, end, elapsed=cpu)
            predictor.learn(JOB, cpu, end)
        predicted = predictor.predict(JOB, now)
        if budget.admit(predicted, JOB.duration, now):
            cpu = true_cost * random.uniform(0.8, 1.2)
            heapq.heappush(running, (now + cpu, predicted, cpu))
            jobs.append((now, cpu))
    return jobs


@pytest.mark.parametrize(("cores", "true_cost"), [(0.25, 0.2), (0.5, 0.8), (1, 0.3), (1, 1.3), (4, 1.3)])
def test_under_tenfold_overload_every_half_minute_is_within_a_tenth_of_the_budget(cores, true_cost):
    jobs = overload(cores, true_cost, 200)
    for start in range(170):
        used = sum(max(min(began + cpu, start + 30) - max(began, start), 0) for began, cpu in jobs)
        assert used == pytest.approx(30 * cores, rel=0.1)


def test_idle_time_is_not_hoarded():
    budget = CpuBudget(1, 0)
    assert sum(budget.admit(0.5, 4, now=3600) for _ in range(20)) == 3


def test_a_small_budget_runs_a_large_job_and_then_waits():
    budget = CpuBudget(0.1, 0)
    assert budget.admit(1.15, 4, now=0)
    assert budget.wait(0) == pytest.approx(10)
    assert not budget.admit(1.15, 4, now=9.9)
    assert budget.admit(1.15, 4, now=10.1)


def test_no_cores_admit_nothing():
    assert not CpuBudget(0, 0).admit(0.01, 4, now=100)


def test_work_ahead_leaves_budget_for_viewers():
    budget = CpuBudget(1, 0)
    assert budget.admit(1, 4, now=0, ahead=True)
    assert not budget.admit(1, 4, now=0, ahead=True)
    assert budget.admit(1, 4, now=0)


def test_a_job_that_never_ran_is_refunded():
    budget = CpuBudget(1, 0)
    assert budget.admit(2, 4, now=0)
    budget.settle(2, 0, now=0)
    assert budget.spare(0) == 1.5


def test_a_busy_host_misses_deadlines_until_that_is_forgotten():
    budget = CpuBudget(1, 0)
    assert not budget.admit(3, 4, now=0)
    assert budget.admit(1, 4, now=0)
    budget.settle(1, 1, now=5, elapsed=5)
    assert not budget.admit(1, 4, now=10)
    assert budget.admit(1, 4, now=1000)


def test_predictions_learn_by_shape_and_carry_over_to_new_ones():
    predictor, other, new = (
        CostPredictor(),
        JOB._replace(target_pixels=1000),
        JOB._replace(source_pixels=10**7),
    )
    for _ in range(30):
        predictor.learn(other, 5 * modelled_cost(other), now=0)
        predictor.learn(JOB, 3 * modelled_cost(JOB), now=0)
    assert predictor.predict(JOB, 0) == pytest.approx(3 * modelled_cost(JOB))
    assert 3 < predictor.predict(new, 0) / modelled_cost(new) < 5
    assert predictor.predict(JOB, 86400) == pytest.approx(modelled_cost(JOB))

"""How much CPU transrating may use, and how much a job will need. CPU time is in seconds."""

import math
from typing import NamedTuple

DEADLINE = 0.7
"""The share of a segment's duration within which its job must be expected to end."""

_BURST = 1.5
"""Seconds of unused budget that can be saved up: 5% of half a minute."""
_MEMORY = 300.0
"""The half-life of a measurement, in seconds. A bad spell that stopped all jobs is thus forgotten."""
_MAX_SHAPES = 256


class Job(NamedTuple):
    duration: float
    source_pixels: int
    target_pixels: int
    frame_rate: float = 30.0


class _Ratio:
    """A moving average of a measured ratio, which drifts back to a default while nothing is measured."""

    def __init__(self) -> None:
        self._value: float | None = None
        self._measured = 0.0

    def get(self, now: float, default: float = 1.0) -> float:
        if self._value is None:
            return default
        return default + (self._value - default) * math.exp2(min(self._measured - now, 0.0) / _MEMORY)

    def add(self, ratio: float, now: float) -> None:
        self._value = ratio if self._value is None else 0.75 * self.get(now) + 0.25 * ratio
        self._measured = now


class CostPredictor:
    """Scales a model of decoding and encoding by what jobs of the same shape, or else of any, have taken."""

    def __init__(self) -> None:
        self._overall = _Ratio()
        self._by_shape: dict[tuple[int, int], _Ratio] = {}

    def predict(self, job: Job, now: float) -> float:
        ratio = self._overall.get(now)
        if shape := self._by_shape.get((job.source_pixels, job.target_pixels)):
            ratio = shape.get(now, ratio)
        return ratio * modelled_cost(job)

    def learn(self, job: Job, cpu: float, now: float) -> None:
        """Take in the CPU time of a job that ran to its end."""
        shape = job.source_pixels, job.target_pixels
        if shape not in self._by_shape and len(self._by_shape) >= _MAX_SHAPES:
            del self._by_shape[next(iter(self._by_shape))]
        for ratio in (self._overall, self._by_shape.setdefault(shape, _Ratio())):
            ratio.add(cpu / modelled_cost(job), now)


def modelled_cost(job: Job) -> float:
    """About half of what x264 `veryfast` takes on a server core: a job never tried is never measured."""
    frames = job.duration * job.frame_rate
    return 0.01 + frames * (2.5e-9 * job.source_pixels + 17e-9 * job.target_pixels)


class CpuBudget:
    """A bucket of CPU time that fills at `cores` per second.

    A job may overdraw it, so that a small budget can still run a large job now and then. Use over any span
    thus passes the budget by at most `_BURST` seconds' worth and one job, if the predictions are right;
    what they miss is paid back by the next jobs.
    """

    def __init__(self, cores: float, now: float) -> None:
        self.cores = cores
        self._balance = cores * _BURST
        self._updated = now
        self._slowdown = _Ratio()

    def spare(self, now: float) -> float:
        """The CPU time at hand. No job is admitted unless it is above zero."""
        earned = self.cores * max(now - self._updated, 0.0)
        return min(self._balance + earned, self.cores * _BURST)

    def wait(self, now: float) -> float:
        """Seconds until the budget is out of debt. It must have some cores."""
        return max(-self.spare(now) / self.cores, 0.0)

    def in_time(self, cost: float, duration: float, now: float) -> bool:
        """Whether a job would end well inside `duration`, at the pace at which jobs have lately run."""
        return cost * self._slowdown.get(now) <= DEADLINE * duration

    def admit(self, cost: float, duration: float, now: float, *, ahead: bool = False) -> bool:
        """Charge a job's predicted cost, or refuse it. Work `ahead` of a viewer needs a half-full bucket."""
        floor = self.cores * _BURST / 2 if ahead else 0.0
        if self.spare(now) <= floor or not self.in_time(cost, duration, now):
            return False
        self._charge(cost, now)
        return True

    def settle(self, cost: float, cpu: float, now: float, elapsed: float | None = None) -> None:
        """Replace an admitted job's `cost` by the `cpu` it used, however it ended.

        `elapsed` is the wall time of a job that had all its input from the start and ran to its end.
        """
        self._charge(cpu - cost, now)
        if elapsed is not None and cpu > 0:
            self._slowdown.add(elapsed / cpu, now)

    def _charge(self, amount: float, now: float) -> None:
        self._balance = self.spare(now) - amount
        self._updated = now

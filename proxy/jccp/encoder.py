"""ffmpeg under this node's CPU budget."""

import asyncio
import logging
import time

from planner.policy.budget import CostPredictor, CpuBudget, Job
from proxy.active import Active
from proxy.jccp.recipes import CannotMake
from proxy.jccp.setup import Tools
from proxy.logs import Throttled
from proxy.metrics import Metrics
from proxy.settings import Transcode
from proxy.transrate.outcomes import Decline, Failure, Made, NotMade
from proxy.transrate.rungs import AddedRung, OriginRung

log = Throttled(logging.getLogger(__name__))

_LEAST_TIMEOUT = 2.0
_QUEUE_FOR = 0.5
"""The share of a job's deadline that it may spend waiting for budget."""
_FAILURES_BEFORE_REST, _REST = 3, 30


class Encoder:
    def __init__(self, active: Active, tools: Tools, metrics: Metrics) -> None:
        self._active, self._metrics = active, metrics
        self.tools = tools
        self._budget = CpuBudget(self.settings.cpu, time.monotonic())
        self._predictor = CostPredictor()
        self.running = 0
        self._failures = 0
        self._resting_until = 0.0

    @property
    def settings(self) -> Transcode:
        assert self._active.settings.transcode
        return self._active.settings.transcode

    def adopt(self, tools: Tools) -> None:
        self.tools, self._budget.cores = tools, self.settings.cpu

    def spare(self) -> float:
        """CPU seconds at hand. An ffmpeg that keeps failing has none, so that viewers do not wait on it."""
        now = time.monotonic()
        return 0.0 if now < self._resting_until else self._budget.spare(now)

    def in_time(self, job: Job) -> bool:
        now = time.monotonic()
        return self._budget.in_time(self._predictor.predict(job, now), self._deadline(job), now)

    async def encode(
        self,
        job: Job,
        segment: bytes,
        init: bytes | None,
        rung: OriginRung | AddedRung,
        *,
        ahead: bool,
        queue: bool,
    ) -> Made:
        """Raises CannotMake."""
        cost = await self._admit(job, ahead, queue)
        used: list[float] = []
        began, took = time.monotonic(), None
        self.running += 1
        try:
            async with asyncio.timeout(self._timeout(job)):
                result = await self.tools.transrater.make(segment, init, rung, charge=used.append)
            took = time.monotonic() - began if isinstance(result, Made) else None
        except TimeoutError:
            result = NotMade(Failure.TIMEOUT, f"ffmpeg took more than {self._timeout(job):g} s")
        except asyncio.CancelledError:
            self._metrics.transrate_jobs.add("abandoned")
            raise
        finally:
            self.running -= 1
            self._charge(cost, sum(used), took)
        made = self._checked(result)
        self._predictor.learn(job, made.cpu_seconds, time.monotonic())
        self._metrics.transrate_seconds.observe(time.monotonic() - began)
        return made

    async def encode_init(self, job: Job, segment: bytes, init: bytes, rung: AddedRung) -> Made:
        """One frame's work, without which the rung does not play: it is charged but never refused."""
        try:
            async with asyncio.timeout(self._timeout(job)):
                result = await self.tools.transrater.make_init(
                    segment, init, rung, charge=lambda cpu: self._charge(0, cpu, None)
                )
        except TimeoutError:
            result = NotMade(Failure.TIMEOUT, "ffmpeg hangs")
        return self._checked(result)

    async def _admit(self, job: Job, ahead: bool, queue: bool) -> float:
        """Returns the cost that was charged."""
        give_up = time.monotonic() + queue * _QUEUE_FOR * self._deadline(job)
        while self._budget.cores and (now := time.monotonic()) >= self._resting_until:
            cost = self._predictor.predict(job, now)
            if self._budget.admit(cost, self._deadline(job), now, ahead=ahead):
                return cost
            if not self.in_time(job):
                raise CannotMake("too-slow")
            if now + (wait := self._budget.wait(now) + 0.01) > give_up:
                break
            await asyncio.sleep(wait)
        raise CannotMake("budget")

    def _charge(self, predicted: float, cpu: float, took: float | None) -> None:
        self._budget.settle(predicted, cpu, time.monotonic(), took)
        self._metrics.transrate_cpu.add(amount=cpu)

    def _checked(self, result: Made | NotMade) -> Made:
        if isinstance(result, Made):
            self._failures = 0
            self._metrics.transrate_jobs.add("made")
            return result
        if isinstance(result.reason, Decline):
            raise CannotMake(result.reason, lasting=result.reason is not Decline.NEEDS_SEGMENT)
        self._metrics.transrate_jobs.add("failed")
        log.warning("a segment could not be transrated (%s): %r", result.reason, result.detail)
        self._failures += result.reason is not Failure.CORRUPT_SOURCE
        if self._failures >= _FAILURES_BEFORE_REST:
            self._resting_until = time.monotonic() + _REST
        raise CannotMake(result.reason)

    def _deadline(self, job: Job) -> float:
        return self.settings.deadline or job.duration

    def _timeout(self, job: Job) -> float:
        return self.settings.deadline or max(job.duration, _LEAST_TIMEOUT)

"""Bytes in, bytes out: makes one segment, off the event loop. When to is decided elsewhere."""

import asyncio
import contextlib
import struct
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from proxy.ffmpeg import X264, find_ffmpeg, transrate_command
from proxy.media.boxes import Malformed, Unsupported
from proxy.media.h264 import Frame
from proxy.transrate import assembly, jobs
from proxy.transrate.child import Child, Limits
from proxy.transrate.outcomes import Decline, Failure, GiveUp, Made, NotMade, Work
from proxy.transrate.probe import Contents, Probe, probe, take_apart
from proxy.transrate.rungs import AddedRung, OriginRung

Charge = Callable[[float], None]


@dataclass(frozen=True)
class Transrater:
    binary: str = field(default_factory=find_ffmpeg)
    encoder: str = X264  # Any of ffmpeg's H.264 encoders that takes frames from memory.
    preset: str | None = "veryfast"  # None for an encoder that has no presets.
    limits: Limits = field(default_factory=Limits)

    def assess(self, source: Probe, rung: OriginRung | AddedRung) -> Work | NotMade:
        """What making the segment would take, or why it would be declined. Quick, and runs nothing."""
        try:
            return jobs.plan(source, rung, self.encoder).work
        except GiveUp as refusal:
            return NotMade(refusal.reason, refusal.detail)

    async def make(
        self,
        segment: bytes,
        init: bytes | None,
        rung: OriginRung | AddedRung,
        *,
        charge: Charge | None = None,
    ) -> Made | NotMade:
        """The rung's version of a higher rung's segment. `init` is that segment's, or None for MPEG-TS.

        If this is cancelled, ffmpeg is dead and reaped by the time it raises. `charge` is given ffmpeg's
        CPU seconds however it ends, cancellation included.
        """
        return await self._attempt(lambda child: self._make(child, segment, init, rung), charge)

    async def make_init(
        self, segment: bytes, init: bytes, rung: AddedRung, *, charge: Charge | None = None
    ) -> Made | NotMade:
        """An added rung's init segment alone, from any segment of the source, at the cost of one frame."""
        return await self._attempt(lambda child: self._make_init(child, segment, init, rung), charge)

    def _make(self, child: Child, segment: bytes, init: bytes | None, rung: OriginRung | AddedRung) -> Made:
        source = _read_source(segment, init)
        job = jobs.plan(source.probe, rung, self.encoder)
        encoded = self._encode(child, job, assembly.bare_video(source))
        return Made(*assembly.assemble(source, job, encoded), job.work, child.cpu_seconds)

    def _make_init(self, child: Child, segment: bytes, init: bytes, rung: AddedRung) -> Made:
        source = _read_source(segment, init)
        job = jobs.plan(source.probe, rung, self.encoder)
        encoded = self._encode(child, job, assembly.bare_video(source, frames=1))
        new_init = assembly.new_init(job, encoded)
        assembly.check_picture(probe(None, new_init), job)
        work = Work(job.work.decoded // len(source.frames), job.work.encoded // len(source.frames))
        return Made(b"", new_init, work, child.cpu_seconds)

    def _encode(self, child: Child, job: jobs.Job, video: bytes) -> list[Frame]:
        command = transrate_command(self.binary, job.encoding, self.encoder, self.preset)
        if not (frames := take_apart(child.run(command, video), None).frames):
            raise GiveUp(Failure.BAD_OUTPUT, f"{self.encoder} does not make H.264")
        return frames

    async def _attempt(self, work: Callable[[Child], Made], charge: Charge | None) -> Made | NotMade:
        # A thread of its own, since waiting for ffmpeg would tie up the pool that reads files.
        thread = ThreadPoolExecutor(1, "transrate")
        child = Child(self.limits)
        running = asyncio.get_running_loop().run_in_executor(thread, _outcome, work, child)
        try:
            return await asyncio.shield(running)
        finally:
            child.cancel()
            while not running.done():
                with contextlib.suppress(asyncio.CancelledError):  # The first one is on its way up.
                    await asyncio.wait([running])
            child.close()
            thread.shutdown(wait=False)
            if charge:
                charge(child.cpu_seconds)


def _read_source(segment: bytes, init: bytes | None) -> Contents:
    try:
        return take_apart(segment, init)
    except Unsupported as error:
        raise GiveUp(Decline.CONTAINER, str(error)) from error
    except Malformed as error:
        raise GiveUp(Failure.CORRUPT_SOURCE, str(error)) from error


def _outcome(work: Callable[[Child], Made], child: Child) -> Made | NotMade:
    try:
        return work(child)
    except GiveUp as stop:
        return NotMade(stop.reason, stop.detail, child.cpu_seconds)
    except (Malformed, OverflowError, struct.error) as error:  # The last two: a number outgrew its field.
        return NotMade(Failure.BAD_OUTPUT, str(error), child.cpu_seconds)

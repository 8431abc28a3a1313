"""Running ffmpeg as a child that is limited, measured, and never left behind. Linux only."""

import contextlib
import fcntl
import math
import os
import resource
import selectors
import signal
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from proxy.transrate.outcomes import Failure, GiveUp

_CHUNK = 1 << 16
_LOG_BYTES = 400
_INHERITED = ("PATH", "LD_LIBRARY_PATH")  # The rest may hold secrets, or make ffmpeg write reports.


@dataclass(frozen=True)
class Limits:
    seconds: float = 30.0  # By the clock.
    memory: int = 2 << 30  # Of address space.
    output: int = 64 << 20
    niceness: int = 19


class Child:
    """One run of a command. `run` blocks, so it belongs in a thread; `cancel` is for any other thread."""

    def __init__(self, limits: Limits) -> None:
        self.cpu_seconds = 0.0
        self._limits = limits
        self._cancelled = os.eventfd(0)

    def cancel(self) -> None:
        os.eventfd_write(self._cancelled, 1)

    def close(self) -> None:
        os.close(self._cancelled)

    def run(self, command: Sequence[str], data: bytes) -> bytes:
        """The output of a run that exits with 0 and logs nothing. Any other raises `GiveUp`."""
        try:
            with contextlib.ExitStack() as cleanup:
                process = self._start(command, cleanup)
                output, log = self._exchange(process, data, cleanup)
        except OSError as error:
            raise GiveUp(Failure.FFMPEG, f"cannot run {command[0]}: {error.strerror}") from error
        if log or process.returncode:
            words = log[:_LOG_BYTES].decode(errors="replace").strip()
            raise GiveUp(Failure.FFMPEG, f"status {process.returncode}: {words!r}")
        return output

    def _start(self, command: Sequence[str], cleanup: contextlib.ExitStack) -> subprocess.Popen[bytes]:
        """Limits are set from outside, before any input: code run after a fork is unsafe with threads."""
        lifeline, our_end = os.pipe()
        cleanup.callback(os.close, lifeline)
        cleanup.callback(os.close, our_end)
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            cwd="/",
            env={**environment, "MALLOC_ARENA_MAX": "1"},  # Each arena would take 64 MiB of address space.
            pass_fds=[lifeline],
            process_group=0,
        )
        cleanup.enter_context(process)
        cleanup.callback(self._reap, process)
        _kill_on_hang_up(lifeline, process.pid)
        limits = self._limits
        os.setpriority(os.PRIO_PGRP, process.pid, max(limits.niceness, os.getpriority(os.PRIO_PROCESS, 0)))
        for kind, most in (
            (resource.RLIMIT_AS, limits.memory),
            (resource.RLIMIT_CPU, math.ceil(limits.seconds)),
            (resource.RLIMIT_FSIZE, 0),
            (resource.RLIMIT_CORE, 0),
        ):
            _, ours = resource.getrlimit(kind)
            lowest = most if ours == resource.RLIM_INFINITY else min(most, ours)
            resource.prlimit(process.pid, kind, (lowest, lowest))
        return process

    def _exchange(
        self, process: subprocess.Popen[bytes], data: bytes, cleanup: contextlib.ExitStack
    ) -> tuple[bytes, bytes]:
        """Feeds and drains the child until it has exited and its pipes are empty."""
        assert process.stdin and process.stdout and process.stderr
        exited = os.pidfd_open(process.pid)
        cleanup.callback(os.close, exited)
        feed, unsent = process.stdin.fileno(), memoryview(data)
        os.set_blocking(feed, False)
        output, log = bytearray(), bytearray()
        received = {process.stdout.fileno(): output, process.stderr.fileno(): log}
        selector = selectors.PollSelector()
        selector.register(feed, selectors.EVENT_WRITE)
        for descriptor in (*received, exited, self._cancelled):
            selector.register(descriptor, selectors.EVENT_READ)
        deadline = time.monotonic() + self._limits.seconds
        while len(selector.get_map()) > 1 and len(log) < _LOG_BYTES:
            if (left := deadline - time.monotonic()) <= 0:
                raise GiveUp(Failure.TIMEOUT, f"not done in {self._limits.seconds:g} s")
            for key, _ in selector.select(left):
                if key.fd == self._cancelled:
                    raise GiveUp(Failure.FFMPEG, "cancelled")
                if key.fd == feed:
                    if not (unsent := _send(feed, unsent)):
                        selector.unregister(feed)
                        process.stdin.close()
                elif key.fd != exited and (chunk := os.read(key.fd, _CHUNK)):
                    received[key.fd] += chunk
                else:
                    selector.unregister(key.fd)
            if len(output) > self._limits.output:
                raise GiveUp(Failure.BAD_OUTPUT, f"more than {self._limits.output} bytes")
        return bytes(output), bytes(log)

    def _reap(self, process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        self.cpu_seconds = usage.ru_utime + usage.ru_stime


def _kill_on_hang_up(lifeline: int, group: int) -> None:
    """Has the kernel kill the group once the pipe's other end closes, as it does however this process dies.

    The signal that would announce input on the pipe is made SIGKILL. Nothing is ever written to it.
    """
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, -group)
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def _send(pipe: int, unsent: memoryview) -> memoryview:
    try:
        return unsent[os.write(pipe, unsent) :]
    except BrokenPipeError:
        return unsent[:0]  # The child's status or log will say why it stopped reading.

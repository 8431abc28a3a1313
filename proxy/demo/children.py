"""Child processes that never outlive the demo."""

import asyncio
import ctypes
import os
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

GRACE_SECONDS = 3
_PR_SET_PDEATHSIG = 1


class ChildFailed(Exception):
    """A child ended, or hung, when it should have been working. The message ends with its last words."""


@asynccontextmanager
async def child(
    command: Sequence[str], *, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> AsyncIterator[Process]:
    """Runs a command, with its output piped, for as long as the block lasts."""
    process = await asyncio.create_subprocess_exec(
        *command,
        cwd=cwd,
        env=env,
        stdin=DEVNULL,
        stdout=PIPE,
        stderr=PIPE,
        start_new_session=True,  # Ctrl-C reaches the demo alone, which then stops things in order.
        preexec_fn=_tie_to_this_process() if sys.platform == "linux" else None,
    )
    try:
        yield process
    finally:
        await _stop(process)


async def _stop(process: Process) -> None:
    with suppress(ProcessLookupError):
        process.terminate()
    try:
        await asyncio.wait_for(process.communicate(), GRACE_SECONDS)
    except TimeoutError:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def _tie_to_this_process() -> Callable[[], None]:
    """A step for a new child, after which the kernel ends it with its parent, even on `kill -9`."""
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def tie() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:  # The parent went before the tie was made.
            os._exit(1)

    return tie

"""A real node, run as an operator would run it."""

import asyncio
import os
import re
import sys
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from proxy.demo.children import ChildFailed, child
from proxy.demo.listening import LOOPBACK

START_SECONDS = 60
_READY = re.compile(r"viewers at (http://[\w.]+:\d+), admin at (http://[\w.]+:\d+)")


@dataclass(frozen=True)
class RunningNode:
    url: str
    admin_url: str
    _log: asyncio.StreamReader

    async def watch(self) -> NoReturn:
        """Passes on what the node logs, and raises if it ever stops."""
        async for line in self._log:
            print(line.decode(errors="replace"), end="", file=sys.stderr)
        raise ChildFailed("the node stopped")


@asynccontextmanager
async def running_node(origin_url: str, cache_dir: Path) -> AsyncIterator[RunningNode]:
    # -P: a folder named `proxy` in the working directory must not be taken for ours.
    command = [sys.executable, "-P", "-m", "proxy", "serve", "--origin", origin_url]
    command += ["--listen", f"{LOOPBACK}:0", "--admin-listen", f"{LOOPBACK}:0", "--cache-dir", str(cache_dir)]
    # Settings meant for the user's own node stay out of the demo's.
    env = {name: value for name, value in os.environ.items() if not name.startswith("REELMESH_")}
    async with child(command, env=env) as process:
        assert process.stderr
        yield await _when_ready(process.stderr)


async def _when_ready(log: asyncio.StreamReader) -> RunningNode:
    last_words: deque[str] = deque(maxlen=5)
    try:
        async with asyncio.timeout(START_SECONDS):
            async for line in log:
                last_words.append(line.decode(errors="replace").rstrip())
                if ready := _READY.search(last_words[-1]):
                    return RunningNode(ready[1], ready[2], log)
    except TimeoutError:
        last_words.append(f"no sign of it after {START_SECONDS} s")
    raise ChildFailed("\n".join(["the node did not start", *last_words]))

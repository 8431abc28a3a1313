"""A cluster of real nodes, set up and run as an operator would."""

import asyncio
import os
import re
import secrets
import sys
from collections import deque
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from proxy.demo.children import ChildFailed, child
from proxy.demo.ladder import Rung
from proxy.demo.listening import LOOPBACK, listen

NAMES = ("a", "b", "c")
START_SECONDS = 60

_READY = re.compile(r"viewers at (http://[\w.]+:\d+), admin at (http://[\w.]+:\d+)")
_SETTINGS = """
name = "{name}"
listen = 0
admin_listen = 0
origin = [{{ url = "{origin_url}" }}]
cache = {{ dir = "cache-{name}" }}
cluster = {{ topology = "topology.toml", secret_file = "cluster.secret" }}

[prefetch]
enabled = false  # or nearly every segment would be a hit, and the page would have nothing to show

[transcode]
order = "exact-first"
substitute_avc1 = true
ladder = [{ladder}]
"""


@dataclass(frozen=True)
class RunningNode:
    name: str
    url: str
    admin_url: str
    _log: asyncio.StreamReader

    async def watch(self) -> NoReturn:
        """Passes on the node's errors, and raises if it ever stops."""
        async for line in self._log:
            if not re.match(rb"\S+ \S+ (INFO|WARNING peer) ", line):  # peers start one after another
                print(f"{self.name}: {line.decode(errors='replace')}", end="", file=sys.stderr)
        raise ChildFailed(f"node {self.name} stopped")


@asynccontextmanager
async def running_nodes(
    origin_url: str, added: Rung | None, folder: Path
) -> AsyncIterator[list[RunningNode]]:
    _write_cluster_files(folder)
    ladder = f"{{ height = {added.height}, bitrate = {added.bitrate} }}" if added else ""
    # Settings meant for the user's own node stay out of the demo's.
    own = ("REELMESH_", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY")
    env = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    async with AsyncExitStack() as stack:
        logs = {}
        for name in NAMES:
            config = folder / f"{name}.toml"
            config.write_text(_SETTINGS.format(name=name, origin_url=origin_url, ladder=ladder))
            # -P: a folder named `proxy` in the working directory must not be taken for ours.
            command = [sys.executable, "-P", "-m", "proxy", "serve", "--config", str(config)]
            logs[name] = (await stack.enter_async_context(child(command, env=env))).stderr
        yield [await _when_ready(name, log) for name, log in logs.items() if log]


def _write_cluster_files(folder: Path) -> None:
    with ExitStack() as held:
        ports = [held.enter_context(listen()).getsockname()[1] for _ in NAMES]
    nodes = (
        f'[[node]]\nname = "{name}"\nurl = "http://{LOOPBACK}:{port}"\n'
        for name, port in zip(NAMES, ports, strict=True)
    )
    (folder / "topology.toml").write_text("".join(nodes))
    (folder / "cluster.secret").write_text(secrets.token_hex(32))


async def _when_ready(name: str, log: asyncio.StreamReader) -> RunningNode:
    last_words: deque[str] = deque(maxlen=5)
    try:
        async with asyncio.timeout(START_SECONDS):
            async for line in log:
                last_words.append(line.decode(errors="replace").rstrip())
                if ready := _READY.search(last_words[-1]):
                    return RunningNode(name, ready[1], ready[2], log)
    except TimeoutError:
        last_words.append(f"no sign of it after {START_SECONDS} s")
    raise ChildFailed("\n".join([f"node {name} did not start", *last_words]))

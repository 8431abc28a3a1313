"""What the kernel knows of the processes that a test started."""

import os
import re
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.node import until

_KEPT_OPEN = r"^socket:|/objects/\w+/\w+$|^/$|^/dev/null$"  # The last two are libuv's spare descriptor.


def state_of(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return "X"


def is_running(pid):
    return state_of(pid) not in "XZ"


def open_paths(pid):
    paths = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            paths.append(os.readlink(link))
    return paths


@contextmanager
def leaving_nothing(node):
    """After the block, the node holds what it held before, but for open cache files and idle connections."""
    process = psutil.Process(node.process.pid)

    def held():
        status, paths = node.status(), open_paths(process.pid)
        return {
            "work": (len(status["workers"]) > 1 or status["tasks"], status["fills"], status["connections"]),
            "children": len(process.children()),
            "drafts": list(Path(f"/proc/{process.pid}/root{node.cache_dir}/tmp").glob("*")),
            "files": sorted(p for p in paths if not re.search(_KEPT_OPEN, p)),
            "half-closed": [c for c in process.net_connections() if c.status == psutil.CONN_CLOSE_WAIT],
        }

    until(lambda: held()["work"][1:] == (0, 0) and not held()["drafts"], "the node to be idle")
    before = held() | {"half-closed": []}
    yield
    with suppress(AssertionError):
        until(lambda: held() == before)
        return
    assert held() == before, (held(), before)


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        until(lambda: state_of(pid) == "T", "the process to stop")
        yield
    finally:
        os.kill(pid, signal.SIGCONT)

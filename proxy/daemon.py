"""The process around a node: its limits, its sockets and its signals."""

import asyncio
import contextlib
import logging
import resource
import signal
import time
from collections.abc import Callable

import uvloop

from planner.model.files import InputError
from proxy import systemd
from proxy.logs import set_up_logging
from proxy.memory import FullCollections, reuse_freed_memory
from proxy.node import Node
from proxy.serve.access_log import check_writable
from proxy.settings import Settings
from proxy.setup import Setup, read_setup, reread_setup
from proxy.sockets import Sockets, check_admin_sockets, open_sockets
from proxy.store.directory import Directory
from proxy.tasks import Tasks

log = logging.getLogger(__name__)

Load = Callable[[], Settings]


def run(load: Load) -> None:
    """Serve until a signal says to stop. Raises InputError or CannotListen."""
    setup = read_setup(load())
    settings = setup.settings
    set_up_logging(settings.log.level)
    _raise_descriptor_limit()
    reuse_freed_memory()
    check_writable(settings.log.access)
    directory = Directory(settings.cache.dir.absolute())
    directory.claim()
    with contextlib.ExitStack() as held:
        held.callback(directory.release)
        uvloop.run(_serve(setup, load, directory, open_sockets(setup, held)))


async def _serve(setup: Setup, load: Load, directory: Directory, sockets: Sockets) -> None:
    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    node, watch = Node(setup, directory, sockets), Tasks()
    await node.start()
    watch.every(5, FullCollections().run_if_due, "collecting garbage")
    if seconds := systemd.watchdog_seconds():
        watch.every(seconds / 3, lambda: systemd.notify("WATCHDOG=1"), "telling the watchdog")
    systemd.notify("READY=1", "STATUS=serving")
    while await signals.get() == signal.SIGHUP:
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        setup, outcome = await _reload(node, setup, load, sockets)
        systemd.notify("READY=1", f"STATUS=serving; {' '.join(outcome.split())}")
    log.info("stopping")
    systemd.notify("STOPPING=1")
    await node.stop()
    await watch.close()


async def _reload(node: Node, running: Setup, load: Load, sockets: Sockets) -> tuple[Setup, str]:
    try:
        setup, ignored = await asyncio.to_thread(reread_setup, running, load)
        check_admin_sockets(sockets, setup)
        check_writable(setup.settings.log.access)
    except InputError as error:
        log.warning("%s", outcome := f"not reloaded, and nothing has changed: {error}")
        return running, outcome
    node.adopt(setup)
    logging.getLogger().setLevel(setup.settings.log.level.upper())
    outcome = f"reloaded; these changes need a restart: {', '.join(ignored)}" if ignored else "reloaded"
    log.log(logging.WARNING if ignored else logging.INFO, "%s", outcome)
    return setup, outcome


def _raise_descriptor_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

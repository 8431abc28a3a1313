"""The process around a node: its limits, its sockets and its signals."""

import asyncio
import contextlib
import logging
import resource
import signal
from collections.abc import Callable

import uvloop

from planner.model.files import InputError
from proxy.logs import set_up_logging
from proxy.node import Node, Sockets
from proxy.serve.access_log import check_writable
from proxy.serve.listener import bind
from proxy.settings import Settings
from proxy.setup import Setup, read_setup, reread_setup
from proxy.store.directory import Directory

log = logging.getLogger(__name__)

Load = Callable[[], Settings]


def run(load: Load) -> None:
    """Serve until a signal says to stop. Raises InputError or CannotListen."""
    setup = read_setup(load())
    settings = setup.settings
    set_up_logging(settings.log.level)
    _raise_descriptor_limit()
    check_writable(settings.log.access)
    directory = Directory(settings.cache.dir.absolute())
    directory.claim()
    with contextlib.ExitStack() as held:
        held.callback(directory.release)
        sockets = Sockets(
            held.enter_context(bind(settings.listen)),
            held.enter_context(bind(settings.admin_listen)),
            held.enter_context(bind(setup.cluster.listen)) if setup.cluster else None,
        )
        uvloop.run(_serve(setup, load, directory, sockets))


async def _serve(setup: Setup, load: Load, directory: Directory, sockets: Sockets) -> None:
    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    node = Node(setup, directory, sockets)
    await node.start()
    while await signals.get() == signal.SIGHUP:
        setup = await _reload(node, setup, load)
    log.info("stopping")
    await node.stop()


async def _reload(node: Node, running: Setup, load: Load) -> Setup:
    try:
        setup, ignored = await asyncio.to_thread(reread_setup, running, load)
        check_writable(setup.settings.log.access)
    except InputError as error:
        log.warning("not reloaded, and nothing has changed: %s", error)
        return running
    node.adopt(setup)
    logging.getLogger().setLevel(setup.settings.log.level.upper())
    log.info("reloaded%s", f"; these changes need a restart: {', '.join(ignored)}" if ignored else "")
    return setup


def _raise_descriptor_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

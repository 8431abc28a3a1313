"""The process around a node: its limits, its sockets and its signals."""

import asyncio
import contextlib
import logging
import resource
import signal

import uvloop

from proxy.logs import set_up_logging
from proxy.node import Node, Sockets
from proxy.serve.access_log import check_writable
from proxy.serve.listener import bind
from proxy.settings import Settings
from proxy.store.directory import Directory

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    """Serve until a signal says to stop. Raises InputError or CannotListen."""
    set_up_logging(settings.log.level)
    _raise_descriptor_limit()
    check_writable(settings.log.access)
    directory = Directory(settings.cache.dir.absolute())
    directory.claim()
    with contextlib.ExitStack() as held:
        held.callback(directory.release)
        sockets = Sockets(
            held.enter_context(bind(settings.listen)), held.enter_context(bind(settings.admin_listen))
        )
        uvloop.run(_serve(settings, directory, sockets))


async def _serve(settings: Settings, directory: Directory, sockets: Sockets) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    node = Node(settings, directory, sockets)
    await node.start()
    await stopping.wait()
    log.info("stopping")
    await node.stop()


def _raise_descriptor_limit() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

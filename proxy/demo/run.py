"""The demo from start to finish."""

import asyncio
import os
import signal
import socket
import tempfile
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from planner.model.files import InputError
from proxy.demo.children import ChildFailed
from proxy.demo.footage import MAX_SECONDS, Footage, generated_clip, open_footage
from proxy.demo.ladder import MASTER_PLAYLIST, Rung, choose_rungs, encode_ladder, rung_below
from proxy.demo.listening import listen, serving
from proxy.demo.nodes import running_nodes
from proxy.demo.origin import origin_app
from proxy.demo.site import site_app

DEFAULT_PORT = 8800

_console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def run_demo(file: Path | None, port: int | None) -> None:
    """Prints the player page's address and serves until a signal comes. Raises InputError for bad input."""
    with _page_listener(port) as listener, tempfile.TemporaryDirectory(prefix="reelmesh-demo-") as scratch:
        try:
            asyncio.run(_until_signalled(_demo(file, listener, Path(scratch))))
        except ChildFailed as failure:
            raise SystemExit(f"reelmesh: {failure}") from None


async def _demo(file: Path | None, page_listener: socket.socket, scratch: Path) -> None:
    footage = await open_footage(file) if file else generated_clip()
    rungs = choose_rungs(footage.width, footage.height)
    await _encode(footage, rungs, scratch / "origin" / "video")
    async with (
        serving(origin_app(scratch / "origin"), listen()) as origin_url,
        running_nodes(origin_url, rung_below(rungs[-1]), scratch) as nodes,
        serving(site_app(footage.title, f"/video/{MASTER_PLAYLIST}", nodes), page_listener) as page_url,
    ):
        _console.print(f"Origin at {origin_url}")
        for node in nodes:
            _console.print(f"Node {node.name} at {node.url}, its status page at {node.admin_url}")
        _console.print("Open this page in a browser. Ctrl-C stops the demo and removes its files.")
        print(f"{page_url}/", flush=True)
        watching = [asyncio.create_task(node.watch()) for node in nodes]
        try:
            await asyncio.gather(*watching)
        finally:
            for task in watching:
                task.cancel()
            await asyncio.wait(watching)


async def _encode(footage: Footage, rungs: list[Rung], folder: Path) -> None:
    seconds = min(footage.seconds or MAX_SECONDS, MAX_SECONDS)
    _console.print(f"Encoding {', '.join(rung.name for rung in rungs)} from {footage.title}")
    if seconds != footage.seconds:
        _console.print(f"The demo uses no more than the first {MAX_SECONDS} seconds.")
    folder.mkdir(parents=True)
    with Progress(console=_console, transient=True) as progress:
        bar = progress.add_task("Encoding", total=seconds)
        await encode_ladder(footage, rungs, folder, lambda done: progress.update(bar, completed=done))


def _page_listener(port: int | None) -> socket.socket:
    """Taken first, so that a bad port is reported before the wait for the encoder."""
    if port is None:
        with suppress(OSError):
            return listen(DEFAULT_PORT)
        return listen()
    if not 0 <= port <= 65535:
        raise InputError(f"--port {port}: ports run from 0 to 65535")
    try:
        return listen(port)
    except OSError as error:
        raise InputError(f"--port {port}: {os.strerror(error.errno or 0)}") from None


async def _until_signalled(work: Coroutine[None, None, None]) -> None:
    task = asyncio.create_task(work)

    def stop() -> None:
        if not task.cancelling():  # A second Ctrl-C must not cut the cleaning up short.
            task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await task

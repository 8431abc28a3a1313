"""Several Reelmesh nodes that share a topology."""

import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bench import servers
from bench.load import status
from bench.servers import LOOPBACK, CannotRun, Server


def cluster_table(folder: Path, topology: str) -> str:
    """Writes the files that all nodes share, and gives the `[cluster]` table that names them."""
    (folder / "topology.toml").write_text(topology)
    (folder / "secret").write_text(secrets.token_hex(32))
    return f'[cluster]\ntopology = "{folder}/topology.toml"\nsecret_file = "{folder}/secret"\n'


def wait_for_peers(nodes: Iterable[Server]) -> None:
    deadline = time.monotonic() + servers.START_SECONDS
    for node in nodes:
        while any(peer["health"] != "up" for peer in status(node)["cluster"]["peers"]):
            if time.monotonic() > deadline:
                raise CannotRun("the nodes do not find each other")
            time.sleep(0.1)


@contextmanager
def cluster(origin_url: str, names: str, *flags: str, config: str = "") -> Iterator[dict[str, Server]]:
    """On loopback, every pair joined. The config goes on where the `[cluster]` table ends."""
    topology = "".join(
        f'[[node]]\nname = "{name}"\nurl = "http://{LOOPBACK}:{servers.free_port()}"\n' for name in names
    )
    with servers.scratch_folder() as folder, ExitStack() as stack:
        config = cluster_table(folder, topology) + config
        nodes = {
            name: stack.enter_context(servers.reelmesh(origin_url, "--name", name, *flags, config=config))
            for name in names
        }
        wait_for_peers(nodes.values())
        yield nodes

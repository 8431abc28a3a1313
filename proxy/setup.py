"""All that a node is started or reloaded from, read and checked in one go."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

from msgspec import Struct, structs

from proxy.access import Access, read_access
from proxy.cluster.files import ClusterFiles, read_cluster_files
from proxy.jccp.setup import Tools, read_tools
from proxy.settings import Settings

Table = TypeVar("Table", bound=Struct)

_FIXED_AT_START = ("name", "listen", "admin_listen", "workers", "state_dir", "cache.dir", "cache.size")
_OPTIONAL_TABLES = ("tls", "cluster", "transcode")


@dataclass(frozen=True)
class Setup:
    settings: Settings
    access: Access
    cluster: ClusterFiles | None
    tools: Tools | None


def read_setup(settings: Settings) -> Setup:
    """Read the files that the settings name. Blocks, and raises InputError."""
    return Setup(
        settings,
        read_access(settings),
        read_cluster_files(settings.cluster, settings.name) if settings.cluster else None,
        read_tools(settings.transcode) if settings.transcode else None,
    )


def reread_setup(running: Setup, load: Callable[[], Settings]) -> tuple[Setup, list[str]]:
    """The setup to go on with, and the changes that it leaves out because they need a restart."""
    old, new = running.settings, load()
    ignored = [name for name in _FIXED_AT_START if str(_get(old, name)) != str(_get(new, name))]
    ignored += [name for name in _OPTIONAL_TABLES if (_get(old, name) is None) != (_get(new, name) is None)]
    if old.tls and new.tls and old.tls.listen.text != new.tls.listen.text:
        ignored.append("tls.listen")
    for name in ignored:
        new = _with(new, name, _get(old, name))
    setup = read_setup(new)
    if running.cluster and setup.cluster and _listener_of(running.cluster) != _listener_of(setup.cluster):
        ignored.append("the address for peers")
    return setup, ignored


def _listener_of(files: ClusterFiles) -> tuple[str, bool]:
    return files.listen.text, files.serving_tls is not None


def _get(settings: Settings, dotted: str) -> Any:
    return reduce(getattr, dotted.split("."), settings)


def _with(table: Table, dotted: str, value: object) -> Table:
    name, _, rest = dotted.partition(".")
    return structs.replace(table, **{name: _with(getattr(table, name), rest, value) if rest else value})

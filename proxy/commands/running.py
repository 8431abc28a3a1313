"""The commands that run a node, or see whether one would run."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from proxy.commands.failure import Failure
from proxy.config import Override, load_settings
from proxy.settings import Settings

_PLACES = {
    "origin": ("origin", "url"),
    "listen": ("listen",),
    "admin_listen": ("admin_listen",),
    "admin_token_file": ("admin_token_file",),
    "name": ("name",),
    "cache_dir": ("cache", "dir"),
    "cache_size": ("cache", "size"),
    "workers": ("workers",),
    "access_log": ("log", "access"),
    "log_level": ("log", "level"),
}


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, show_default=False)


Config = Annotated[
    Path | None, typer.Option(envvar="REELMESH_CONFIG", metavar="FILE", help="Settings, in TOML.")
]
OriginUrl = Annotated[str | None, _option("URL", "The server to cache.")]
Listen = Annotated[str | None, _option("HOST:PORT", "Where viewers connect; 127.0.0.1:8080 by default.")]
AdminListen = Annotated[
    str | None, _option("HOST:PORT", "For metrics and commands; 127.0.0.1:9180 by default.")
]
AdminTokenFile = Annotated[str | None, _option("FILE", "Its token; needed unless it is on loopback.")]
Name = Annotated[str | None, _option("TEXT", "This node's name.")]
CacheDir = Annotated[str | None, _option("DIR", "Where copies are kept; ~/.cache/reelmesh by default.")]
CacheSize = Annotated[str | None, _option("SIZE", "The most that they take up; 10GB by default.")]
Workers = Annotated[str | None, _option("N", "Processes that serve viewers; 1 by default.")]
AccessLog = Annotated[str | None, _option("FILE", "Log each request here; - is standard output.")]
LogLevel = Annotated[str | None, _option("LEVEL", "debug, info, warning or error.")]


def serve(
    context: typer.Context,
    config: Config = None,
    origin: OriginUrl = None,
    listen: Listen = None,
    admin_listen: AdminListen = None,
    admin_token_file: AdminTokenFile = None,
    name: Name = None,
    cache_dir: CacheDir = None,
    cache_size: CacheSize = None,
    workers: Workers = None,
    access_log: AccessLog = None,
    log_level: LogLevel = None,
) -> None:
    """Run a node.

    Each flag has a variable, such as REELMESH_CACHE_DIR. A flag beats its variable, which beats the file.
    """
    from proxy import daemon
    from proxy.serve.listener import CannotListen

    try:
        daemon.run(lambda: _settings(config, context))
    except CannotListen as error:
        raise Failure(error) from None


def check(
    context: typer.Context,
    config: Config = None,
    origin: OriginUrl = None,
    listen: Listen = None,
    admin_listen: AdminListen = None,
    admin_token_file: AdminTokenFile = None,
    name: Name = None,
    cache_dir: CacheDir = None,
    cache_size: CacheSize = None,
    workers: Workers = None,
    access_log: AccessLog = None,
    log_level: LogLevel = None,
) -> None:
    """Check what `serve` would be given, and change nothing."""
    from proxy.setup import read_setup
    from proxy.store.directory import Directory

    setup = read_setup(settings := _settings(config, context))
    Directory(settings.cache.dir).check()
    print(f"Viewers at {settings.listen}, admin at {settings.admin_listen}")
    print(f"Cache of {settings.cache.size.text} in {settings.cache.dir}")
    for each in settings.origin:
        print(f"{each.host or ''}{each.prefix} from {each.url}")
    if cluster := setup.cluster:
        print(f"Peers at {cluster.listen}: {', '.join(cluster.urls) or 'none yet'}")
    print("The settings are valid.")


def demo(
    file: Annotated[
        Path | None, typer.Argument(help="A video to play; by default a clip is generated.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The player page's port; 8800 if that is free.")] = None,
) -> None:
    """Play a video through Reelmesh in a browser."""
    from proxy.demo.run import run_demo

    run_demo(file, port)


def _settings(config: Path | None, context: typer.Context) -> Settings:
    overrides = []
    for name, place in _PLACES.items():
        flag, variable = f"--{name.replace('_', '-')}", f"REELMESH_{name.upper()}"
        if (value := context.params[name]) is not None:
            overrides.append(Override(place, value, flag))
        elif value := os.environ.get(variable):
            overrides.append(Override(place, value, variable))
    return load_settings(config, overrides)

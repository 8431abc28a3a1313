"""`reelmesh init`."""

import os
import re
import secrets
import sysconfig
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

import typer

from planner.model.files import InputError
from proxy.values import Address, BaseUrl

_PACKAGE = Path(__file__).parents[1]
_SECRETS = ("cluster.secret", "admin.token")
_HIDDEN_FROM_THE_SERVICE = ("/home/", "/root/", "/tmp/", "/var/tmp/")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Such as /etc/reelmesh.")],
    origin: Annotated[str, typer.Option(metavar="URL", help="The server to cache.")],
    listen: Annotated[str, typer.Option(metavar="IP:PORT", help="Where viewers connect.")] = "127.0.0.1:8080",
) -> None:
    """Write settings, secrets, systemd units and files for Prometheus and Grafana. Nothing is overwritten."""
    folder, program = folder.absolute(), Path(sysconfig.get_path("scripts"), "reelmesh")
    ours = {
        "/opt/reelmesh/bin/reelmesh": _for_units(program),
        "/etc/reelmesh": _for_units(folder),
        "127.0.0.1:8080": _address(listen),
        "http://127.0.0.1:9000": _origin(origin),
    }
    examples = re.compile("|".join(map(re.escape, ours)))
    files = {name: examples.sub(lambda found: ours[found[0]], text) for name, text in _shipped()}
    files |= {Path(name): secrets.token_hex(32) + "\n" for name in _SECRETS}
    os.umask(0o022)  # The service runs as another user, who must read all but the secrets.
    for name, text in files.items():
        is_new = _create(folder / name, text, 0o600 if str(name) in _SECRETS else 0o644)
        print(f"{'wrote' if is_new else 'kept '} {folder / name}")
    for path in (program, folder):
        if f"{path}/".startswith(_HIDDEN_FROM_THE_SERVICE):
            typer.echo(f"The hardened service cannot see {path}; use /opt or /etc for it.", err=True)
    units = folder / "systemd"
    print(f"\nTo start it:\n  systemctl enable --now {units}/reelmesh.socket {units}/reelmesh.service")


def _shipped() -> Iterator[tuple[Path, str]]:
    """A wheel has them inside the package, and a checkout beside it."""
    root = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
    for folder, base in ((root / "conf", root / "conf"), (root / "systemd", root)):
        for path in sorted(folder.rglob("*.*")):
            yield path.relative_to(base), path.read_text(encoding="utf-8")


def _create(path: Path, text: str, mode: int) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):
            return False
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None
    return True


def _for_units(path: Path) -> str:
    if not re.fullmatch(r"[\w/.+-]+", str(path)):
        raise InputError(f"{path}: a path in a systemd unit should have only letters, digits and / . _ + -")
    return str(path)


def _address(listen: str) -> str:
    try:
        address = Address(listen)
        ip_address(address.host)  # A socket unit takes no host name.
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    return address.text


def _origin(url: str) -> str:
    try:
        return BaseUrl(url).text.replace("\\", "%5C").replace('"', "%22")
    except ValueError as error:
        raise InputError(f"--origin: {error}") from None

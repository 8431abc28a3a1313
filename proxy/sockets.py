"""A node's listening sockets: those that systemd passed, and the rest bound as the settings say."""

import socket
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass

from planner.model.files import InputError
from proxy import systemd
from proxy.access import require_token
from proxy.serve.listener import bind
from proxy.setup import Setup
from proxy.values import Address

_ROLES = ("viewers", "tls", "admin", "peers")


@dataclass(frozen=True)
class Sockets:
    viewers: list[socket.socket]
    tls: list[socket.socket]
    admin: list[socket.socket]
    peers: list[socket.socket]


def open_sockets(setup: Setup, held: ExitStack) -> Sockets:
    """A passed socket is for viewers unless its name says otherwise. Raises InputError or CannotListen."""
    settings, passed = setup.settings, defaultdict(list)
    for name, listening in systemd.passed_sockets():
        passed[name if name in _ROLES else "viewers"].append(held.enter_context(listening))

    def for_role(role: str, address: Address | None) -> list[socket.socket]:
        if address is None and passed[role]:
            raise InputError(f"systemd passed a socket named {role}, for which the settings have no use")
        return passed[role] or ([held.enter_context(bind(address))] if address else [])

    sockets = Sockets(
        for_role("viewers", settings.listen),
        for_role("tls", settings.tls.listen if settings.tls else None),
        for_role("admin", settings.admin_listen),
        for_role("peers", setup.cluster.listen if setup.cluster else None),
    )
    check_admin_sockets(sockets, setup)
    return sockets


def check_admin_sockets(sockets: Sockets, setup: Setup) -> None:
    for listening in sockets.admin:
        require_token(listening.getsockname()[0], setup.access.admin_token)

"""Who may ask a node for what: the secrets and certificates that the settings name, read and checked."""

import ssl
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from planner.model.files import InputError
from proxy.rules.forwarding import Networks
from proxy.rules.secure_link import SecureLinks
from proxy.secrets import HOW_TO_MAKE, credential, read_keys, read_secret, read_token
from proxy.settings import Origin, Settings
from proxy.tls import server_context


@dataclass(frozen=True, repr=False)
class Lock:
    """What opens one origin's URLs."""

    keys: tuple[bytes, ...]
    secure_links: SecureLinks | None


@dataclass(frozen=True, repr=False)
class Access:
    locks: dict[tuple[str | None, str], Lock] = field(default_factory=dict)
    """By the origin's host and prefix."""
    trusted_proxies: Networks = ()
    admin_token: str | None = None
    tls: ssl.SSLContext | None = None

    def lock_of(self, origin: Origin) -> Lock | None:
        return self.locks.get((origin.host, origin.prefix))


def read_access(settings: Settings) -> Access:
    """Blocks. Raises InputError."""
    token_file = settings.admin_token_file or credential("admin.token")
    token = read_token(token_file) if token_file else None
    require_token(settings.admin_listen.host, token)
    try:
        trusted = [ip_network(network, strict=False) for network in settings.trusted_proxies]
    except ValueError as error:
        raise InputError(f"trusted_proxies: {error}") from None
    locked = [
        (number, o) for number, o in enumerate(settings.origin, start=1) if o.signing_keys or o.secure_link
    ]
    return Access(
        {(origin.host, origin.prefix): _read_lock(number, origin) for number, origin in locked},
        trusted,
        token,
        server_context(settings.tls.certificate, settings.tls.key) if settings.tls else None,
    )


def require_token(admin_host: str, token: str | None) -> None:
    if token is None and not is_loopback(admin_host):
        raise InputError(
            f"admin_listen: {admin_host} is not loopback, so admin_token_file needs a token; {HOW_TO_MAKE}"
        )


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _read_lock(number: int, origin: Origin) -> Lock:
    links = None
    if nginx := origin.secure_link:
        try:
            links = SecureLinks(nginx.link, nginx.md5, read_secret(nginx.secret_file))
        except ValueError as error:
            raise InputError(f"origin[{number}].secure_link: {error}") from None
    return Lock(read_keys(origin.signing_keys) if origin.signing_keys else (), links)

"""Reading and checking the files that `[cluster]` names. Nothing is changed until all are found good."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from planner.model.files import InputError
from planner.model.plan import Plan, read_plan
from planner.model.topology import Topology, read_topology
from proxy.cluster.plans import own_part
from proxy.secrets import HOW_TO_MAKE, credential, read_secret
from proxy.settings import Cluster
from proxy.tls import client_context, server_context
from proxy.values import Address, BaseUrl

ADVISED_SECRET_LENGTH = 16


@dataclass(frozen=True)
class ClusterFiles:
    topology: Topology
    urls: dict[str, BaseUrl]
    """Of the other nodes."""
    listen: Address
    secret: bytes = field(repr=False)
    plan: Plan | None
    plan_modified: float
    serving_tls: ssl.SSLContext | None
    asking_tls: ssl.SSLContext | None


def read_cluster_files(settings: Cluster, name: str | None) -> ClusterFiles:
    """Blocks. Raises InputError."""
    for key in ("timeout", "plan_rate"):
        if not getattr(settings, key):
            raise InputError(f"cluster.{key}: must be more than zero")
    topology = read_topology(settings.topology)
    urls = {node.name: _url(settings.topology, node.name, node.url) for node in topology.caches if node.url}
    if name is None or name not in urls:
        found = "this node has no `name`" if name is None else f"no node named {name!r} has a url"
        raise InputError(f"{settings.topology}: {found}; those with a url are: {', '.join(urls) or 'none'}")
    own = urls.pop(name)
    if own.scheme == "https" and not settings.certificate:
        raise InputError(f"{settings.topology}: {name}'s url is https, but cluster.certificate is not set")
    plan, modified = None, 0.0
    if settings.plan:
        plan = own_part(read_plan(settings.plan), topology, name, str(settings.plan))
        modified = settings.plan.stat().st_mtime
    uses_tls = own.scheme == "https" and settings.certificate
    return ClusterFiles(
        topology,
        urls,
        settings.listen
        or Address(f"[{own.host}]:{own.port}" if ":" in own.host else f"{own.host}:{own.port}"),
        _read_secret(settings.secret_file),
        plan,
        modified,
        server_context(settings.certificate, settings.key) if uses_tls and settings.certificate else None,
        client_context(settings.ca_file) if settings.ca_file else None,
    )


def _url(path: Path, name: str, url: str) -> BaseUrl:
    try:
        return BaseUrl(url)
    except ValueError as error:
        raise InputError(f"{path}: the url of node {name!r}: {error}") from None


def _read_secret(path: Path | None) -> bytes:
    if (path := path or credential("cluster.secret")) is None:
        raise InputError(f"cluster.secret_file is not set; {HOW_TO_MAKE}")
    return read_secret(path)

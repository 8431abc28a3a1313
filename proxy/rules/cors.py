"""CORS for origins whose `cors` setting hands it to the edge, so that one copy serves every site."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from proxy.rules.headers import Lines

# A page that sends cookies is not covered by "*", so the headers that players read are named too.
_EXPOSED = "*, Accept-Ranges, Age, Cache-Status, Content-Length, Content-Range, Date, ETag"


def is_preflight(method: str, request: Mapping[str, str]) -> bool:
    return method == "OPTIONS" and "origin" in request and "access-control-request-method" in request


def grant(sites: Sequence[str], request: Mapping[str, str]) -> Lines:
    """The headers that let the asking site read an answer; none if it may not."""
    site = request.get("origin", "")
    exposed = ("Access-Control-Expose-Headers", _EXPOSED)
    named = (allowed.lower().rstrip("/").replace("[", "[[]") for allowed in sites if allowed != "*")
    if any(fnmatchcase(site.lower(), allowed) for allowed in named):
        return (("Access-Control-Allow-Origin", site), ("Access-Control-Allow-Credentials", "true"), exposed)
    return (("Access-Control-Allow-Origin", "*"), exposed) if "*" in sites else ()


def preflight_grant(request: Mapping[str, str]) -> Lines:
    return (
        ("Access-Control-Allow-Methods", "GET, HEAD"),
        ("Access-Control-Allow-Headers", request.get("access-control-request-headers", "range")),
        ("Access-Control-Max-Age", "7200"),
    )

"""A viewer's request, and what the origin is told of it."""

import hashlib
from collections.abc import AsyncIterable
from dataclasses import dataclass
from functools import lru_cache

from proxy.rules.headers import accepts_gzip, connection_only, directives, members
from proxy.rules.kinds import MANIFESTS, Kind
from proxy.rules.routes import Resource

CONDITIONS = frozenset({"if-match", "if-none-match", "if-modified-since", "if-unmodified-since", "if-range"})

# Frameworks build URLs from these, so one viewer could poison what is cached for all.
_NEVER_FORWARDED = frozenset(
    {
        "expect",
        "forwarded",
        "host",
        "x-forwarded-host",
        "x-forwarded-port",
        "x-forwarded-prefix",
        "x-forwarded-proto",
        "x-forwarded-scheme",
        "x-original-url",
        "x-real-ip",
        "x-rewrite-url",
    }
)
# A fill gets the whole object on behalf of everyone, whatever its first viewer wanted of it.
_NOT_IN_FILLS = CONDITIONS | {"range", "content-length", "x-http-method-override"}


@dataclass(slots=True)
class Request:
    method: str
    resource: Resource
    fields: dict[str, str]
    """Header values by lower-case name."""
    viewer: str = ""
    body: AsyncIterable[bytes] | None = None
    background: bool = False
    """Made by the node itself, to prefetch or to warm."""
    from_peer: bool = False
    """Such a request is never passed on to another peer."""
    exact: bool = False
    """A transrated copy will not do."""
    must_keep: bool = False
    """An operator or a plan wants it stored, whatever its demand."""

    @property
    def wants(self) -> tuple[str, str | None]:
        """The key and the range."""
        byte_range = self.fields.get("range")
        return self.resource.key, None if byte_range == "bytes=0-" else byte_range

    def sequel(self, resource: Resource, byte_range: str | None = None) -> "Request":
        """A request of the node's own for another resource, with this viewer's headers."""
        dropped = _NOT_IN_FILLS | {"cache-control", "pragma"}
        fields = {n: v for n, v in self.fields.items() if n not in dropped and not n.startswith("cmcd-")}
        if byte_range:
            fields["range"] = byte_range
        return Request("GET", resource, fields, self.viewer, background=True, exact=self.wants_exact())

    def wants_exact(self) -> bool:
        return self.exact or "no-transform" in self.fields.get("cache-control", "").lower()

    def forbids_storing(self) -> bool:
        return "no-store" in directives(self.fields.get("cache-control"))

    def forwarded_fields(self) -> dict[str, str]:
        """The headers for passing this request on as it is."""
        dropped = connection_only(self.fields) | _NEVER_FORWARDED
        fields = {name: value for name, value in self.fields.items() if name not in dropped}
        if self.resource.route.settings.cors is not None:
            fields.pop("origin", None)
        if self.viewer:
            fields["x-forwarded-for"] = self.viewer
        return fields

    def fill_fields(self) -> dict[str, str]:
        """The headers for fetching a copy that others may share."""
        fields = {name: value for name, value in self.forwarded_fields().items() if name not in _NOT_IN_FILLS}
        kind = self.resource.kind
        gzip = kind in MANIFESTS or (kind is Kind.OTHER and accepts_gzip(self.fields.get("accept-encoding")))
        fields["accept-encoding"] = "gzip" if gzip else "identity"
        return fields

    def variant(self, vary: tuple[str, ...]) -> str:
        """What tells this request apart on the headers named (RFC 9111 §4.1); "" if it has none of them."""
        values = tuple([self._selecting_value(name) for name in vary])
        return "" if values.count(None) == len(values) else _digest(vary, values)

    def _selecting_value(self, name: str) -> str | None:
        if name == "x-forwarded-for":
            return self.viewer
        value = self.fields.get(name)
        # The origin never sees a header that Connection names, so it cannot select by it.
        if value is None or name in self.fields.get("connection", "").lower():
            return None
        if name == "accept-encoding":
            return "gzip" if accepts_gzip(value) else None
        if name == "origin" and self.resource.route.settings.cors is not None:
            return None
        return value


@lru_cache(maxsize=256)
def _digest(names: tuple[str, ...], values: tuple[str | None, ...]) -> str:
    """A hash, so that no cookie or credential is ever written to the disk."""
    normal = [
        sorted(members(value.lower().replace(" ", ""))) if name == "accept-language" else members(value)
        for name, value in zip(names, values, strict=True)
        if value is not None
    ]
    present = [name for name, value in zip(names, values, strict=True) if value is not None]
    return hashlib.blake2b(repr((present, normal)).encode(), digest_size=16).hexdigest()

"""All that is known of a response apart from its body."""

from collections.abc import Mapping
from functools import cached_property

from msgspec import Struct, structs
from xxhash import xxh3_128_hexdigest

from proxy.rules.freshness import Freshness, controls
from proxy.rules.headers import Lines, by_name, members, replaced, serialize, without
from proxy.rules.kinds import MANIFESTS, Kind

# They describe the stored bytes, which a 304 does not change (RFC 9111 §3.2).
_BOUND_TO_BODY = frozenset({"content-encoding", "content-md5", "content-range", "content-digest", "etag"})
_OF_THE_OLD_BODY = frozenset({"last-modified", "content-md5", "content-digest", "repr-digest"})
_OTHER_LIFETIMES = frozenset({"expires", "cdn-cache-control", "surrogate-control"})


class Head(Struct, frozen=True, dict=True, omit_defaults=True):
    """Part of the stored format: add fields with defaults, and rename none."""

    status: int
    lines: Lines
    """End-to-end headers, less Content-Length, Age and Set-Cookie."""
    length: int | None
    received: float
    freshness: Freshness
    kind: Kind = Kind.OTHER
    vary: tuple[str, ...] = ()
    variant: str = ""
    slice_size: int = 0
    """If not zero, the body is kept apart, in slices of this size."""
    live_period: float | None = None
    origin_etag: str | None = None
    """Differs from the ETag header when the body was rewritten."""
    made_from: tuple[str, str] | None = None
    """For a transrated copy, its source's key and the job's own mark."""

    @cached_property
    def fields(self) -> dict[str, str]:
        return by_name(self.lines)

    @cached_property
    def is_public(self) -> bool:
        return "public" in controls(self.fields)[0]

    @cached_property
    def is_compressible(self) -> bool:
        return (
            self.kind in MANIFESTS
            and self.status == 200
            and "content-encoding" not in self.fields
            and "no-transform" not in self.fields.get("cache-control", "").lower()
        )

    @cached_property
    def version(self) -> str | None:
        """Equal for two responses only if their bytes may be joined; None if there is no telling."""
        validator = strong_validator(self.fields)
        if validator is None or self.status != 200:
            return None
        return f"{validator} {self.length} {self.fields.get('content-encoding', '')} {self.variant}"

    @cached_property
    def conditions(self) -> dict[str, str]:
        """The request headers that ask the origin whether this response still holds."""
        conditions = {}
        if self.status in (200, 203, 206):
            if self.origin_etag:
                conditions["if-none-match"] = self.origin_etag
            # A live manifest can change twice within one second of Last-Modified.
            if "last-modified" in self.fields and self.live_period is None:
                conditions["if-modified-since"] = self.fields["last-modified"]
        return conditions

    @cached_property
    def viewer_text(self) -> str:
        return serialize(self.viewer_lines())

    def viewer_lines(self) -> Lines:
        """The headers as viewers get them, less those that differ from one answer to the next."""
        lines = without(self.lines, {"cache-status"})
        if self.status == 200 and self.length is not None and self.kind is not Kind.OTHER:
            lines = replaced(lines, "Accept-Ranges", "bytes")
        if self.freshness.capped:
            max_age = max(int(self.freshness.expires - self.received + 0.001), 0)
            kept = [m for m in members(self.fields.get("cache-control")) if m.lower() in _KEPT_WHEN_CAPPED]
            control = ", ".join([*kept, f"max-age={max_age}"])
            lines = replaced(without(lines, _OTHER_LIFETIMES), "Cache-Control", control)
        if self.live_period is not None:
            lines = without(lines, {"last-modified"})
        if self.is_compressible:
            lines = varying(lines, "Accept-Encoding")
        if self.fields.get("access-control-allow-origin", "*") != "*":
            lines = varying(lines, "Origin")
        return lines

    def with_body(self, data: bytes) -> "Head":
        """This head for a body that the edge has changed."""
        lines = replaced(without(self.lines, _OF_THE_OLD_BODY), "ETag", f'"{xxh3_128_hexdigest(data)}"')
        return structs.replace(self, lines=lines, length=len(data), slice_size=0)

    def freshened_lines(self, update: Lines) -> Lines:
        """These headers after a 304 that carried `update`."""
        update = without(update, _BOUND_TO_BODY)
        return (*without(self.lines, by_name(update).keys()), *update)


_KEPT_WHEN_CAPPED = frozenset({"public", "private", "no-cache", "no-transform", "must-revalidate"})


def strong_validator(fields: Mapping[str, str]) -> str | None:
    etag = fields.get("etag")
    return etag if etag and not etag.startswith("W/") else fields.get("last-modified")


def varying(lines: Lines, name: str) -> Lines:
    listed = members(by_name(lines).get("vary"))
    if name.lower() in map(str.lower, listed):
        return lines
    return replaced(lines, "Vary", ", ".join([*listed, name]))


def selecting_names(fields: Mapping[str, str], kind: Kind) -> tuple[str, ...]:
    """The request headers that a response depends on: those in its Vary, and those that origins forget."""
    names = set(members(fields.get("vary", "").lower()))
    # Many origins echo the asking site, or send CORS headers only when asked, and say so in no Vary.
    if fields.get("access-control-allow-origin") != "*":
        names.add("origin")
    if fields.get("content-encoding", "identity").lower() != "identity":
        names.add("accept-encoding")
    elif kind is not Kind.OTHER:
        names.discard("accept-encoding")
    return tuple(sorted(names))

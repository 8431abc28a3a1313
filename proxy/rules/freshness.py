"""Whether a response may be shared, and for how long (RFC 9111 §3 and §4.2, RFC 5861, RFC 9213)."""

import math
import re
from collections.abc import Mapping
from enum import Enum, auto

from msgspec import Struct

from proxy.rules.headers import directives, members, parse_date, seconds
from proxy.rules.kinds import MANIFESTS, Kind
from proxy.settings import Lifetime

Fields = Mapping[str, str]

_HEURISTIC_STATUSES = frozenset({200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501})
_UNDERSTOOD_STATUSES = _HEURISTIC_STATUSES | {302, 303, 307, 400, 401, 403, 451, 500, 502, 503, 504}
# These answer one request's conditions or ranges and say nothing of the resource.
_NEVER_STORED_STATUSES = frozenset({304, 412, 416})
_NEVER_STALE = frozenset({"must-revalidate", "proxy-revalidate", "no-cache"})
_MAX_HEURISTIC = 86_400
# After this long, a player is better served by an error that sends it elsewhere than by a frozen stream.
_MAX_LIVE_STALENESS = 30
_STRUCTURED_MEMBER = re.compile(r'([a-z*][a-z0-9_.*-]*)(?:=("(?:[^"\\]|\\.)*"|[^\s;"]+))?(?:;.*)?')
_IN_SECONDS = frozenset({"max-age", "s-maxage", "stale-while-revalidate", "stale-if-error"})


class Freshness(Struct, frozen=True):
    """Times are seconds since the epoch."""

    born: float
    """When the origin made or last confirmed the response: its age counts from here."""
    expires: float
    while_revalidating: float = 0
    if_error: float = 0
    must_revalidate: bool = False
    capped: bool = False
    """The lifetime is ours, not the origin's, and caches further on must be told."""


class Use(Enum):
    FRESH = auto()
    STALE_WHILE_REVALIDATING = auto()
    REVALIDATE = auto()


def controls(response: Fields) -> tuple[dict[str, str], bool]:
    """The directives that govern this cache, and whether they came from CDN-Cache-Control."""
    targeted: dict[str, str] = {}
    for member in members(response.get("cdn-cache-control")):
        parsed = _STRUCTURED_MEMBER.fullmatch(member)
        if not parsed or (parsed[1] in _IN_SECONDS and seconds(parsed[2]) is None):
            return directives(response.get("cache-control")), False
        if parsed[2] != "?0":
            targeted[parsed[1]] = (parsed[2] or "").strip('"').removeprefix("?1")
    return (targeted, True) if targeted else (directives(response.get("cache-control")), False)


def is_personal(request: Fields, response: Fields) -> bool:
    """Whether a response is for the viewer who asked and no other."""
    control, _ = controls(response)
    if "private" in control or "*" in members(response.get("vary")):
        return True
    if "no-store" in control and "must-understand" not in control:
        return True
    return "public" not in control and ("authorization" in request or "set-cookie" in response)


def assess(
    status: int,
    response: Fields,
    kind: Kind,
    *,
    live_period: float | None,
    asked: float,
    received: float,
    defaults: Lifetime,
) -> Freshness | None:
    """How long a response that is not personal may be used, or None if it is not to be stored.

    `live_period` is how often a live manifest changes; infinity for a manifest that could not be read.
    """
    control, targeted = controls(response)
    if status in _NEVER_STORED_STATUSES:
        return None
    if "must-understand" in control and status not in _UNDERSTOOD_STATUSES:
        return None

    age = seconds(next(iter(members(response.get("age"))), "0"))
    # The Date header is not used for the age: its whole seconds, or an origin's slow clock, would make
    # every live playlist stale on arrival. RFC 9111 §4.2.3 allows this.
    born = asked - (age or 0)
    lifetime = _stated_lifetime(control, {} if targeted else response, received)
    if lifetime is not None:
        expires = born + lifetime
    elif (
        lifetime := _default_lifetime(status, response, kind, control, live_period, received, defaults)
    ) is None:
        return None
    else:
        expires = received + lifetime
    if age is None or control.get("no-cache") == "":
        expires = born

    must_revalidate = bool(_NEVER_STALE & control.keys())
    # s-maxage implies proxy-revalidate, which only the origin's own leave to go stale overrides.
    lenient = not must_revalidate and "s-maxage" not in control and status < 300
    while_revalidating, if_error = (
        0 if must_revalidate else stated if stated is not None else default * lenient
        for stated, default in (
            (seconds(control.get("stale-while-revalidate")), defaults.stale_while_revalidate),
            (seconds(control.get("stale-if-error")), defaults.stale_if_error),
        )
    )
    capped = False
    if live_period is not None and live_period < math.inf and defaults.cap_live:
        latest = received + live_period / 2
        capped = expires > latest or while_revalidating > 0 or not _states_lifetime(response)
        capped |= (seconds(directives(response.get("cache-control")).get("max-age")) or 0) > live_period / 2
        expires, while_revalidating = min(expires, latest), 0
    if live_period is not None and "stale-if-error" not in control:
        if_error = min(if_error, _MAX_LIVE_STALENESS)
    return Freshness(
        born, expires, while_revalidating, if_error, must_revalidate or "s-maxage" in control, capped
    )


def usability(freshness: Freshness, now: float, viewer_control: Fields | None = None) -> Use:
    """`viewer_control` holds the request's directives, if they are to be obeyed."""
    # A copy from the future was stored under a wrong clock, so its age is unknown.
    if now < freshness.born - 1:
        return Use.REVALIDATE
    left = freshness.expires - now
    if viewer_control:
        max_age = seconds(viewer_control.get("max-age"))
        if "no-cache" in viewer_control or (max_age is not None and now - freshness.born > max_age):
            return Use.REVALIDATE
        if left < (seconds(viewer_control.get("min-fresh")) or -math.inf):
            return Use.REVALIDATE
        if left <= 0 and "max-stale" in viewer_control and not freshness.must_revalidate:
            tolerated = seconds(viewer_control["max-stale"])
            if tolerated is None or -left <= tolerated:
                return Use.FRESH
    if left > 0:
        return Use.FRESH
    return Use.STALE_WHILE_REVALIDATING if -left < freshness.while_revalidating else Use.REVALIDATE


def is_failure(status: int) -> bool:
    """Whether an origin's answer counts as an error for stale-if-error (RFC 5861 §4)."""
    return status in (500, 502, 503, 504)


def usable_on_error(freshness: Freshness, now: float) -> bool:
    return now < freshness.expires + freshness.if_error


def _states_lifetime(response: Fields) -> bool:
    return bool(directives(response.get("cache-control")).keys() & {"max-age", "no-cache", "no-store"})


def _stated_lifetime(control: Fields, response: Fields, received: float) -> float | None:
    for name in ("s-maxage", "max-age"):
        if name in control:
            return seconds(control[name]) or 0
    if "expires" in response:
        expires = parse_date(response["expires"])
        return 0 if expires is None else expires - (parse_date(response.get("date")) or received)
    return None


def _default_lifetime(
    status: int,
    response: Fields,
    kind: Kind,
    control: Fields,
    live_period: float | None,
    received: float,
    defaults: Lifetime,
) -> float | None:
    if status not in _HEURISTIC_STATUSES and "public" not in control:
        return None
    if kind is not Kind.OTHER:
        if status in (404, 410):
            return defaults.missing
        if status in (200, 203, 206):
            if live_period is not None:
                return min(defaults.live, live_period / 2)
            return defaults.manifest if kind in MANIFESTS else defaults.segment
    if (modified := parse_date(response.get("last-modified"))) is not None:
        unchanged_for = (parse_date(response.get("date")) or received) - modified
        return min(max(unchanged_for / 10, 0), _MAX_HEURISTIC)
    return 0 if "no-cache" in control and "etag" in response else None

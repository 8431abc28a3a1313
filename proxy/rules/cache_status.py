"""How a request was answered: one account, for Cache-Status (RFC 9211), the log and the metrics."""

import re
from enum import StrEnum
from typing import NamedTuple


class Source(StrEnum):
    """Where a body came from."""

    LOCAL = "local"
    LOCAL_TRANSRATE = "local-transrate"
    PEER = "peer"
    PEER_TRANSRATE = "peer-transrate"
    PEER_SOURCE_TRANSRATE = "peer-source-transrate"
    ORIGIN = "origin"
    ORIGIN_TRANSRATE = "origin-transrate"


class Result(StrEnum):
    HIT = "hit"
    STALE = "stale"
    REVALIDATED = "revalidated"
    MISS = "miss"
    PASS = "pass"
    REFUSED = "refused"


class Forward(StrEnum):
    """Why a request went past the cache."""

    URI_MISS = "uri-miss"
    VARY_MISS = "vary-miss"
    STALE = "stale"
    PARTIAL = "partial"
    REQUEST = "request"
    METHOD = "method"


class CacheStatus(NamedTuple):
    source: Source
    result: Result
    forward: Forward | None = None
    forward_status: int | None = None
    stored: bool = False
    collapsed: bool = False
    prefetched: bool = False

    @property
    def is_unstored_miss(self) -> bool:
        return self.result is Result.MISS and not self.stored

    def parameters(self, ttl: int | None) -> str:
        """What follows the node's name in the header."""
        if self.forward:
            text = f"; fwd={self.forward}"
            if self.forward_status:
                text += f"; fwd-status={self.forward_status}"
            text += "; stored" * self.stored + "; collapsed" * self.collapsed
        else:
            text = "; hit" if self.result in (Result.HIT, Result.STALE) else ""
        if ttl is not None:
            text += f"; ttl={ttl}"
        return f"{text}{'; prefetched' * self.prefetched}; detail={self.source}"


HIT = CacheStatus(Source.LOCAL, Result.HIT)
STALE_HIT = CacheStatus(Source.LOCAL, Result.STALE)
REFUSED = CacheStatus(Source.LOCAL, Result.REFUSED)


def member_name(node: str) -> str:
    """A node's name as a structured token, or as a string where it cannot be one."""
    return node if re.match(r"[A-Za-z]", node) else f'"{node}"'

"""What a fill asks of a source, and what it gets. A source is the origin, a peer or the transrater."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

from proxy.bodies import Stream
from proxy.rules.cache_status import Source
from proxy.rules.head import Head
from proxy.rules.headers import Lines
from proxy.rules.ranges import Span
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.tasks import Signal


class Unavailable(Refusal):
    """A source gave no answer. If it was the last, the viewer gets this status."""

    def __init__(self, reason: str, status: int = 502) -> None:
        super().__init__(status, reason)


@dataclass(slots=True)
class Order:
    request: Request
    span: Span | None = None
    """The bytes wanted, if not all. The span may reach past the end."""
    verbatim: bool = False
    """Ask for the viewer's own range, because the file cannot be had in slices."""
    stale: Head | None = None
    """A copy that would do, if it still holds."""
    part_of: Head | None = None
    """The response that the bytes will be joined to."""
    broken: frozenset[str] = frozenset()
    """The sources that began this body and did not finish it."""


class Sharing(Enum):
    PERSONAL = auto()
    """For the viewer who asked."""
    UNSTORABLE = auto()
    STORABLE = auto()


@dataclass(slots=True)
class Delivery:
    head: Head
    """Of the whole object, even if only a span of it follows."""
    stream: Stream
    source: Source
    sharing: Sharing = Sharing.STORABLE
    span: Span | None = None
    status: int | None = None
    """What the origin itself answered."""
    cookies: Lines = ()
    upstream: str = ""


class Upstream(Protocol):
    @property
    def is_peer(self) -> bool: ...

    @property
    def is_costly(self) -> bool:
        """Whether its work should stop when no viewer waits for it."""

    async def ask(self, order: Order) -> Delivery:
        """Raises Unavailable."""


@dataclass(slots=True)
class Progress:
    """Where a fill stands while it has no answer yet."""

    waits_on_peer: bool = False
    is_costly: bool = False
    changed: Signal = field(default_factory=Signal)


Ranking = Callable[[Order], AsyncGenerator[Upstream, None]]


class Sources:
    """Walks the sources that a ranking proposes, with the origin last."""

    def __init__(self, origin: Upstream) -> None:
        self._origin = origin
        self.rank: Ranking | None = None

    async def ask(self, order: Order, progress: Progress | None = None) -> Delivery:
        progress = progress or Progress()
        if self.rank:
            async with aclosing(self.rank(order)) as ranked:
                async for upstream in ranked:
                    progress.waits_on_peer, progress.is_costly = upstream.is_peer, upstream.is_costly
                    progress.changed.notify()
                    try:
                        return await upstream.ask(order)
                    except Unavailable:
                        progress.waits_on_peer = progress.is_costly = False
        return await self._origin.ask(order)

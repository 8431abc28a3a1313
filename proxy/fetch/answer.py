"""What the cache has for a request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from proxy.bodies import Body
from proxy.rules.cache_status import CacheStatus
from proxy.rules.head import Head
from proxy.rules.headers import Lines
from proxy.rules.ranges import Span
from proxy.rules.request import Request
from proxy.rules.selection import select
from proxy.store.reading import StoredFile


@dataclass(slots=True)
class Answer:
    """Whoever takes an answer closes its body."""

    head: Head
    body: Body
    status: CacheStatus
    cookies: Lines = ()
    as_is: bool = False
    """The origin has already applied the request's conditions and ranges."""
    copy: StoredFile | None = None
    """For a plain hit: the answer holds for as long as this file is fresh and in the cache."""


class Answerer(Protocol):
    async def answer(self, request: Request) -> Answer:
        """Raises Refusal."""


def spans_to_send(request: Request, head: Head) -> Sequence[Span]:
    """For a body of known length."""
    if request.method == "HEAD":
        return ()
    spans = select(request, head).spans
    return [Span(0, head.length or 0)] if spans is None else spans

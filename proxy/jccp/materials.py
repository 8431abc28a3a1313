"""Getting the origin's own bytes to work from: here, from a peer, or from the origin."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from proxy import clock
from proxy.active import Active
from proxy.bodies import Body, BrokenBody, StreamBody, read_all
from proxy.cluster.cluster import Cluster
from proxy.fetch.copies import find_copy
from proxy.fetch.orders import Order, Unavailable
from proxy.fetch.parts import CacheParts
from proxy.jccp.recipes import CannotMake
from proxy.media.tracks import File
from proxy.rules.cache_status import Source
from proxy.rules.freshness import Use, usability
from proxy.rules.head import Head
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.store.reading import StoredFile

_LARGEST = 64 * 2**20


class Material(NamedTuple):
    head: Head
    data: bytes
    source: Source


class Materials:
    """All its methods raise CannotMake."""

    def __init__(self, active: Active, parts: CacheParts, cluster: Cluster | None) -> None:
        self._active, self._parts, self._cluster = active, parts, cluster

    def request_for(self, viewer: Request, target: str, byte_range: str | None = None) -> Request:
        """It is exact, so a transrated copy is never transrated again."""
        resource = self._active.router.follow(viewer.resource, viewer.resource.lend_parameters(target))
        if resource is None:
            raise CannotMake("unlisted")
        return replace(viewer.sequel(resource, byte_range), background=viewer.background, exact=True)

    async def copy_of(self, request: Request) -> StoredFile | None:
        file, head, _ = await find_copy(self._parts.store, request)
        is_usable = head and head.status == 200 and usability(head.freshness, clock.now()) is Use.FRESH
        return file if is_usable else None

    async def held(self, request: Request) -> Material:
        if not (file := await self.copy_of(request)) or not (head := file.record.head):
            raise CannotMake("no-source")
        return await self.fetched(request) if head.slice_size else await _read(head, file, Source.LOCAL)

    async def borrowed(self, request: Request, peer: str) -> Material:
        """It is not stored: the peer has it, and viewers here want another rung."""
        try:
            if self._cluster is None:
                raise CannotMake("no-source")
            delivery = await self._cluster.borrow(peer, Order(request))
        except Unavailable:
            raise CannotMake("no-source") from None
        with closing(StreamBody(delivery.stream)) as body:
            if delivery.span:
                raise CannotMake("no-source")
            return await _read(delivery.head, body, Source.PEER)

    async def fetched(self, request: Request) -> Material:
        """By the cache's usual ways. Raises Refusal if the origin fails or refuses."""
        answer = await self._parts.cache.answer(request)
        head, status = answer.head, answer.status
        with closing(answer.body):
            if head.status != 200:
                raise Refusal(
                    head.status if head.status >= 403 else 502, f"the origin answered {head.status}"
                )
            if status.is_unstored_miss and head.freshness.expires <= head.received:
                raise CannotMake("personal", lasting=True)
            return await _read(head, answer.body, status.source)

    async def init(self, viewer: Request, init: File | None) -> bytes | None:
        if init is None:
            return None
        if init[1]:
            raise CannotMake("byte-ranges", lasting=True)
        try:
            return (await self.fetched(self.request_for(viewer, init[0]))).data
        except Refusal:
            raise CannotMake("no-source") from None


async def _read(head: Head, body: Body, source: Source) -> Material:
    if "no-transform" in head.fields.get("cache-control", "").lower():
        raise CannotMake("no-transform", lasting=True)
    if head.fields.get("content-encoding", "identity").lower() != "identity":
        raise CannotMake("container", lasting=True)
    try:
        return Material(head, await read_all(body, _LARGEST), source)
    except BrokenBody:
        raise CannotMake("too-large" if (head.length or 0) > _LARGEST else "no-source") from None

"""From a video's name in a plan to the files that this node is to keep of it."""

from collections.abc import AsyncIterator
from contextlib import closing, suppress
from typing import NamedTuple

from planner.policy.demand import Segment
from proxy.active import Active
from proxy.cluster import messages
from proxy.cluster.demand import segment_of
from proxy.cluster.members import Members
from proxy.cluster.peer import PeerFailed
from proxy.fetch.copies import slice_name
from proxy.fetch.parts import CacheParts
from proxy.rules.ranges import slice_span
from proxy.rules.request import Request
from proxy.rules.routes import Refusal, Resource, target_of
from proxy.store.names import Name, file_name

_PEER_TIMEOUT = 2


class Share(NamedTuple):
    """One file in the store, and the request that brings it there."""

    name: Name
    request: Request


class Shares:
    def __init__(self, active: Active, members: Members, parts: CacheParts) -> None:
        self._active, self._members, self._parts = active, members, parts

    async def of(self, video: str) -> AsyncIterator[Share]:
        """Raises Refusal if the video cannot be found."""
        requests = {request.resource.key: request for request in await self._files(video)}
        for key, request in requests.items():
            listing = self._parts.catalog.find(key)
            if listing and listing.live:
                continue
            if listing and not listing.by_ranges:
                if self._is_ours(video, segment_of(self._parts.catalog, key)):
                    yield Share(file_name(key), request)
            else:
                async for share in self._slices(video, request):
                    yield share

    async def _slices(self, video: str, request: Request) -> AsyncIterator[Share]:
        """The shares of a file that may be large: a progressive video, or a rung addressed by ranges."""
        resource, catalog = request.resource, self._parts.catalog
        probe = request.sequel(resource, "bytes=0-0")
        answer = await self._parts.cache.answer(probe)
        with closing(answer.body):
            head = answer.head
        if head.status >= 300:
            raise Refusal(502, f"{resource.path}: the origin answered {head.status}")
        if not head.slice_size:
            if self._is_ours(video, segment_of(catalog, resource.key)):
                yield Share(file_name(resource.key), request.sequel(resource))
            return
        yield Share(file_name(resource.key), probe)
        for number in range(-(-(head.length or 0) // head.slice_size)):
            if self._is_ours(video, segment_of(catalog, resource.key, number, head)):
                byte_range = slice_span(number, head.slice_size, head.length).header()
                yield Share(slice_name(resource.key, head, number), request.sequel(resource, byte_range))

    def _is_ours(self, video: str, segment: Segment | None) -> bool:
        """Every holder keeps the init segments, which are small and needed first."""
        return segment is None or self._members.keeper.is_planned(segment._replace(video=video))

    async def _files(self, video: str) -> list[Request]:
        warmer, router = self._parts.warmer, self._active.router
        if not video.endswith("/") and video.rpartition(".")[2].lower() not in ("m3u8", "mpd"):
            return [
                Request("GET", resource, {}, background=True, exact=True)
                for resource in router.meant_by(video)
            ]
        if known := await self._known_manifests(video):
            return [request for resource in known for request in await warmer.files_of(resource)]
        names = self._members.settings.manifest_names if video.endswith("/") else ("",)
        for resource in (resource for name in names for resource in router.meant_by(video + name)):
            with suppress(Refusal):
                return await warmer.files_of(resource)
        raise Refusal(404, f"{video}: no node knows its manifest, and none was found at the origin")

    async def _known_manifests(self, video: str) -> list[Resource]:
        keys = self._parts.catalog.manifests_of(video)
        for peer in self._members.up():
            with suppress(PeerFailed):
                keys = keys or await peer.call(messages.MANIFESTS, video, list[str], _PEER_TIMEOUT)
        router = self._active.router
        return [
            resource for key in keys for resource in router.meant_by(target_of(key)) if resource.key == key
        ]

"""Manifests on their way in: unpacked, pointed at the edge, and taught to the catalog."""

import asyncio
import math
import zlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

import xxhash

from proxy import clock
from proxy.active import Active
from proxy.bodies import Body, BrokenBody, Buffered, Stream, read_all
from proxy.media.catalog import Catalog, Outdated
from proxy.media.manifest import Manifest, read_manifest
from proxy.metrics import Metrics
from proxy.recent import Recent
from proxy.rules.head import Head
from proxy.rules.headers import Lines, by_name, replaced, without
from proxy.rules.kinds import Kind
from proxy.rules.routes import Resource

_ON_THE_LOOP_UP_TO = 16 * 1024
_EDGE = "http://edge.invalid"
_OF_THE_ORIGINS_BYTES = frozenset({"content-encoding", "content-md5", "content-digest", "repr-digest"})


class Undecodable(Exception):
    """A compressed manifest that cannot be unpacked, so that it must be asked for plain."""


class Intake(NamedTuple):
    lines: Lines
    length: int | None
    stream: Stream
    live_period: float | None = math.inf
    personal: bool = False


class Manifests:
    def __init__(
        self,
        active: Active,
        catalog: Catalog,
        metrics: Metrics,
        drop_outdated: Callable[[Outdated], Awaitable[None]],
    ) -> None:
        self._active, self._catalog, self._metrics = active, catalog, metrics
        self._drop_outdated = drop_outdated
        self._relearned: Recent[str, bool] = Recent(seconds=60, most=4096)

    def expected_kind(self, resource: Resource) -> Kind:
        """A file that a manifest lists is media, whatever its name."""
        return (
            Kind.MEDIA if resource.kind is Kind.OTHER and self._catalog.find(resource.key) else resource.kind
        )

    async def read(
        self,
        resource: Resource,
        kind: Kind,
        lines: Lines,
        length: int | None,
        stream: Stream,
        may_ask_again: bool,
    ) -> Intake:
        """Raises BrokenBody, or Undecodable if `may_ask_again`."""
        fields, limit = by_name(lines), self._active.settings.limits.manifest_size
        sent = b"" if (length or 0) > limit else await _read_up_to(stream, limit)
        is_whole = (length or 0) <= limit and len(sent) <= limit
        coding = fields.get("content-encoding", "identity").lower()
        may_change = "no-transform" not in fields.get("cache-control", "").lower()
        plain = _decoded(sent, coding, limit) if is_whole else None
        if coding != "identity" and may_ask_again and (plain is None or not may_change):
            raise Undecodable
        if plain is None:
            self._metrics.manifests.add("unreadable")
            return Intake(lines, length, Buffered(sent, stream))

        to_edge = partial(self._active.router.to_edge, resource.host)
        manifest = await _parse(plain, kind, resource.origin_url, resource.target, to_edge)
        body = sent if not may_change else manifest.body if manifest else plain
        self._metrics.manifests.add(
            "unreadable" if not manifest else "rewritten" if may_change and body != plain else "unchanged"
        )
        if manifest:
            await self._learn(resource, manifest)
        if body != sent:
            etag = f'"{xxhash.xxh3_128_hexdigest(body)}"'
            lines = replaced(without(lines, _OF_THE_ORIGINS_BYTES), "ETag", etag)
        personal = bool(resource.unkeyed) and resource.is_echoed_in(plain.decode("latin-1"))
        return Intake(lines, len(body), Buffered(body), _live_period(manifest), personal)

    def knows(self, resource: Resource, head: Head) -> bool:
        """Whether there is nothing to learn from a copy."""
        return resource.key in self._catalog or head.live_period == math.inf or head.status != 200

    async def relearn(self, resource: Resource, head: Head, body: Body) -> None:
        """From a copy that came from a peer, or that outlived its place in the catalog."""
        if not self._relearned.get(resource.key):
            self._relearned.put(resource.key, True)
            try:
                await self.learn_copy(resource, head, await read_all(body))
            except BrokenBody:
                return

    async def learn_copy(self, resource: Resource, head: Head, data: bytes) -> None:
        if manifest := await self.parse_copy(resource, head, data):
            await self._learn(resource, manifest)

    async def parse_copy(self, resource: Resource, head: Head, data: bytes) -> Manifest | None:
        """Read a manifest whose references already lead to the edge."""

        def to_edge(url: str) -> str | None:
            if url.startswith(_EDGE + "/"):
                return url.removeprefix(_EDGE)
            return self._active.router.to_edge(resource.host, url)

        return await _parse(data, head.kind, _EDGE + resource.target, resource.target, to_edge)

    async def _learn(self, resource: Resource, manifest: Manifest) -> None:
        """What a restart made untrue is gone before any viewer sees the manifest that tells of it."""
        to_key = partial(self._active.router.key_of, resource.host)
        if outdated := self._catalog.learn(resource.key, manifest, to_key, clock.now()):
            await self._drop_outdated(outdated)


async def _parse(
    data: bytes, kind: Kind, url: str, target: str, to_edge: Callable[[str], str | None]
) -> Manifest | None:
    parse = partial(read_manifest, data, kind, url=url, target=target, to_edge=to_edge)
    return parse() if len(data) <= _ON_THE_LOOP_UP_TO else await asyncio.to_thread(parse)


def _live_period(manifest: Manifest | None) -> float | None:
    if manifest is None:
        return math.inf
    return (manifest.period or 2.0) if manifest.live else None


async def _read_up_to(stream: Stream, limit: int) -> bytes:
    """All of a stream, or a beginning that is longer than the limit."""
    data = bytearray()
    while len(data) <= limit and (chunk := await stream.read()):
        data += chunk
    return bytes(data)


def _decoded(data: bytes, coding: str, limit: int) -> bytes | None:
    if coding == "identity":
        return data
    if coding not in ("gzip", "x-gzip"):
        return None
    unpacker = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    try:
        plain = unpacker.decompress(data, limit)
    except zlib.error:
        return None
    return plain if unpacker.eof and not unpacker.unused_data else None

"""Manifests are stored plain, and compressed once for all the viewers who accept that."""

import asyncio
import gzip
from collections import OrderedDict

from msgspec.structs import replace

from proxy.bodies import BytesBody, read_all
from proxy.fetch.answer import Answer
from proxy.rules.head import Head, varying
from proxy.rules.headers import accepts_gzip, replaced, without
from proxy.rules.request import Request

_SMALLEST = 256
_ON_THE_LOOP_UP_TO = 32 * 1024
_MEMORY_BUDGET = 16 * 2**20
_OVERHEAD = 2048


class Compressor:
    def __init__(self) -> None:
        # By the identity of the plain head, which each entry keeps alive.
        self._made: OrderedDict[int, tuple[Head, Head, bytes]] = OrderedDict()
        self._memory = 0

    @staticmethod
    def suits(request: Request, answer: Answer, largest: int) -> bool:
        return (
            accepts_gzip(request.fields.get("accept-encoding"))
            and "range" not in request.fields
            and not answer.as_is
            and _SMALLEST <= (answer.head.length or 0) <= largest
        )

    async def compress(self, answer: Answer) -> None:
        """Raises BrokenBody."""
        _, head, data = self._made.get(id(answer.head)) or await self._make(answer)
        answer.body.close()
        answer.head, answer.body = head, BytesBody(data)

    async def _make(self, answer: Answer) -> tuple[Head, Head, bytes]:
        plain = answer.head
        data = await read_all(answer.body)
        data = _gzip(data) if len(data) <= _ON_THE_LOOP_UP_TO else await asyncio.to_thread(_gzip, data)
        lines = without(plain.lines, {"content-md5", "content-digest", "repr-digest"})
        lines = varying((*lines, ("Content-Encoding", "gzip")), "Accept-Encoding")
        if etag := plain.fields.get("etag"):
            lines = replaced(lines, "ETag", "W/" + etag.removeprefix("W/"))
        made = (plain, replace(plain, lines=lines, length=len(data)), data)
        if id(plain) not in self._made:
            self._made[id(plain)] = made
            self._memory += len(data) + _OVERHEAD
        while self._memory > _MEMORY_BUDGET:
            self._memory -= len(self._made.popitem(last=False)[1][2]) + _OVERHEAD
        return made


def _gzip(data: bytes) -> bytes:
    return gzip.compress(data, compresslevel=6, mtime=0)

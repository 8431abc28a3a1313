"""Sending an answer: the part of it that the request selects, with this node's own headers."""

import secrets
from functools import lru_cache
from math import floor

from proxy import clock
from proxy.fetch.answer import Answer
from proxy.rules import cors
from proxy.rules.cache_status import CacheStatus, Result, Source, member_name
from proxy.rules.head import Head, varying
from proxy.rules.headers import serialize, without
from proxy.rules.ranges import Span
from proxy.rules.request import Request
from proxy.rules.selection import Selection, select
from proxy.serve.exchange import Exchange

_DESCRIBE_THE_BODY = frozenset(
    {"content-type", "content-encoding", "content-language", "content-range", "content-md5", "content-digest"}
)
# A cache further on must not keep our 412 or 416 for the object's lifetime.
_NOT_IN_ERRORS = _DESCRIBE_THE_BODY | {"cache-control", "cdn-cache-control", "expires"}
_OF_THE_WHOLE_BODY = frozenset({"content-range", "content-md5", "content-digest"})


class Deliverer:
    def __init__(self, node_name: str) -> None:
        self._via = f"Via: 1.1 {node_name}\r\n"
        self._member = member_name(node_name)
        self._remembered_account = lru_cache(1024)(self._account)

    async def deliver(self, exchange: Exchange, request: Request | None, answer: Answer) -> None:
        """Raises BrokenBody or ViewerGone."""
        head, body = answer.head, answer.body
        status, spans = Selection(head.status) if answer.as_is or not request else select(request, head)
        own = self._own_headers(request, answer)
        exchange.source = answer.status.source
        if spans is None:
            if exchange.start(status, head.viewer_text + own, head.length):
                if exchange.source is not Source.LOCAL:
                    await exchange.flush()  # the first bytes may be a while
                await body.send(exchange, 0, head.length)
        elif not spans:
            _start_without_body(exchange, status, head, own)
        elif len(spans) == 1:
            span, lines = spans[0], without(head.viewer_lines(), _OF_THE_WHOLE_BODY)
            own += f"Content-Range: {span.content_range(head.length or 0)}\r\n"
            exchange.start(status, serialize(lines) + own, span.stop - span.start)
            await body.send(exchange, *span)
        else:
            await _send_parts(exchange, answer, list(spans), own)
        await exchange.finish()

    def headers_of_the_whole(self, request: Request, answer: Answer) -> str:
        return answer.head.viewer_text + self._own_headers(request, answer)

    def _own_headers(self, request: Request | None, answer: Answer) -> str:
        head, status = answer.head, answer.status
        now = clock.now()
        ttl, age = floor(head.freshness.expires - now), int(now - head.freshness.born)
        text = self._remembered_account(status, head.fields.get("cache-status"), ttl, age)
        if answer.cookies:
            text += serialize(answer.cookies)
        if request and (sites := request.resource.route.settings.cors) is not None:
            granted = cors.grant(sites, request.fields)
            text += serialize(granted if sites == ("*",) else varying(granted, "Origin"))
        return text

    def _account(self, status: CacheStatus, earlier: str | None, ttl: int, age: int) -> str:
        is_kept = status.result not in (Result.PASS, Result.REFUSED) and not status.is_unstored_miss
        ours = self._member + status.parameters(ttl if is_kept else None)
        text = f"{self._via}Cache-Status: {f'{earlier}, ' if earlier else ''}{ours}\r\n"
        if age > 0 or (is_kept and status.source is Source.LOCAL):
            text += f"Age: {max(age, 0)}\r\n"
        return text


def _start_without_body(exchange: Exchange, status: int, head: Head, own: str) -> None:
    lines = without(head.viewer_lines(), _DESCRIBE_THE_BODY if status == 304 else _NOT_IN_ERRORS)
    if status == 416:
        own += f"Content-Range: bytes */{head.length}\r\n"
    exchange.start(status, serialize(lines) + own, 0)


async def _send_parts(exchange: Exchange, answer: Answer, spans: list[Span], own: str) -> None:
    """multipart/byteranges (RFC 9110 §14.6)."""
    head, boundary = answer.head, secrets.token_hex(12)
    content_type = f"Content-Type: {head.fields['content-type']}\r\n" if "content-type" in head.fields else ""
    openings = [
        f"\r\n--{boundary}\r\n{content_type}Content-Range: {span.content_range(head.length or 0)}\r\n\r\n"
        for span in spans
    ]
    closing = f"\r\n--{boundary}--\r\n"
    length = sum(map(len, openings)) + sum(span.stop - span.start for span in spans) + len(closing)
    lines = without(head.viewer_lines(), _OF_THE_WHOLE_BODY | {"content-type"})
    own += f"Content-Type: multipart/byteranges; boundary={boundary}\r\n"
    exchange.start(206, serialize(lines) + own, length)
    for opening, span in zip(openings, spans, strict=True):
        await exchange.write(opening.encode("latin-1"))
        await answer.body.send(exchange, *span)
    await exchange.write(closing.encode())

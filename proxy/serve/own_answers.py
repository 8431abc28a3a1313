"""Answers that the node makes itself."""

from proxy import clock
from proxy.bodies import BytesBody
from proxy.fetch.answer import Answer
from proxy.fetch.orders import Unavailable
from proxy.rules import cors
from proxy.rules.cache_status import REFUSED, CacheStatus, Forward, Result, Source
from proxy.rules.freshness import Freshness
from proxy.rules.head import Head
from proxy.rules.headers import Lines, format_date
from proxy.rules.request import Request
from proxy.rules.routes import Refusal

_ORIGIN_FAILED = CacheStatus(Source.ORIGIN, Result.MISS, Forward.URI_MISS)
_PLAIN_TEXT = (
    ("Content-Type", "text/plain; charset=utf-8"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
)


def refusal_answer(refusal: Refusal) -> Answer:
    status = _ORIGIN_FAILED if isinstance(refusal, Unavailable) else REFUSED
    return _answer(refusal.status, _PLAIN_TEXT, f"{refusal}\n".encode(), status)


def preflight_answer(request: Request) -> Answer:
    return _answer(204, cors.preflight_grant(request.fields), b"", CacheStatus(Source.LOCAL, Result.PASS))


def _answer(code: int, lines: Lines, body: bytes, status: CacheStatus) -> Answer:
    now = clock.now()
    head = Head(code, (("Date", format_date(now)), *lines), len(body), now, Freshness(now, now))
    return Answer(head, BytesBody(body), status, as_is=True)

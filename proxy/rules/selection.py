"""What a request's conditions and ranges select of a response (RFC 9110 §13.2.2)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from proxy.rules.head import Head
from proxy.rules.headers import members, parse_date
from proxy.rules.ranges import Span, parse_range, resolve
from proxy.rules.request import CONDITIONS, Request

_SELECTORS = CONDITIONS | {"range"}


class Selection(NamedTuple):
    status: int
    spans: Sequence[Span] | None = None
    """The parts of the body to send, or None for all of it."""


_WHOLE = Selection(200)


def select(request: Request, head: Head) -> Selection:
    fields = request.fields
    if head.status == 200 and _SELECTORS.isdisjoint(fields):
        return _WHOLE
    if head.status not in (200, 206):
        return Selection(head.status)
    if _precondition_fails(fields, head):
        return Selection(412, ())
    if _is_unmodified(fields, head):
        return Selection(304, ())
    wanted = parse_range(fields.get("range")) if request.method == "GET" else []
    if head.status == 206 or not wanted or head.length is None or not if_range_holds(fields, head):
        return Selection(head.status)
    # Without If-Range, the viewer's earlier bytes may be the origin's or another encode's.
    if head.made_from and "if-range" not in fields and wanted[0].first != 0:
        return _WHOLE
    spans = resolve(wanted, head.length)
    return Selection(206, spans) if spans else Selection(416, ())


def if_range_holds(request: Mapping[str, str], head: Head) -> bool:
    condition = request.get("if-range")
    if condition is None:
        return True
    if (date := parse_date(condition)) is not None:
        return head.live_period is None and date == parse_date(head.fields.get("last-modified"))
    return not condition.startswith("W/") and condition == head.fields.get("etag")


def _precondition_fails(request: Mapping[str, str], head: Head) -> bool:
    if "if-match" in request:
        strong = {tag for tag in members(request["if-match"]) if not tag.startswith("W/")}
        return strong.isdisjoint({"*", head.fields.get("etag")})
    if (since := parse_date(request.get("if-unmodified-since"))) is None:
        return False
    return (parse_date(head.fields.get("last-modified")) or since) > since


def _is_unmodified(request: Mapping[str, str], head: Head) -> bool:
    if "if-none-match" in request:
        tags = {tag.removeprefix("W/") for tag in members(request["if-none-match"])}
        return "*" in tags or head.fields.get("etag", "").removeprefix("W/") in tags
    if (since := parse_date(request.get("if-modified-since"))) is None or head.live_period is not None:
        return False
    modified = parse_date(head.fields.get("last-modified") or head.fields.get("date"))
    return modified is not None and modified <= since

"""Checking signed links, on hits too, and handing a link's token on to the files that its manifest names."""

import asyncio
import re
import time
from dataclasses import replace
from fnmatch import fnmatchcase
from posixpath import normpath
from urllib.parse import quote, unquote

from msgspec import structs

from proxy.access import Lock
from proxy.active import Active
from proxy.bodies import BytesBody, read_all
from proxy.fetch.answer import Answer
from proxy.media.manifest import with_query
from proxy.rules import signing
from proxy.rules.headers import members, replaced, without
from proxy.rules.kinds import MANIFESTS
from proxy.rules.request import Request
from proxy.rules.routes import Refusal, Resource

_ON_THE_LOOP_UP_TO = 16 * 1024
_FOR_SHARED_CACHES = frozenset({"cdn-cache-control", "surrogate-control"})
_ODD_SPELLING = re.compile(r"[%;\\]|/[/.]")
_WITHOUT_EXPIRY = 86_400


def lock_for(active: Active, resource: Resource) -> Lock | None:
    """Also the lock of where an odd spelling leads: one server may be behind a locked and an open prefix."""
    lock = active.access.lock_of(resource.route.settings)
    if lock or not _ODD_SPELLING.search(resource.path):
        return lock
    plain = re.sub(r";[^/]*", "", unquote(unquote(resource.path))).replace("\\", "/")
    route = active.router.route_for(resource.host, quote("/" + normpath(plain).lstrip("/")) + "/")
    return active.access.lock_of(route.settings) if route else None


def admit(active: Active, lock: Lock, request: Request) -> tuple[Request, str]:
    """The request without its proof, and the query that its sequels will need. Raises Refusal."""
    resource = request.resource
    target, proof = _take_proof(lock, resource.target)
    admitted = replace(request, resource=active.router.resolve(resource.host, target)) if proof else request
    is_open = _is_open(resource.path, resource.route.settings.unsigned)
    try:
        if request.method not in ("GET", "HEAD", "OPTIONS"):
            raise Refusal(403, "a signed link is for reading")
        return admitted, _check(lock, request, proof)
    except Refusal:
        if is_open:
            return admitted, ""
        raise


def without_proof(active: Active, resource: Resource) -> Resource:
    """The resource under which a signed link's file is cached."""
    lock = lock_for(active, resource)
    return active.router.resolve(resource.host, _take_proof(lock, resource.target)[0]) if lock else resource


def _take_proof(lock: Lock, target: str) -> tuple[str, dict[str, str]]:
    links = lock.secure_links
    return signing.take_parameters(target, {signing.PARAMETER, *(links.parameters if links else ())})


def _check(lock: Lock, request: Request, proof: dict[str, str]) -> str:
    links, path, now = lock.secure_links, request.resource.path, time.time()
    if token := proof.get(signing.PARAMETER):
        signing.check_token(lock.keys, token, path, now)
        return f"{signing.PARAMETER}={token}"
    if links is None:
        raise Refusal(403, "this needs a signed link")
    expires = links.check(request, now) or int(now) + _WITHOUT_EXPIRY
    if not links.is_for_one_path:
        return "&".join(f"{name}={value}" for name, value in proof.items())
    # Such a link cannot open the segments, so for a manifest a token of our own takes over.
    if lock.keys and request.resource.kind in MANIFESTS:
        return f"{signing.PARAMETER}={signing.make_token(lock.keys[0], path[: path.rfind('/') + 1], expires)}"
    return ""


def _is_open(path: str, unsigned: tuple[str, ...]) -> bool:
    """Only a path that every origin reads the same way can be let through by its looks."""
    if not unsigned:
        return False
    plain = unquote(path)
    is_plain = normpath(plain) == plain and not any(mark in plain for mark in "%;\\?#\0")
    return is_plain and any(fnmatchcase(plain, pattern) for pattern in unsigned)


async def hand_on(answer: Answer, query: str, largest: int) -> None:
    """Add the viewer's own proof to the references in an answer. Raises BrokenBody."""
    head = answer.head
    location = head.fields.get("location", "")
    if 300 <= head.status < 400 and location and _stays_on_host(location):
        address, mark, fragment = location.partition("#")
        moved = f"{address}{'&' if '?' in address else '?'}{query}{mark}{fragment}"
        answer.head = structs.replace(head, lines=replaced(head.lines, "Location", moved))
    elif head.kind in MANIFESTS and head.status == 200 and not answer.as_is:
        if head.length is None or head.length > largest or "content-encoding" in head.fields:
            return
        body = await read_all(answer.body)
        if len(body) <= _ON_THE_LOOP_UP_TO:
            body = with_query(body, head.kind, query)
        else:
            body = await asyncio.to_thread(with_query, body, head.kind, query)
        answer.body.close()
        control = [
            "private",
            *(m for m in members(head.fields.get("cache-control")) if m.lower() != "public"),
        ]
        lines = replaced(without(head.lines, _FOR_SHARED_CACHES), "Cache-Control", ", ".join(control))
        answer.head, answer.body = structs.replace(head, lines=lines).with_body(body), BytesBody(body)


def _stays_on_host(reference: str) -> bool:
    first = reference.replace("\\", "/").strip()
    return not first.startswith("//") and ":" not in first.partition("/")[0] and reference.isprintable()

"""Who may use the admin listener."""

import base64
import hmac

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from proxy.access import is_loopback
from proxy.active import Active
from proxy.rules.routes import Refusal

_OPEN_TO_ALL = frozenset({"/healthz", "/readyz"})
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Reelmesh: any name, and the token as password"'}


def guard(active: Active) -> Middleware:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in _OPEN_TO_ALL:
                _check(request, active.access.admin_token)
            return await handler(request)
        except Refusal as refusal:
            headers = _CHALLENGE if refusal.status == 401 else None
            return web.json_response({"error": str(refusal)}, status=refusal.status, headers=headers)

    return guarded


def _check(request: web.Request, token: str | None) -> None:
    # Any page may aim a POST at loopback, or at a host whose password the browser knows, but it sends Origin.
    if request.method not in ("GET", "HEAD") and "Origin" in request.headers:
        raise Refusal(403, "web pages may not change a node")
    if token is not None:
        if not hmac.compare_digest(_token_in(request).encode(errors="replace"), token.encode()):
            raise Refusal(401, "this node wants its admin token; name its file in REELMESH_ADMIN_TOKEN_FILE")
    elif not is_loopback(_host_in(request)):
        # A site can point its own name at 127.0.0.1, and then read the answers as its own.
        raise Refusal(
            403, "without a token, the admin listener answers only to localhost or a loopback address"
        )


def _token_in(request: web.Request) -> str:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip()
    try:
        return base64.b64decode(value).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""


def _host_in(request: web.Request) -> str:
    host = request.headers.get("Host", "localhost")
    return host if host.endswith("]") else host.rsplit(":", 1)[0]

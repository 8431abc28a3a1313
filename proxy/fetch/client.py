"""HTTP to the origins: connection pools, fallbacks and bounded retries. It knows nothing of caching."""

import asyncio
import logging
import ssl
import time
from collections.abc import Mapping

import aiohttp
from aiohttp.http import HttpProcessingError
from yarl import URL

from proxy import clock
from proxy.bodies import BrokenBody
from proxy.fetch.orders import Unavailable
from proxy.logs import Throttled
from proxy.metrics import Metrics
from proxy.rules.headers import by_name
from proxy.rules.request import Request
from proxy.rules.routes import Route
from proxy.values import BaseUrl

log = Throttled(logging.getLogger(__name__))

NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)

_COOL_DOWN = 10
"""Seconds for which a server that failed is tried last."""
_GATEWAY_ERRORS = frozenset({502, 503, 504})
_REPEATABLE = frozenset({"GET", "HEAD", "OPTIONS"})
_MAX_HEADER = 32 * 1024
_WORDS = {
    "connect": "cannot be reached",
    "tls": "could not be verified",
    "timeout": "did not answer in time",
    "broken": "broke the connection",
    "invalid": "sent an invalid answer",
}


def plain_session(connector: aiohttp.BaseConnector, timeout: aiohttp.ClientTimeout) -> aiohttp.ClientSession:
    """A session that adds, remembers, decodes and repeats nothing."""
    return aiohttp.ClientSession(
        connector=connector,
        timeout=timeout,
        auto_decompress=False,
        cookie_jar=aiohttp.DummyCookieJar(),
        skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
        max_field_size=_MAX_HEADER,
        read_bufsize=256 * 1024,
        middlewares=[_once],
    )


async def _once(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp silently sends a request again after these errors; under another name they reach us."""
    try:
        return await send(request)
    except aiohttp.ClientConnectorError:
        raise
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise aiohttp.ClientConnectionError(error) from None


def kind_of_error(error: BaseException) -> str:
    match error:
        case aiohttp.ClientSSLError():
            return "tls"
        case aiohttp.ClientConnectorError() | aiohttp.ConnectionTimeoutError():
            return "connect"
        case TimeoutError():
            return "timeout"
        case aiohttp.ClientResponseError() | HttpProcessingError():
            return "invalid"
    return "broken"


class Reply:
    """An origin's answer, and the stream of its body."""

    def __init__(
        self, response: aiohttp.ClientResponse, asked: float, route: Route, metrics: Metrics
    ) -> None:
        self.status = response.status
        self.lines = tuple([(n.decode("latin-1"), v.decode("latin-1")) for n, v in response.raw_headers])
        self.fields = by_name(self.lines)
        self.length = response.content_length
        self.asked, self.received = asked, clock.now()
        self._response, self._origin, self._metrics = response, route.name, metrics
        self._patience = route.settings.read_timeout

    async def read(self) -> bytes:
        try:
            if self.length is not None:
                # Each piece as it came: joining them is a copy, and a stalled viewer holds on to its piece.
                data, _ = await self._response.content.readchunk()
            else:
                # After a malformed chunk aiohttp drops its own timeout, and never wakes the body's reader.
                async with asyncio.timeout(self._patience):
                    data = await self._response.content.readany()
        except NETWORK_ERRORS as error:
            kind = kind_of_error(error)
            self._metrics.origin_errors.add(self._origin, kind)
            raise BrokenBody(f"the origin {_WORDS[kind]}") from None
        self._metrics.origin_bytes.add(self._origin, amount=len(data))
        return data

    def close(self) -> None:
        self._response.release()  # which closes the connection, unless the body has all arrived


class OriginClient:
    def __init__(self, node_name: str, metrics: Metrics) -> None:
        self._via = f"1.1 {node_name}"
        self._metrics = metrics
        self._sessions: dict[tuple[object, ...], aiohttp.ClientSession] = {}
        self._cooling_until: dict[str, float] = {}

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    async def send(self, method: str, request: Request, fields: Mapping[str, str]) -> Reply:
        """Each server is asked once, and again only if the connection broke. Raises Unavailable."""
        route = request.resource.route
        repeatable = method in _REPEATABLE and request.body is None
        retries = route.settings.retries
        servers = sorted([route.settings.url, *route.settings.fallbacks], key=self._is_cooling)
        while True:
            server = servers.pop(0)
            try:
                reply = await self._try(server, method, request, fields)
            except NETWORK_ERRORS as error:
                kind = kind_of_error(error)
                self._failed(route, server, kind, error)
                if kind == "broken" and retries:
                    retries -= 1
                    servers.append(server)
                if servers and (repeatable or kind in ("connect", "tls")):
                    continue
                status = 504 if isinstance(error, TimeoutError) else 502
                raise Unavailable(f"the origin {_WORDS[kind]}", status) from None
            if reply.status >= 500:
                self._metrics.origin_errors.add(route.name, "status")
            if reply.status not in _GATEWAY_ERRORS or not (servers and repeatable):
                return reply
            self._cooling_until[server.text] = time.monotonic() + _COOL_DOWN
            reply.close()

    async def _try(self, server: BaseUrl, method: str, request: Request, fields: Mapping[str, str]) -> Reply:
        route = request.resource.route
        # aiohttp writes UTF-8, and ours are the wire's bytes read as Latin-1.
        headers = {
            n: v if v.isascii() else v.encode("latin-1").decode(errors="replace") for n, v in fields.items()
        }
        headers["via"] = f"{headers['via']}, {self._via}" if "via" in headers else self._via
        headers.update((name.lower(), value) for name, value in route.settings.headers.items())
        self._metrics.origin_requests.add(route.name)
        asked = clock.now()
        response = await self._session(route).request(
            method,
            URL(server.text + request.resource.origin_target, encoded=True),
            headers={name.title(): value for name, value in headers.items()},
            data=request.body,
            allow_redirects=False,
        )
        if not 200 <= response.status <= 999:
            response.close()
            raise HttpProcessingError(message=f"status {response.status}")
        return Reply(response, asked, route, self._metrics)

    def _session(self, route: Route) -> aiohttp.ClientSession:
        origin = route.settings
        identity = (
            route.name,
            origin.connections,
            origin.ca_file,
            origin.connect_timeout,
            origin.read_timeout,
        )
        if (session := self._sessions.get(identity)) is None:
            trust = ssl.create_default_context(cafile=origin.ca_file) if origin.ca_file else True
            session = self._sessions[identity] = plain_session(
                aiohttp.TCPConnector(limit=origin.connections, ssl=trust),
                aiohttp.ClientTimeout(
                    connect=origin.connect_timeout + origin.read_timeout,  # the wait for a free connection
                    sock_connect=origin.connect_timeout,
                    sock_read=origin.read_timeout,
                ),
            )
        return session

    def _is_cooling(self, server: BaseUrl) -> bool:
        return time.monotonic() < self._cooling_until.get(server.text, 0)

    def _failed(self, route: Route, server: BaseUrl, kind: str, error: BaseException) -> None:
        self._metrics.origin_errors.add(route.name, kind)
        self._cooling_until[server.text] = time.monotonic() + _COOL_DOWN
        # The other errors' texts hold the URL, and so may hold a viewer's token.
        detail = f": {error}" if isinstance(error, aiohttp.ClientConnectorError) else ""
        log.warning("the origin %s %s%s", server, _WORDS[kind], detail)

"""The player page's server. The video itself goes straight from the node to the browser."""

from pathlib import Path

import aiohttp
from aiohttp import web
from aiohttp.typedefs import Handler

from proxy.demo import origin
from proxy.demo.listening import LOOPBACK
from proxy.demo.nodes import RunningNode

_PAGE = Path(__file__).with_name("page")
_STATUS_PAGE = Path(__file__).parents[1] / "admin" / "page"


def site_app(title: str, playlist_path: str, nodes: list[RunningNode]) -> web.Application:
    urls = " ".join(node.url for node in nodes)
    policy = f"default-src 'self'; connect-src 'self' {urls}; media-src blob:; frame-ancestors 'none'"

    async def index(_: web.Request) -> web.FileResponse:
        return web.FileResponse(_PAGE / "index.html")

    async def describe(_: web.Request) -> web.Response:
        return web.json_response(
            {
                "title": title,
                "playlistPath": playlist_path,
                "nodes": [{"name": n.name, "url": n.url, "statusUrl": n.admin_url} for n in nodes],
                "originDelayMs": round(origin.DELAY_SECONDS * 1000),
            }
        )

    async def purge(_: web.Request) -> web.Response:
        """The admin listener refuses browsers, so the page asks through here."""
        try:
            async with aiohttp.request(
                "POST", f"{nodes[0].admin_url}/purge", json={"prefix": "/"}, raise_for_status=True
            ):
                return web.Response(status=204)
        except aiohttp.ClientError as error:
            raise web.HTTPBadGateway(text=f"the node did not purge: {error}") from None

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers["Content-Security-Policy"] = policy
        response.headers["Cache-Control"] = "no-store"

    app = web.Application(middlewares=[_refuse_other_sites])
    app.add_routes(
        [
            web.get("/", index),
            web.get("/demo.json", describe),
            web.post("/purge", purge),
            web.static("/shared", _STATUS_PAGE),
            web.static("/", _PAGE),
        ]
    )
    app.on_response_prepare.append(add_headers)
    return app


@web.middleware
async def _refuse_other_sites(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any page in the user's browser can send requests to loopback, under our name or under its own."""
    here = f"http://{request.host}"
    if (
        request.host.partition(":")[0] not in (LOOPBACK, "localhost")
        or request.headers.get("Origin", here) != here
    ):
        raise web.HTTPForbidden(text="the demo answers its own page only")
    return await handler(request)

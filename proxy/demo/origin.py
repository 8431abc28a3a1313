"""The demo's origin: a folder of video, made to seem far away."""

import asyncio
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

DELAY_SECONDS = 0.1  # On loopback a miss would be as quick as a hit. The page tells of this delay.

_CONTENT_TYPES = {".m3u8": "application/vnd.apple.mpegurl", ".mp4": "video/mp4", ".m4s": "video/iso.segment"}


def origin_app(folder: Path) -> web.Application:
    app = web.Application(middlewares=[_as_distant_origin])
    app.router.add_static("/", folder)
    return app


@web.middleware
async def _as_distant_origin(request: web.Request, handler: Handler) -> web.StreamResponse:
    await asyncio.sleep(DELAY_SECONDS)
    response = await handler(request)
    if content_type := _CONTENT_TYPES.get(Path(request.path).suffix):
        response.content_type = content_type
    # The node may keep the video (RFC 9213). The browser may not, or its own cache would hide the node.
    response.headers["CDN-Cache-Control"] = "max-age=86400"
    response.headers["Cache-Control"] = "no-store"
    # The page is on another port than the node, and reads the node's account of each answer.
    response.headers["Access-Control-Allow-Origin"] = "*"
    response.headers["Access-Control-Expose-Headers"] = "Cache-Status"
    return response

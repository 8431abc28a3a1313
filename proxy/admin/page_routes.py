"""The status page, and what only it asks for."""

from pathlib import Path

from aiohttp import web

from proxy.active import Active
from proxy.admin.explain import explain
from proxy.cluster.cluster import Cluster
from proxy.cluster.demand import Demand
from proxy.fetch.parts import CacheParts
from proxy.serve.access_log import redacted
from proxy.serve.gate import without_proof

_PAGE = Path(__file__).with_name("page")
_POLICY = {"Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'"}
_TOP_VIDEOS = 10


class PageRoutes:
    def __init__(self, active: Active, parts: CacheParts, demand: Demand, cluster: Cluster | None) -> None:
        self._active, self._parts, self._demand, self._cluster = active, parts, demand, cluster
        self.routes = [
            web.get("/", self._index),
            web.static("/page", _PAGE),
            web.get("/top", self._top_videos),
            web.get("/explain", self._explain),
        ]

    async def _index(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(_PAGE / "index.html", headers=_POLICY)

    async def _top_videos(self, _: web.Request) -> web.Response:
        top = self._demand.most_sent(_TOP_VIDEOS)
        return web.json_response([{"video": redacted(video), "bytes": round(size)} for video, size in top])

    async def _explain(self, request: web.Request) -> web.Response:
        resources = self._active.router.meant_by(request.query.get("url", "").strip())
        unsigned = (without_proof(self._active, resource) for resource in resources)
        return web.json_response([await explain(each, self._parts, self._cluster) for each in unsigned])

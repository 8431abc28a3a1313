"""The admin routes that the planner's commands use, and the one for pushing link loads."""

from typing import Annotated

import msgspec
from aiohttp import web

from planner.model.files import InputError
from planner.model.plan import MAX_PLAN_BYTES
from planner.model.units import parse_duration, parse_rate
from proxy.admin.app import read_body
from proxy.cluster.cluster import Cluster
from proxy.cluster.demand import Demand
from proxy.rules.routes import Refusal


class _LoadBody(msgspec.Struct, forbid_unknown_fields=True, rename={"source": "from", "destination": "to"}):
    source: str
    destination: str
    rate: Annotated[float, msgspec.Meta(lt=1e15)] | str
    lifetime: float | str = 60


class ClusterRoutes:
    def __init__(self, node: str, demand: Demand, cluster: Cluster | None) -> None:
        self._node, self._demand, self._cluster = node, demand, cluster
        self.routes = [
            web.get("/demand", self._show_demand),
            web.put("/plan", self._take_plan),
            web.post("/links", self._take_load),
        ]

    async def _show_demand(self, _: web.Request) -> web.Response:
        return web.Response(body=self._demand.table(self._node), content_type="text/csv", charset="utf-8")

    async def _take_plan(self, request: web.Request) -> web.Response:
        follower = self._in_cluster().follower
        if (request.content_length or 0) > MAX_PLAN_BYTES:
            raise Refusal(413, f"a plan may have {MAX_PLAN_BYTES:,} bytes")
        data = await request.clone(client_max_size=MAX_PLAN_BYTES).read()
        try:
            return web.json_response(await follower.receive(data, dry_run="dry-run" in request.query))
        except InputError as error:
            raise Refusal(422, str(error)) from None

    async def _take_load(self, request: web.Request) -> web.Response:
        cluster, body = self._in_cluster(), await read_body(request, _LoadBody)
        if body.destination not in cluster.members.topology.neighbours.get(body.source, ()):
            raise Refusal(404, f"the topology has no link from {body.source!r} to {body.destination!r}")
        try:
            cluster.traffic.push(
                (body.source, body.destination), parse_rate(body.rate), parse_duration(body.lifetime)
            )
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        return web.json_response({})

    def _in_cluster(self) -> Cluster:
        if self._cluster is None:
            raise Refusal(409, f"{self._node} has no [cluster] table in its settings")
        return self._cluster

"""The network for the planner's commands, which may open no socket themselves."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aiohttp import web

from planner.commands.common import NodeError
from planner.model.files import InputError
from proxy.commands.admin_client import AdminClient
from proxy.commands.failure import Failure
from proxy.serve.listener import CannotListen, bind, url_of
from proxy.values import Address


class HttpNodeAccess:
    def demand(self, admin_url: str) -> bytes:
        client = AdminClient(admin_url)
        with _as_node_error():
            return client.read("GET", "/demand")

    def send_plan(self, admin_url: str, plan: bytes, dry_run: bool) -> Mapping[str, Any]:
        client = AdminClient(admin_url)
        with _as_node_error():
            answer: Mapping[str, Any] = client.json("PUT", "/plan?dry-run" if dry_run else "/plan", plan)
        return answer

    def serve_metrics(self, address: str, render: Callable[[], bytes]) -> None:
        async def metrics(_: web.Request) -> web.Response:
            return web.Response(body=render(), content_type="text/plain", charset="utf-8")

        try:
            with _as_node_error():
                listening = bind(Address(address))
        except ValueError as error:
            raise InputError(error) from None
        app = web.Application()
        app.router.add_get("/metrics", metrics)
        print(f"Serving {url_of(listening)}/metrics", file=sys.stderr)
        web.run_app(app, sock=listening, print=None, access_log=None)


@contextmanager
def _as_node_error() -> Iterator[None]:
    try:
        yield
    except (CannotListen, Failure, InputError) as error:
        raise NodeError(str(error)) from None

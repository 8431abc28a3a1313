"""A viewer's request from start to finish: admit it, get its answer, send that, and account for it."""

import logging
import re
import time
from collections.abc import Callable

from proxy.active import Active
from proxy.bodies import BrokenBody
from proxy.fetch.answer import Answer, Answerer
from proxy.logs import Throttled
from proxy.metrics import Metrics
from proxy.rules import cmcd, cors
from proxy.rules.forwarding import viewer_behind
from proxy.rules.headers import members
from proxy.rules.ranges import parse_range
from proxy.rules.request import Request
from proxy.rules.routes import Refusal
from proxy.serve import gate
from proxy.serve.access_log import AccessLog
from proxy.serve.compression import Compressor
from proxy.serve.deliver import Deliverer
from proxy.serve.exchange import Exchange
from proxy.serve.own_answers import preflight_answer, refusal_answer
from proxy.serve.repeats import Repeat, Repeats

log = Throttled(logging.getLogger(__name__))

OnServed = Callable[[Request, Answer, int], None]
"""Told of each video object that a viewer got, with the bytes sent."""

_HOST = re.compile(r"[\w.:\[\]~%-]*", re.ASCII)
_CLASSES = [f"{digit}xx" for digit in range(10)]


class Viewers:
    def __init__(
        self, active: Active, cache: Answerer, metrics: Metrics, access_log: AccessLog, on_served: OnServed
    ) -> None:
        self._active, self._cache, self._metrics = active, cache, metrics
        self._access_log, self._on_served = access_log, on_served
        self._deliverer = Deliverer(active.name)
        self._compressor = Compressor()
        self._repeats = Repeats(active)

    async def handle(self, exchange: Exchange) -> None:
        active, request, proof, lock = self._active, None, "", None
        if repeat := self._repeats.find(exchange):
            request, answer = Request("GET", repeat.resource, exchange.fields, exchange.viewer), repeat.answer
        else:
            try:
                request = self._read(exchange)
                if active.access.locks and (lock := gate.lock_for(active, request.resource)):
                    request, proof = gate.admit(active, lock, request)
                answer = self._admit(request) or await self._cache.answer(request)
            except Refusal as refusal:
                answer = refusal_answer(refusal)
        waited = time.perf_counter() - exchange.arrived
        try:
            if repeat:
                exchange.start(200, repeat.headers, answer.head.length)
                return await answer.body.send(exchange, 0, None)
            if proof:
                await gate.hand_on(answer, proof, active.settings.limits.manifest_size)
            if request and answer.head.is_compressible:
                await self._compress(request, answer)
            if request and not lock and self._repeats.is_crowded(exchange, answer):
                headers = self._deliverer.headers_of_the_whole(request, answer)
                self._repeats.keep(exchange, Repeat(request.resource, answer, headers))
            await self._deliverer.deliver(exchange, request, answer)
        except BrokenBody as error:
            log.warning("an answer was cut short: %s", error)
            self._metrics.aborted.add("source")
            exchange.abort()
        except BaseException:
            self._metrics.aborted.add("viewer")
            raise
        finally:
            answer.body.close()
            self._account(exchange, request, answer, waited)

    def _read(self, exchange: Exchange) -> Request:
        if exchange.refusal:
            raise exchange.refusal
        if exchange.method in ("CONNECT", "TRACE"):
            raise Refusal(405, f"{exchange.method} is not passed on")
        host = exchange.fields.get("host", "" if exchange.is_http_1_0 else None)
        if host is None or not _HOST.fullmatch(host):
            raise Refusal(400, "a request needs one valid Host header")
        resource = self._active.router.resolve(host, exchange.target)
        viewer, fields = exchange.viewer, exchange.fields
        if "x-forwarded-for" in fields:
            fields = fields.copy()
            viewer = viewer_behind(viewer, fields.pop("x-forwarded-for"), self._active.access.trusted_proxies)
        return Request(exchange.method, resource, fields, viewer, exchange.upload)

    def _admit(self, request: Request) -> Answer | None:
        """Raises Refusal. Returns an answer if the cache need not be asked."""
        fields = request.fields
        if "via" in fields and any(hop.split()[1:2] == [self._active.name] for hop in members(fields["via"])):
            raise Refusal(508, "this request has been here before: an origin leads back to this node")
        most_ranges = self._active.settings.limits.ranges
        if "," in fields.get("range", "") and len(parse_range(fields["range"])) > most_ranges:
            raise Refusal(416, f"a request may ask for {most_ranges} ranges")
        if request.method == "OPTIONS" and request.resource.route.settings.cors is not None:
            return preflight_answer(request) if cors.is_preflight(request.method, fields) else None
        return None

    async def _compress(self, request: Request, answer: Answer) -> None:
        if self._compressor.suits(request, answer, self._active.settings.limits.manifest_size):
            await self._compressor.compress(answer)

    def _account(self, exchange: Exchange, request: Request | None, answer: Answer, waited: float) -> None:
        metrics, status = self._metrics, answer.status
        metrics.requests.values[status.source, status.result, _CLASSES[(exchange.status or 502) // 100]] += 1
        metrics.first_byte.observe(waited, status.source)
        sent = 0
        for source, size in exchange.sent.items():
            metrics.sent_bytes.values[source,] += size
            sent += size
        if request:
            if (request.resource.unkeyed or "cmcd-status" in request.fields) and cmcd.was_starved(request):
                metrics.starvations.add()
            if sent and exchange.status < 300:
                self._on_served(request, answer, sent)
        if self._access_log.is_on:
            self._access_log.write(exchange, request, status, sent)

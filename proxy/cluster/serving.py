"""The listener for peers."""

import base64
import time
from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

import msgspec

from proxy import clock
from proxy.bodies import Body, BrokenBody
from proxy.cluster import messages, proofs
from proxy.cluster.claims import Claims
from proxy.cluster.gossip import Gossip
from proxy.cluster.lending import Lender, Lent
from proxy.cluster.members import Members
from proxy.cluster.messages import Claim, Loan, ObjectAsk, PurgeNews, SyncAsk
from proxy.cluster.purges import Purges
from proxy.fetch.spool import Reader
from proxy.media.catalog import Catalog
from proxy.metrics import Metrics
from proxy.rules.head import Head
from proxy.rules.request import Request
from proxy.serve.exchange import Exchange

Kind = TypeVar("Kind")


class PeerServer:
    def __init__(
        self,
        members: Members,
        gossip: Gossip,
        claims: Claims,
        purges: Purges,
        lender: Lender,
        catalog: Catalog,
        metrics: Metrics,
        on_child_request: Callable[[Request, Head, int], None],
    ) -> None:
        self._members, self._gossip, self._claims, self._purges = members, gossip, claims, purges
        self._lender, self._catalog, self._metrics = lender, catalog, metrics
        self._on_child_request = on_child_request
        self._loans: dict[int, Body | None] = {}
        """By ticket, the body being sent; None until there is one."""

    async def handle(self, exchange: Exchange) -> None:
        try:
            sender, body = await self._authenticate(exchange)
            if exchange.target == messages.OBJECT:
                await self._lend(exchange, sender, _read(body, ObjectAsk))
            else:
                await self._reply(exchange, await self._answer(exchange.target, sender, body))
        except proofs.Rejected as rejected:
            self._metrics.peer_rejections.add(rejected.why)
            await _refuse(exchange, 403, rejected.why)
        except (msgspec.DecodeError, NotImplementedError):
            await _refuse(exchange, 400, "not-understood")

    async def _authenticate(self, exchange: Exchange) -> tuple[str, bytes]:
        members, proof = self._members, exchange.fields.get(proofs.HEADER, "")
        voucher = proofs.check_request(members.line.secret, proof, members.name, exchange.target, time.time())
        body = bytearray()
        if exchange.upload:
            async for chunk in exchange.upload:
                body += chunk
                if len(body) > messages.MAX_BYTES:
                    break
        if not voucher.is_for(bytes(body)):
            raise proofs.Rejected(proofs.Rejection.SECRET)
        return voucher.sender, bytes(body)

    async def _answer(self, path: str, sender: str, body: bytes) -> object:
        match path:
            case messages.SYNC:
                self._gossip.greet(sender, ask := _read(body, SyncAsk))
                return self._gossip.report(ask)
            case messages.CLAIM:
                return self._claims.grant(_read(body, Claim), sender)
            case messages.WAITING:
                return self._is_waiting(_read(body, int))
            case messages.MANIFESTS:
                return self._catalog.manifests_of(_read(body, str))
            case messages.NESTED:
                return not self._catalog.is_top(_read(body, str))
            case messages.PURGES:
                self._purges.hear(_read(body, PurgeNews))
                await self._purges.settled()
                return self._purges.log.seen
        raise NotImplementedError

    def _is_waiting(self, ticket: int) -> bool:
        if ticket not in self._loans:
            return False
        body = self._loans[ticket]
        return body is None or (isinstance(body, Reader) and body.is_waiting)

    async def _lend(self, exchange: Exchange, sender: str, ask: ObjectAsk) -> None:
        self._loans[ask.ticket] = None
        try:
            request = self._lender.request_in(ask)
            if request and (lent := await self._lender.lend(request, ask, sender)):
                self._loans[ask.ticket] = lent.body
                with closing(lent.body):
                    await self._send(exchange, ask, lent)
                if ask.as_child:
                    self._on_child_request(request, lent.head, sum(exchange.sent.values()))
            else:
                self._start_loan(exchange, None, 0)
                await exchange.finish()
        except BrokenBody:
            exchange.abort()
        finally:
            self._loans.pop(ask.ticket, None)
            if exchange.sent:
                peer = sender if sender in self._members.peers else "other"
                self._metrics.peer_bytes.add(peer, "out", amount=sum(exchange.sent.values()))

    async def _send(self, exchange: Exchange, ask: ObjectAsk, lent: Lent) -> None:
        start, stop = lent.span or (0, lent.head.length)
        self._start_loan(exchange, Loan(ask.key, lent.head, lent.span, clock.now()), stop and stop - start)
        await exchange.flush()
        await lent.body.send(exchange, start - lent.offset, stop and stop - lent.offset)
        await exchange.finish()

    def _start_loan(self, exchange: Exchange, loan: Loan | None, length: int | None) -> None:
        message = msgspec.msgpack.encode(loan)
        header = f"{messages.LOAN_HEADER}: {base64.b64encode(message).decode()}\r\n"
        exchange.start(200, header + self._proof(exchange, message), length)

    async def _reply(self, exchange: Exchange, answer: object) -> None:
        message = msgspec.msgpack.encode(answer)
        exchange.start(200, self._proof(exchange, message), len(message))
        await exchange.write(message)
        await exchange.finish()

    def _proof(self, exchange: Exchange, message: bytes) -> str:
        proof = proofs.prove_reply(self._members.line.secret, exchange.fields[proofs.HEADER], message)
        return f"{proofs.HEADER}: {proof}\r\n"


def _read(body: bytes, kind: type[Kind]) -> Kind:
    return msgspec.msgpack.decode(body, type=kind)


async def _refuse(exchange: Exchange, status: int, why: str) -> None:
    exchange.keep_alive = False
    exchange.start(status, f"{proofs.HEADER}: {why}\r\n", 0)
    await exchange.finish()

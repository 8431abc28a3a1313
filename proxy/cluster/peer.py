"""One other node: asking it things, and judging whether it is worth asking."""

import asyncio
import logging
import time
from enum import StrEnum
from typing import TypeVar

import aiohttp
import msgspec

from proxy.cluster import proofs
from proxy.cluster.digest import Mirror
from proxy.cluster.messages import MAX_BYTES, Seen
from proxy.fetch.client import NETWORK_ERRORS, kind_of_error
from proxy.fetch.orders import Unavailable
from proxy.metrics import Metrics
from proxy.values import BaseUrl

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_FIRST_REST, _LONGEST_REST = 10, 300


class Health(StrEnum):
    UP = "up"
    UNKNOWN = "unknown"
    DOWN = "down"
    HUNG = "hung"
    SLOW = "slow"
    INVALID = "invalid"
    """It sent something that no node of this cluster would."""
    BAD_CERTIFICATE = "bad-certificate"
    WRONG_SECRET = proofs.Rejection.SECRET.value
    WRONG_CLOCK = proofs.Rejection.CLOCK.value
    WRONG_NAME = proofs.Rejection.NAME.value


_HEALTH_BY_ERROR = {"tls": Health.BAD_CERTIFICATE, "timeout": Health.HUNG, "invalid": Health.INVALID}


class PeerFailed(Unavailable):
    def __init__(self, health: Health) -> None:
        super().__init__(f"a peer is {health}")
        self.health = health


class Line:
    """What all of a node's requests to its peers go through."""

    session: aiohttp.ClientSession

    def __init__(self, node: str, secret: bytes) -> None:
        self.node, self.secret = node, secret


class Peer:
    def __init__(self, name: str, url: BaseUrl, line: Line, metrics: Metrics) -> None:
        self.name, self.url = name, url
        self.digest = Mirror()
        self.seen: Seen = {}
        self.topology: str | None = None
        self.run = 0
        self.spare = 0.0
        self.round_trip: float | None = None
        self._line, self._metrics = line, metrics
        self._health = Health.UNKNOWN
        self._strikes = 0
        self._resting_until = 0.0
        self._resting_as = Health.SLOW
        metrics.peer_bytes.start_at_zero([name], ("in", "out"))
        metrics.wrong_hints.start_at_zero([name])

    @property
    def health(self) -> Health:
        if self._health is Health.UP and time.monotonic() < self._resting_until:
            return self._resting_as
        return self._health

    @property
    def is_up(self) -> bool:
        return self.health is Health.UP

    @property
    def answers_checks(self) -> bool:
        return self._health is Health.UP

    def passed_check(self, run: int) -> None:
        if run != self.run:
            self.run, self._strikes, self._resting_until = run, 0, 0.0
        self._become(Health.UP)

    def failed_check(self, health: Health) -> None:
        self._metrics.peer_errors.add(self.name, health)
        self._become(health)

    def served_well(self) -> None:
        if self.is_up:
            self._strikes = 0

    def kept_viewer_waiting(self, health: Health) -> None:
        """A peer that passes its checks and still fails viewers is left alone, for longer each time."""
        self._metrics.peer_errors.add(self.name, health)
        if not self.is_up:
            return
        if health is not Health.SLOW:
            self._become(health)
        # One failure of the kind that a check shows may be a restart or a pause; the next check decides.
        self._strikes = max(self._strikes + 1, 2 * (health is Health.SLOW))
        if self._strikes >= 2:
            rest = min(_FIRST_REST << min(self._strikes - 2, 10), _LONGEST_REST)
            self._resting_until, self._resting_as = time.monotonic() + rest, health
            log.warning("peer %s is %s, and is left alone for %d s", self.name, health, rest)

    async def call(self, path: str, message: object, answer: type[Answer], timeout: float) -> Answer:
        """The timeout is for the answer's start, and then for each part of it. Raises PeerFailed."""
        try:
            async with asyncio.timeout(timeout) as patience:
                response, proof = await self.post(path, message)
                async with response:
                    body = bytearray()
                    async for part in response.content.iter_any():
                        body += part
                        patience.reschedule(asyncio.get_running_loop().time() + timeout)
                        if len(body) > MAX_BYTES:
                            raise PeerFailed(Health.INVALID)
        except NETWORK_ERRORS as error:
            raise failure_of(error) from None
        self._metrics.peer_control_bytes.add(amount=len(body))
        return self.read(response, proof, bytes(body), answer)

    async def post(self, path: str, message: object) -> tuple[aiohttp.ClientResponse, str]:
        """The response, whose body is still to be read, and the request's proof. Raises PeerFailed."""
        line, body = self._line, msgspec.msgpack.encode(message)
        proof = proofs.prove_request(line.secret, line.node, self.name, path, body, time.time())
        try:
            response = await line.session.post(
                self.url.text + path, data=body, headers={proofs.HEADER: proof}, allow_redirects=False
            )
        except NETWORK_ERRORS as error:
            raise failure_of(error) from None
        if response.status != 200:
            response.close()
            said = response.headers.get(proofs.HEADER)
            raise PeerFailed(Health(said) if said in list(proofs.Rejection) else Health.INVALID)
        return response, proof

    def read(
        self, response: aiohttp.ClientResponse, proof: str, message: bytes, kind: type[Answer]
    ) -> Answer:
        """Raises PeerFailed unless the message is this peer's answer to the request with that proof."""
        if not proofs.is_reply_proved(
            self._line.secret, proof, message, response.headers.get(proofs.HEADER, "")
        ):
            raise PeerFailed(Health.INVALID)
        try:
            return msgspec.msgpack.decode(message, type=kind)
        except msgspec.DecodeError:
            raise PeerFailed(Health.INVALID) from None

    def _become(self, health: Health) -> None:
        if health is not self._health:
            level = logging.INFO if health is Health.UP else logging.WARNING
            log.log(level, "peer %s at %s: %s", self.name, self.url, health)
            self._health = health


def failure_of(error: BaseException) -> PeerFailed:
    return PeerFailed(_HEALTH_BY_ERROR.get(kind_of_error(error), Health.DOWN))

"""Telling a peer that is hung or slow from one that is waiting for its own source."""

import asyncio
import time
from collections.abc import Awaitable
from typing import TypeVar

import aiohttp

from proxy.bodies import BrokenBody
from proxy.cluster import messages
from proxy.cluster.peer import Health, Peer, PeerFailed, failure_of
from proxy.fetch.client import NETWORK_ERRORS
from proxy.metrics import Metrics

Result = TypeVar("Result")


class Patience:
    """How long one transfer may keep a viewer waiting.

    Waiting uses it up and arriving bytes restore it, so silence and a trickle both exhaust it. The peer is
    then asked whether it is itself waiting for the bytes, which is no fault of its own.
    """

    def __init__(self, peer: Peer, ticket: int, timeout: float, min_rate: float, at_most: float) -> None:
        self._peer, self._ticket = peer, ticket
        self._timeout, self._min_rate, self._at_most = timeout, min_rate, at_most
        self._left = timeout
        self._was_warned = False

    def earn(self, size: int) -> None:
        self._left += 8 * size / self._min_rate if self._min_rate else self._timeout
        if self._left >= self._timeout:
            self._left, self._was_warned = self._timeout, False

    async def wait_for(self, work: Awaitable[Result]) -> Result:
        """Raises PeerFailed."""
        pending, began = asyncio.ensure_future(work), time.monotonic()
        try:
            while not pending.done():
                if self._left <= 0:
                    await self._ask_why(time.monotonic() - began)
                since = time.monotonic()
                await asyncio.wait([pending], timeout=self._left)
                self._left -= time.monotonic() - since
            return pending.result()
        finally:
            if not pending.cancel() and not pending.cancelled():
                pending.exception()  # so that it counts as seen

    async def _ask_why(self, waited: float) -> None:
        if waited > self._at_most:
            raise PeerFailed(Health.HUNG)
        is_waiting = await self._peer.call(messages.WAITING, self._ticket, bool, self._timeout)
        # The bytes that it waited for may have come just now, so one "no" is not held against it.
        if not is_waiting and self._was_warned:
            raise PeerFailed(Health.SLOW)
        self._left, self._was_warned = self._timeout, not is_waiting


class PeerStream:
    def __init__(
        self, peer: Peer, response: aiohttp.ClientResponse, patience: Patience, metrics: Metrics
    ) -> None:
        self._peer, self._response, self._patience, self._metrics = peer, response, patience, metrics

    async def read(self) -> bytes:
        content = self._response.content
        try:
            data = content.read_nowait()
            if not data and not content.at_eof():
                data = await self._patience.wait_for(content.readany())
        except (PeerFailed, *NETWORK_ERRORS) as error:
            failure = error if isinstance(error, PeerFailed) else failure_of(error)
            self._peer.kept_viewer_waiting(failure.health)
            raise BrokenBody(f"peer {self._peer.name} is {failure.health}") from None
        self._patience.earn(len(data))
        self._metrics.peer_bytes.add(self._peer.name, "in", amount=len(data))
        if content.at_eof():
            self._peer.served_well()
        return data

    def close(self) -> None:
        self._response.release()

"""Measuring what this node receives, and what else runs over its links. Rates are bits per second."""

import contextlib
import time
from pathlib import Path

from planner.policy.links import Hop
from proxy.cluster.members import Members
from proxy.metrics import Metrics

_SMOOTHING = 0.5
_REPORT_LIFETIME = 5
_NEGLIGIBLE = 1000
_INTERFACES = Path("/proc/net/dev")


class Traffic:
    def __init__(self, members: Members, metrics: Metrics) -> None:
        self._members, self._metrics = members, metrics
        self.received: dict[str, float] = {}
        self.background: dict[Hop, float] = {}
        self._pushed: dict[Hop, tuple[float, float]] = {}
        self._from_sources, self._on_interfaces = _Meter(), _Meter()

    def push(self, hop: Hop, rate: float, seconds: float) -> None:
        """Take an operator's word for the other traffic on a link, for a while."""
        self._pushed[hop] = (rate, time.monotonic() + seconds)
        self.background[hop] = rate
        self._members.loads.report_background(hop, rate, time.monotonic())

    def measure(self) -> None:
        members, now = self._members, time.monotonic()
        totals = {
            (peer, ""): size for (peer, way), size in self._metrics.peer_bytes.values.items() if way == "in"
        }
        totals[members.selector.origin, ""] = self._metrics.origin_bytes.total()
        rates = self._from_sources.rates(totals, now)
        self.received = {source: rate for (source, _), rate in rates.items() if rate > _NEGLIGIBLE}
        members.loads.report(members.name, self.received, now)

        self._pushed = {hop: pushed for hop, pushed in self._pushed.items() if pushed[1] > now}
        # An interface's counters include the cluster's own transfers, which are reported already.
        measured = self._on_interfaces.rates(self._interface_totals(), now)
        for hop in {*self.background, *measured}:
            members.loads.report_background(hop, 0, now)
        self.background = {hop: max(rate - members.loads.load(hop), 0) for hop, rate in measured.items()}
        self.background |= {hop: rate for hop, (rate, _) in self._pushed.items()}
        for hop, rate in self.background.items():
            members.loads.report_background(hop, rate, now)
        members.loads.expire(now - _REPORT_LIFETIME)

    def _interface_totals(self) -> dict[Hop, float]:
        name, totals = self._members.name, {}
        if interfaces := self._members.topology.nodes[name].interfaces:
            counters = _read_interfaces()
            for neighbour, interface in interfaces.items():
                if interface in counters:
                    totals[neighbour, name], totals[name, neighbour] = counters[interface]
        return totals


class _Meter:
    """Smoothed rates from totals of bytes."""

    def __init__(self) -> None:
        self._totals: dict[Hop, float] | None = None
        self._rates: dict[Hop, float] = {}
        self._read = 0.0

    def rates(self, totals: dict[Hop, float], now: float) -> dict[Hop, float]:
        if self._totals is not None and now > self._read:
            latest = {
                k: 8 * max(total - self._totals.get(k, total), 0) / (now - self._read)
                for k, total in totals.items()
            }
            self._rates = {
                k: _SMOOTHING * rate + (1 - _SMOOTHING) * self._rates.get(k, 0) for k, rate in latest.items()
            }
        self._totals, self._read = totals, now
        return self._rates


def _read_interfaces() -> dict[str, tuple[float, float]]:
    """Bytes received and sent, by interface."""
    counters = {}
    with contextlib.suppress(OSError):
        for line in _INTERFACES.read_text().splitlines()[2:]:
            name, _, numbers = line.partition(":")
            counters[name.strip()] = (float(numbers.split()[0]), float(numbers.split()[8]))
    return counters

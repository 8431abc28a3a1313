"""What simulated nodes tell each other at intervals: link loads, spare budget and demand."""

import math
from collections.abc import Mapping

from planner.model.topology import Topology
from planner.policy.sources import Selection
from planner.simulation.network import Network
from planner.simulation.node import Node
from planner.simulation.setups import Setup, Sharing

REPORT_INTERVAL = 1.0
NEWS_INTERVAL = 30.0


class Reports:
    def __init__(self, topology: Topology, nodes: Mapping[str, Node], network: Network, setup: Setup) -> None:
        self._nodes, self._network = nodes, network
        can_congest = setup.sharing is Sharing.PEERS and any(
            link.capacity < math.inf for link in topology.links
        )
        self._rule = setup.selection if can_congest else None
        self._last_report = self._last_news = -math.inf
        self._silent: set[Node] = set()

    def exchange(self, now: float) -> None:
        for node in self._nodes.values():
            node.reported_spare = node.budget.spare(now)
            if self._rule is Selection.LINKSHARE:
                self._report_loads(node, now)
            elif self._rule is Selection.LATENCY:
                for peer in self._nodes:
                    node.selector.observe_latency(peer, self._network.backlog(peer, node.name, now))
        self._last_report = now
        if now >= self._last_news + NEWS_INTERVAL:
            self._last_news = now
            for node in self._nodes.values():
                self._send_news(node, now)

    def _report_loads(self, node: Node, now: float) -> None:
        if node.received or node not in self._silent:
            rates = {source: 8 * size / (now - self._last_report) for source, size in node.received.items()}
            for listener in self._nodes.values():
                listener.loads.report(node.name, rates, now)
        (self._silent.discard if node.received else self._silent.add)(node)
        node.received.clear()

    def _send_news(self, node: Node, now: float) -> None:
        if news := node.demand.news():
            for listener in self._nodes.values():
                if node.name in listener.keeper.partners:
                    listener.demand.hear(news, now)

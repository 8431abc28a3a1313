"""From each sink's load on the arcs to a few paths for each request, and to loop-free splitting tables."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np
from scipy.sparse import csc_array, eye_array, hstack

from planner.linear import LinearProgram
from planner.model.demand import Floats, Indices, Mask
from planner.model.plan import Flow, Split
from planner.routing.network import Network, Sink, Wanted

_DUST = 1e-12

_Path = tuple[int, ...]


def flows_of(network: Network, sink: Sink, load: Floats) -> list[Flow]:
    """Flows that load no arc more than `load` does. All but a few requests get one path."""
    graph = _without_cycles(network, sink.node, load)
    wanted, node = sink.wanted, network.names[sink.node]
    senders = wanted.sources.tolist()
    can_send = np.array([sender in graph for sender in senders])
    supply = np.array([_net_output(graph, sender) if sender in graph else 0.0 for sender in senders])
    shares = _assign_sources(wanted, can_send, supply)
    parts: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
    for request, source, rate in _requests_by_source(wanted, shares):
        parts[senders[source]].append((request, rate))
    flows = []
    for sender, requests in parts.items():
        paths = _paths_from(graph, sender, sink.node, sum(rate for _, rate in requests))
        named = [tuple(network.names[hop] for hop in path) for path, _ in paths]
        for part, path, rate in _pair_off([rate for _, rate in requests], [rate for _, rate in paths]):
            flows.append(Flow(node, wanted.videos[requests[part][0]], named[path], rate))
    return sorted(flows, key=lambda flow: (flow.video, flow.path))


def splitting_tables(flows: Iterable[Flow]) -> list[Split]:
    """Forwarding by destination alone, which gives every link the same load as the flows do."""
    tables: defaultdict[tuple[str, str], defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for path, rate in rates_by_path(flows).items():
        for at, next_hop in itertools.pairwise(path):
            tables[at, path[-1]][next_hop] += rate
    return [
        Split(at, destination, next_hop, rate / sum(table.values()))
        for (at, destination), table in sorted(tables.items())
        for next_hop, rate in sorted(table.items())
    ]


def rates_by_path(flows: Iterable[Flow]) -> dict[tuple[str, ...], float]:
    rates: defaultdict[tuple[str, ...], float] = defaultdict(float)
    for flow in flows:
        rates[flow.path] += flow.rate
    return rates


def _without_cycles(network: Network, sink: int, load: Floats) -> nx.DiGraph:
    """Paths that are each simple can still form a loop together, which a table would follow for ever."""
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        (*network.ends[arc], load[arc]) for arc in np.flatnonzero(load > 0).tolist()
    )
    while True:
        try:
            cycle = nx.find_cycle(graph)
        except nx.NetworkXNoCycle:
            return nx.DiGraph(graph.subgraph({sink, *nx.ancestors(graph, sink)}))
        least = min(graph.edges[ends]["weight"] for ends in cycle)
        for ends in cycle:
            graph.edges[ends]["weight"] -= least
            if graph.edges[ends]["weight"] <= 0:
                graph.remove_edge(*ends)


def _net_output(graph: nx.DiGraph, node: int) -> float:
    return float(max(graph.out_degree(node, "weight") - graph.in_degree(node, "weight"), 0))


def _assign_sources(wanted: Wanted, can_send: Mask, supply: Floats) -> Floats:
    """Commodities × sources: shares that add up to the supplies. A basic solution, so few are split."""
    rates = wanted.commodity_rates
    commodity, source = np.nonzero(wanted.shares * can_send)
    count, unit = len(source), rates.mean()
    rows, columns = np.append(commodity, len(rates) + source), np.tile(np.arange(count), 2)
    matrix = csc_array(
        (np.append(np.ones(count), rates[commodity] / unit), (rows, columns)),
        shape=(len(rates) + len(supply), count),
    )
    program = LinearProgram(
        np.append(np.ones(len(rates)), np.full(len(supply), -np.inf)),
        np.append(np.ones(len(rates)), supply / unit),
    )
    # Rounding may leave the supplies a speck short, so a source may send more, at a price.
    beyond = -eye_array(len(rates) + len(supply), len(supply), k=-len(rates))
    program.add_columns(np.append(np.zeros(count), np.ones(len(supply))), hstack([matrix, beyond]))
    program.set_limits(wanted.shares[commodity, source])
    guessed = np.flatnonzero(source == _guess_sources(wanted.shares * can_send, rates, supply)[commodity])
    program.start_from(guessed, len(rates) + np.arange(len(supply)))
    shares = np.zeros_like(wanted.shares)
    shares[commodity, source] = program.solve().weights[:count]
    shares[shares < _DUST] = 0
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _guess_sources(allowed: Floats, rates: Floats, supply: Floats) -> Indices:
    """Sources that come near the supplies, which spares the simplex most of its pivots."""
    appeal = np.ones(len(supply))
    for _ in range(30):
        drawn = (rates / (allowed @ appeal)) @ allowed
        appeal = np.maximum(supply / np.maximum(drawn, _DUST), _DUST)
    chances = (allowed * appeal).cumsum(axis=1)
    draws = np.random.default_rng(0).random((len(rates), 1))
    return np.asarray((chances > draws * chances[:, -1:]).argmax(axis=1))


def _requests_by_source(wanted: Wanted, shares: Floats) -> Iterator[tuple[int, int, float]]:
    """(request, source, rate) for the requests of each commodity."""
    members: defaultdict[int, list[int]] = defaultdict(list)
    for request, commodity in enumerate(wanted.commodity.tolist()):
        members[commodity].append(request)
    for commodity, requests in members.items():
        sources, rates = np.flatnonzero(shares[commodity]).tolist(), wanted.rates[requests].tolist()
        if len(sources) > 1 and (wanted.shares[commodity, sources] == 1).all():
            amounts = (shares[commodity, sources] * sum(rates)).tolist()
            yield from (
                (requests[one], sources[other], rate) for one, other, rate in _pair_off(rates, amounts)
            )
        else:
            # A source that holds a fraction can send only that much of each request.
            for (request, rate), source in itertools.product(zip(requests, rates, strict=True), sources):
                yield request, source, rate * float(shares[commodity, source])


def _paths_from(graph: nx.DiGraph, source: int, sink: int, amount: float) -> list[tuple[_Path, float]]:
    """Take `amount` off the graph's arcs, along the fullest ones first."""
    paths: defaultdict[_Path, float] = defaultdict(float)
    left = amount
    while left > _DUST * amount:
        path = [source]
        while path[-1] != sink:
            path.append(max(graph[path[-1]].items(), key=lambda arc: (arc[1]["weight"], -arc[0]))[0])
        arcs = [graph.edges[ends] for ends in itertools.pairwise(path)]
        room = min(arc["weight"] for arc in arcs)
        rate = float(min(left, room)) if room > 0 else left
        for arc in arcs:
            arc["weight"] -= rate
        paths[tuple(path)] += rate
        left -= rate
    return list(paths.items())


def _pair_off(needs: Sequence[float], offers: Sequence[float]) -> Iterator[tuple[int, int, float]]:
    """(need, offer, amount), using the offers up in turn. The two totals must be equal."""
    offer, left = 0, offers[0]
    for index, need in enumerate(needs):
        speck = 1e-9 * need
        while need > left + speck and offer + 1 < len(offers):
            if left > speck:
                yield index, offer, left
                need -= left
            offer += 1
            left = offers[offer]
        yield index, offer, need
        left -= need

"""Random planning problems, and their optima by methods that share nothing with the planner."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

from planner.model.demand import Demand, Requests
from planner.model.topology import Link, Node, Topology


def random_topology(random, storage, capacity=lambda: math.inf):
    """A random tree with a few more links, ties in cost, and an origin at one or two of the nodes."""
    names = [f"n{index}" for index in range(len(storage))]
    ends = {(names[random.integers(index)], names[index]) for index in range(1, len(names))}
    ends |= {pair for pair in itertools.combinations(names, 2) if random.random() < 0.4}
    links = [Link(pair, capacity(), float(random.integers(0, 5))) for pair in sorted(ends)]
    links += [
        Link(("origin", name), capacity(), float(random.integers(2, 9))) for name in {names[0], names[-1]}
    ]
    nodes = [Node(name, storage=int(size)) for name, size in zip(names, storage, strict=True)]
    return Topology([*nodes, Node("origin", origin=True)], sorted(links, key=lambda link: link.ends))


def random_problem(seed, nodes, videos, room=0.7, unit_sizes=False):
    """`room` is the storage in all, over the size of the library. The last node is at times a router."""
    random = np.random.default_rng(seed)
    sizes = np.ones(videos, int) if unit_sizes else random.integers(1, 10, videos) * 10 ** random.integers(10)
    shares = random.uniform(1, 2, nodes)
    shares[-1] *= nodes < 3 or random.random() < 0.7
    storage = np.ceil(room * sizes.sum() * shares / shares.sum())
    requests = random.pareto(1.5, (nodes, videos)) * (random.random((nodes, videos)) < 0.7)
    requests = np.ceil(requests) if seed % 2 else requests
    rows = [(f"n{n}", f"/v{v:03}/", sizes[v], requests[n, v]) for n in range(nodes) for v in range(videos)]
    return random_topology(random, storage), Demand.from_rows(rows)


class Program:
    """A linear program with named variables, for scipy."""

    def __init__(self):
        self.costs, self.limits, self.rows = {}, {}, []

    def add(self, name, cost=0.0, limit=None):
        self.costs[name], self.limits[name] = cost, limit
        return name

    def at_most(self, terms, limit):
        self.rows.append((terms, limit))

    def minimum(self):
        """None if infeasible."""
        column = {name: index for index, name in enumerate(self.costs)}
        matrix = lil_array((len(self.rows), len(column)))
        for row, (terms, _) in enumerate(self.rows):
            for name, factor in terms.items():
                matrix[row, column[name]] = factor
        bounds = [(0, limit) for limit in self.limits.values()]
        return linprog(
            list(self.costs.values()), matrix, [limit for _, limit in self.rows], bounds=bounds
        ).fun


def placement_lp(topology, demand, objective, old=None, max_move=None):
    """The whole LP, as Vo and Hong write it."""
    unit, program = demand.sizes.mean(), Program()
    sizes, requests = demand.sizes / unit, demand.requests.toarray()
    caches, videos = [node.name for node in topology.caches], range(len(sizes))
    for cache in caches:
        program.at_most(
            {program.add((cache, v), limit=1): sizes[v] for v in videos}, topology.nodes[cache].storage / unit
        )
    for (index, node), v in itertools.product(enumerate(demand.nodes), videos):
        traffic = sizes[v] * requests[v, index]
        if objective == "cost":
            sources = [
                program.add((node, v, source), traffic * topology.cost(source, node))
                for source in [*caches, "origin"]
                if topology.cost(source, node) < math.inf
            ]
            program.at_most(dict.fromkeys(sources, -1), -1)
            for source in sources[:-1]:
                program.at_most({source: 1, (source[2], v): -1}, 0)
        elif node in caches:
            program.costs[node, v] = -traffic
    for v in videos if objective == "hits" else ():
        program.at_most({(cache, v): -1 for cache in caches}, -1)
    if old is not None:
        moves = {}
        for cache, v in itertools.product(caches, videos):
            moves[move := program.add(("move", cache, v))] = sizes[v]
            program.at_most({(cache, v): 1, move: -1}, old.get(cache, {}).get(demand.videos[v], 0))
        program.at_most(moves, max_move / unit)
    least = program.minimum()
    return None if least is None else abs(least) * unit


def brute_force(topology, demand, objective, sources_of=None):
    """The best whole-video value, or None. `sources_of(node)` narrows the caches that a node may ask."""
    caches, requests = [node.name for node in topology.caches], demand.requests.toarray()
    shape = len(demand.videos), len(caches)
    held = (np.arange(2 ** math.prod(shape))[:, None] >> np.arange(math.prod(shape)) & 1).reshape(-1, *shape)
    held = held[(demand.sizes @ held <= [topology.nodes[cache].storage for cache in caches]).all(axis=1)]
    if objective == "hits":
        held = held[held.any(axis=2).all(axis=1)]
        local = requests[:, [demand.nodes.index(cache) for cache in caches]] * demand.sizes[:, None]
        return (held * local).sum(axis=(1, 2)).max() if len(held) else None
    total = 0
    for index, node in enumerate(demand.nodes):
        allowed = sources_of(node) if sources_of else caches
        costs = [topology.cost(cache, node) if cache in allowed else math.inf for cache in caches]
        cheapest = np.where(held, costs, math.inf).min(axis=2).clip(max=topology.origin_cost(node))
        total = total + cheapest @ (demand.sizes * requests[:, index])
    return total.min()


def random_routing(seed, nodes=5, videos=8):
    """A topology, a placement with some fractions, and requests that often need more than one path."""
    random = np.random.default_rng(seed)
    unit = 10.0 ** random.integers(10)
    topology = random_topology(
        random, [1] * nodes, lambda: unit * random.choice([6, 10, 25, 25, 40, 40, math.inf])
    )
    names, titles = [f"n{index}" for index in range(nodes)], [f"/v{index}/" for index in range(videos)]
    placement = {
        name: {title: float(random.choice([1, 1, 0.5, 0.3])) for title in titles if random.random() < 0.25}
        for name in names
    }
    rows = [
        (name, title, unit * random.uniform(0.1, 4))
        for name in names
        for title in titles
        if random.random() < 0.8
    ]
    return topology, placement, Requests.from_rows(rows)


def routing_lp(topology, placement, requests, objective):
    """The optimum of the arc-flow LP, with one commodity for each request; None if infeasible."""
    rates, program = requests.rates.tocoo(), Program()
    unit = rates.data.mean()
    arcs = {
        ends: link for link in topology.links for ends in (link.ends, link.ends[::-1]) if ends[1] != "origin"
    }
    loads = {ends: {} for ends in arcs}
    for request, (row, column, rate) in enumerate(zip(rates.row, rates.col, rates.data / unit, strict=True)):
        for ends, link in arcs.items():
            loads[ends][program.add((request, ends), link.cost * (objective == "cost"))] = (
                unit / link.capacity
            )
        for name in topology.nodes:
            held = 1 if name == "origin" else placement[name].get(requests.videos[row], 0)
            output = {(request, ends): 1 if ends[0] == name else -1 for ends in arcs if name in ends}
            program.at_most(output, rate * (held - (name == requests.nodes[column])))
    program.add("utilization", *((1, None) if objective == "utilization" else (0, 1)))
    for terms in loads.values():
        program.at_most(terms | {"utilization": -1}, 0)
    least = program.minimum()
    return least * unit if least is not None and objective == "cost" else least

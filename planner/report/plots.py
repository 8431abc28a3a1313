"""The report's plots, each as an `<svg>` element."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import EngFormatter, PercentFormatter

from planner.model.demand import Demand
from planner.model.matrix import to_matrix
from planner.model.plan import Plan
from planner.model.topology import Topology
from planner.report.style import COLOURS, MUTED, inline_svg, styled_figure

_MAX_LABELS = 60
_MAX_FOR_EXACT_LAYOUT = 200
_POPULARITY_BINS = 120


def topology_map(topology: Topology, plan: Plan) -> str:
    """Each link takes the colour of its busier direction."""
    graph = nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from(link.ends for link in topology.links)
    is_simple = len(graph) <= _MAX_FOR_EXACT_LAYOUT and nx.is_connected(graph)
    places = nx.kamada_kawai_layout(graph) if is_simple else nx.spring_layout(graph, seed=0, iterations=20)
    loads = plan.routing.loads if plan.routing else []
    by_share = any(load.capacity for load in loads)
    busiest: dict[frozenset[str], float] = {}
    for load in loads:
        ends = frozenset(load.ends)
        busiest[ends] = max(load.utilization if by_share else load.rate, busiest.get(ends, 0))
    with styled_figure(height=4.6) as figure:
        axes = figure.subplots()
        axes.set_axis_off()
        axes.margins(0.1)
        lines = [[places[end] for end in link.ends] for link in topology.links]
        axes.add_collection(LineCollection(lines, colors="#c9ced6", linewidths=1))
        if used := [link.ends for link in topology.links if frozenset(link.ends) in busiest]:
            scale = Normalize(0, max(*busiest.values(), 1))
            coloured = LineCollection(
                [[places[end] for end in ends] for ends in used], cmap="plasma_r", norm=scale, linewidths=3
            )
            coloured.set_array([busiest[frozenset(ends)] for ends in used])
            axes.add_collection(coloured)
            ticks = PercentFormatter(1) if by_share else EngFormatter("bps")
            figure.colorbar(coloured, ax=axes, label="planned load", format=ticks, shrink=0.8)
        caches, origins = {node.name for node in topology.caches}, {node.name for node in topology.origins}
        for kind, names, marker, colour in (
            ("cache", caches, "o", COLOURS[0]),
            ("router", topology.nodes.keys() - caches - origins, "D", MUTED),
            ("origin", origins, "s", COLOURS[2]),
        ):
            if names:
                across, up = np.array([places[name] for name in sorted(names)]).T
                axes.scatter(across, up, s=60, marker=marker, color=colour, label=kind, zorder=3)
        for name, place in places.items() if len(places) <= _MAX_LABELS else ():
            axes.annotate(_short(name), place, xytext=(0, 8), textcoords="offset points", ha="center", size=8)
        figure.legend(loc="outside lower center", ncols=3)
        return inline_svg(figure)


def replicas(plan: Plan, demand: Demand) -> str:
    """Ranks are pooled into bins of growing width, so the plot's size does not grow with the library."""
    copies = to_matrix(plan.placement, demand.videos, list(plan.placement)).sum(axis=1)
    copies = copies[np.argsort(-demand.requests.sum(axis=1), kind="stable")]
    edges = np.unique(np.geomspace(1, len(copies) + 1, _POPULARITY_BINS).round().astype(int))
    starts = edges[:-1] - 1
    with styled_figure() as figure:
        axes = figure.subplots()
        least, most = np.minimum.reduceat(copies, starts), np.maximum.reduceat(copies, starts)
        axes.stairs(
            most, edges, baseline=least, fill=True, alpha=0.2, color=COLOURS[0], label="least to most"
        )
        mean = np.add.reduceat(copies, starts) / np.diff(edges)
        axes.stairs(mean, edges, baseline=None, linewidth=2, color=COLOURS[0], label="mean")
        axes.set(xscale="log", xlabel="video, by rank in requests", ylabel="copies", ylim=(0, None))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        axes.legend()
        return inline_svg(figure)


def alpha_curves(curves: Mapping[str, Sequence[tuple[float, float]]], bound: float | None) -> str:
    with styled_figure() as figure:
        axes = figure.subplots()
        for method, curve in curves.items():
            axes.plot(*zip(*curve, strict=True), marker="o", markersize=4, label=_short(method))
        if bound is not None:
            axes.axhline(bound, color=MUTED, linestyle="--", label="bound")
        axes.set(xlabel="α, the share of storage for popular videos", ylabel="hits", xlim=(-0.02, 1.02))
        axes.yaxis.set_major_formatter(EngFormatter("B"))
        axes.legend()
        return inline_svg(figure)


def _short(name: str) -> str:
    text = "".join(character for character in name if character.isprintable())
    return text if len(text) <= 24 else text[:23] + "…"

"""LinkShare against the other ways to choose a source: figures 6 to 11 of He, Zhang, Zhao and Rangarajan."""

from statistics import fmean

import numpy as np

from planner.model.outcome import Progress
from planner.policy.sources import Selection
from planner.simulation.experiments.core_network import CoreNetwork
from planner.simulation.experiments.findings import Claim, Findings, ratios, span
from planner.simulation.plots import Panel

_RULES = {
    "LinkShare": Selection.LINKSHARE,
    "E2E": Selection.LATENCY,
    "nearest": Selection.NEAREST,
    "random": Selection.RANDOM,
}
_OPTIMUM, _MIN_MAX = "optimum", "min-max"
_RESERVES = (0.1, 0.2, 0.3)


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    progress("placing videos with SRS")
    network = CoreNetwork(2, 3, 300, seed) if quick else CoreNetwork(8, 7, 200_000, seed)
    slots = 16 if quick else 100
    parts = []
    for name, part in (("one round", _static), ("steady load", _dynamic), ("heavy load", _reserves)):
        progress(name)
        parts.append(part(network, slots))
    progress("merging")
    parts.append(_merging(network, 1e3 if quick else 1e5))
    return Findings([c for part in parts for c in part.claims], [p for part in parts for p in part.panels])


def _static(network: CoreNetwork, _: int) -> Findings:
    intensities, background = range(20, 121, 20), network.capacity / 4
    costs: dict[str, list[float]] = {name: [] for name in (*_RULES, _MIN_MAX, _OPTIMUM)}
    for intensity in intensities:
        slot = next(network.slots(1, intensity))
        central = network.round_of(slot, background)
        loads = {name: next(network.run(rule, [slot], background))[0] for name, rule in _RULES.items()}
        loads |= {_MIN_MAX: central.least_peak(), _OPTIMUM: central.least_delay()}
        for name, load in loads.items():
            costs[name].append(network.cost(load, background))
    excess = {name: [100 * (ratio - 1) for ratio in ratios(costs[name], costs[_OPTIMUM])] for name in costs}
    del excess[_OPTIMUM]
    papers = {"LinkShare": "the least", "E2E": "slightly more", "random": "more", _MIN_MAX: "the most"}
    claims = [
        Claim(f"One round, cost above the optimum: {name}", paper, f"{fmean(excess[name]):.3f}%")
        for name, paper in papers.items()
    ]
    panel = Panel("One round: cost above the optimum, %", "misses at a node", intensities, excess, log=True)
    return Findings(claims, [panel])


def _dynamic(network: CoreNetwork, count: int) -> Findings:
    slots, idle = list(network.slots(count, 160, bundle=4)), np.zeros(len(network.capacity))
    runs = {name: [loads for loads, _ in network.run(rule, slots, idle)] for name, rule in _RULES.items()}
    peaks = {name: [100 * max(loads / network.capacity) for loads in run] for name, run in runs.items()}
    costs = {name: [network.cost(loads, idle) for loads in run] for name, run in runs.items()}
    papers = {"LinkShare": "low", "E2E": "low", "random": "higher", "nearest": "the highest"}
    claims = [
        Claim(
            f"Steady load, peak utilisation and cost: {name}",
            paper,
            f"{_settled(peaks[name]):.1f}%, {_settled(costs[name]):.2f}",
        )
        for name, paper in papers.items()
    ]
    panels = [
        Panel("Steady load: peak utilisation, %", "slot", range(count), peaks),
        Panel("Steady load: aggregate cost", "slot", range(count), costs),
    ]
    return Findings(claims, panels)


def _reserves(network: CoreNetwork, count: int) -> Findings:
    slots, idle = list(network.slots(count, 900, bundle=10)), np.zeros(len(network.capacity))
    runs = {f"δ = {delta}": list(network.run(Selection.LINKSHARE, slots, idle, delta)) for delta in _RESERVES}
    peaks = {name: [100 * max(loads / network.capacity) for loads, _ in run] for name, run in runs.items()}
    carried = {name: [rate / 1e9 for _, rate in run] for name, run in runs.items()}
    highest = ", ".join(f"{max(values):.0f}%" for values in peaks.values())
    throughput = ", ".join(f"{_settled(values):.1f}" for values in carried.values())
    claims = [
        Claim("Highest utilisation with δ of 0.1, 0.2, 0.3", "falls", highest),
        Claim("Throughput in Gb/s with the same", "falls", throughput),
    ]
    panels = [
        Panel("Heavy load: peak utilisation, %", "slot", range(count), peaks),
        Panel("Heavy load: throughput, Gb/s", "slot", range(count), carried),
    ]
    return Findings(claims, panels)


def _merging(network: CoreNetwork, unit: float) -> Findings:
    """The paper's totals of 1 to 10 × 10⁷ requests are taken to be over its 100 slots."""
    loads = (1, 3, 5, 10)
    merged = [network.merged_share(load * unit) for load in loads]
    claims = [
        Claim("Traffic saved by local hits", "over 80%", span([network.hit_ratio])),
        Claim("Traffic saved by merging at the highest load", "nearly 10%", span(merged[-1:])),
    ]
    series = {"local hits": [100 * network.hit_ratio] * len(loads), "merging": [100 * m for m in merged]}
    x = [load * unit / 1000 for load in loads]
    return Findings(claims, [Panel("Traffic saved, %", "thousands of requests in a slot", x, series)])


def _settled(values: list[float]) -> float:
    """The mean after the first transfers have ended."""
    return fmean(values[10:])

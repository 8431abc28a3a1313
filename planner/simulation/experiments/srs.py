"""SRS against IRS and the LP bound: figures 3 and 4 of He, Zhang, Zhao and Rangarajan."""

from collections.abc import Sequence

from planner.model.outcome import Progress
from planner.model.topology import Topology
from planner.placement import place
from planner.simulation.experiments.findings import Claim, Findings, ratios, span
from planner.simulation.experiments.instances import gateways
from planner.simulation.plots import Panel

_CAPACITY_RATIOS = (0.26, 0.44, 0.74)
_POPULATIONS = ((25, 25), (20, 30), (10, 40), (1, 50))
_BOUND = "LP bound"


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    nodes, videos = (5, 150) if quick else (23, 20_000)
    by_capacity = [(ratio, (20, 30)) for ratio in _CAPACITY_RATIOS]
    by_people = [(0.44, people) for people in _POPULATIONS]
    hits = {}
    for case in dict.fromkeys(by_capacity + by_people):
        progress(f"capacity ratio {case[0]}, {case[1][0]} to {case[1][1]} people")
        caches, demand = gateways(nodes, videos, *case, seed)
        srs, irs = (place(Topology(caches), demand, method) for method in ("srs", "irs"))
        percent = 100 / (demand.sizes @ demand.requests).sum()
        found = {"SRS": srs.value, "IRS": irs.value, _BOUND: srs.bound}
        hits[case] = {name: (value or 0.0) * percent for name, value in found.items()}

    def series(cases: Sequence[tuple[float, tuple[int, int]]]) -> dict[str, list[float]]:
        return {name: [hits[case][name] for case in cases] for name in hits[cases[0]]}

    def gaps(cases: Sequence[tuple[float, tuple[int, int]]]) -> dict[str, list[float]]:
        found = series(cases)
        return {name: [100 - 100 * r for r in ratios(found[name], found[_BOUND])] for name in ("SRS", "IRS")}

    every = gaps(list(hits))
    wins = sum(srs < irs for srs, irs in zip(every["SRS"], every["IRS"], strict=True))
    claims = [
        Claim("SRS below the LP bound, %", "1 to 3", span(every["SRS"], ".2f")),
        Claim("IRS below the LP bound, %", "more, and less steady", span(every["IRS"], ".2f")),
        Claim("SRS beats IRS", "always", f"in {wins} of {len(hits)} cases"),
    ]
    people = [f"{low}–{high}" for low, high in _POPULATIONS]
    panels = [
        Panel("Local hit ratio, %", "library over storage", _CAPACITY_RATIOS, series(by_capacity), [_BOUND]),
        Panel("Below the bound, %", "library over storage", _CAPACITY_RATIOS, gaps(by_capacity)),
        Panel("Below the bound, %", "people at a node", people, gaps(by_people)),
    ]
    return Findings(claims, panels)

"""JCCP against CachePro, CoCache and the optimum: figures 3 to 6 of Tran, Pandey, Hajisami and Pompili."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from planner.model.outcome import Progress
from planner.simulation.experiments.findings import Claim, Findings, ratios, span
from planner.simulation.experiments.jccp_model import Case, Outcome, Scheme, outcomes
from planner.simulation.plots import Panel

_MEASURES: dict[str, Callable[[Outcome], float]] = {
    "Hit ratio, %": lambda outcome: 100 * outcome.hit_ratio,
    "Mean access delay, ms": lambda outcome: outcome.delay,
    "From the origin, GB": lambda outcome: outcome.origin_bytes / 1e9,
}


def run(quick: bool, seed: int, progress: Progress) -> Findings:
    base = Case(videos=20, requests=40, seed=seed) if quick else Case(seed=seed)
    storages = (0.1, 0.2, 0.5) if quick else (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
    budgets = (10, 40) if quick else (2, 5, 10, 20, 30, 40)
    rates = (2, 14) if quick else (2, 5, 8, 11, 14)

    @functools.cache
    def measured(case: Case, schemes: tuple[Scheme, ...]) -> dict[Scheme, Outcome]:
        progress(f"storage {case.storage:.0%}, {case.budget} Mb/s of encoding, {case.rate} requests a minute")
        return outcomes(case, schemes)

    def series(cases: Sequence[Case], measure: Callable[[Outcome], float]) -> dict[str, list[float]]:
        return {name: [measure(measured(case, tuple(Scheme))[name]) for case in cases] for name in Scheme}

    def online(budget: float, storage: float = base.storage) -> list[Outcome]:
        case = replace(base, budget=budget, storage=storage)
        return [measured(replace(case, rate=rate), (Scheme.JCCP,))[Scheme.JCCP] for rate in rates]

    by_storage = [replace(base, storage=storage) for storage in storages]
    by_budget = [replace(base, budget=budget) for budget in budgets]
    hits_by_rate = {f"{mbps} Mb/s": [100 * o.hit_ratio for o in online(budget=mbps)] for mbps in (5, 10, 40)}
    use = {
        f"storage {storage:.0%}": [100 * o.utilization for o in online(budget=20, storage=storage)]
        for storage in (0.05, 0.2, 0.8)
    }
    percents = [100 * storage for storage in storages]
    panels = [
        Panel(title, label, x, series(cases, measure), [Scheme.OFFLINE])
        for label, x, cases in (
            ("storage, % of the library", percents, by_storage),
            ("encoding at each node, Mb/s", budgets, by_budget),
        )
        for title, measure in _MEASURES.items()
    ]
    panels.append(Panel("JCCP's hit ratio, %", "requests a minute", rates, hits_by_rate))
    panels.append(Panel("Encoding capacity in use, %", "requests a minute", rates, use))

    origin = series(by_storage + by_budget, lambda outcome: outcome.origin_bytes)
    cost = series(by_storage + by_budget, lambda outcome: outcome.cost)
    excess = [ratio - 1 for ratio in ratios(cost[Scheme.JCCP], cost[Scheme.OFFLINE])]
    claims = [
        Claim(
            f"JCCP's origin bytes over {name}'s",
            "well below",
            span(ratios(origin[Scheme.JCCP], origin[name]), ".0%"),
        )
        for name in (Scheme.CACHEPRO, Scheme.COCACHE)
    ]
    slow, *_, fast = hits_by_rate["10 Mb/s"]
    claims += [
        Claim("JCCP's cost above the optimum, all cases", "slightly", span(excess)),
        Claim("The same with the most encoding", "none", span(excess[-1:])),
        Claim("Hit ratio from the lowest load to the highest", "falls", f"{slow:.1f}%, {fast:.1f}%"),
        Claim(
            "Encoding in use with storage of 5%, 20%, 80%",
            "rises, then falls",
            ", ".join(f"{values[len(rates) // 2]:.0f}%" for values in use.values()),
        ),
    ]
    return Findings(claims, panels)

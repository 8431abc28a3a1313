"""Small instances of the experiments must show what theory says of any size."""

import numpy as np
import pytest

from planner.model.outcome import quiet
from planner.simulation.experiments.catalog import EXPERIMENTS, Experiment
from planner.simulation.experiments.jccp_model import Case, Scheme, outcomes
from planner.simulation.experiments.round_optimum import Round


def series(name):
    return [
        {k: np.array(v) for k, v in panel.series.items()}
        for panel in EXPERIMENTS[name](True, 1, quiet).panels
    ]


def test_srs_and_irs_stay_just_under_the_bound():
    for gaps in series(Experiment.SRS)[1:]:
        assert all(0 <= gap < 3 for method in ("SRS", "IRS") for gap in gaps[method])


def test_cooperation_costs_what_the_closed_form_says():
    wanted = 1 / np.arange(11, 211)
    wanted /= wanted.sum()

    def group(size):
        """Ten videos fit in a node: some are everywhere, and the next have one copy each."""
        return min(
            2 * size * (2 * (size - 1) / size * wanted[both:end].sum() + 5 * wanted[end:].sum())
            for both in range(11)
            for end in [both + size * (10 - both)]
        )

    (panel,) = series(Experiment.COOPERATION)
    expected = [group(size) + (50 - size) * group(1) for size in (1, 5, 10)]
    assert panel["fractional caching"] == pytest.approx(expected, rel=1e-3)


def test_the_greedy_placements_meet_their_guarantees():
    for shares in series(Experiment.LOCAL_GREEDY):
        assert (shares["guarantee"] - 1e-3 <= shares["demand known"]).all()
        assert (shares["demand known"] <= 1 + 1e-9).all()


def test_linkshare_is_nearest_to_the_optimum_and_the_reserve_lowers_the_peak():
    excess, _, _, peaks, carried, _ = series(Experiment.LINKSHARE)
    assert all((values > -1e-3).all() for values in excess.values())
    assert excess["LinkShare"].mean() < excess["E2E"].mean() < excess["random"].mean()
    for values in (peaks, carried):
        assert values["δ = 0.1"][-1] > values["δ = 0.2"][-1] > values["δ = 0.3"][-1]


def test_a_round_is_split_as_calculus_says():
    """Two links of capacity 4 and 9: at the optimum c / (c − load)² is the same on both."""
    round_ = Round([[[0], [1]]] * 3, 1.0, np.array([4.0, 9.0]), np.zeros(2))
    assert round_.least_delay() == pytest.approx([0, 3], abs=1e-3)
    assert round_.least_peak() == pytest.approx([12 / 13, 27 / 13])
    shared = Round([[[0], [1]]] * 3, 1.0, np.array([4.0, 4.0]), np.array([0.0, 0.0]))
    assert shared.least_delay() == pytest.approx([1.5, 1.5], abs=1e-2)


def test_jccp_lies_between_the_optimum_and_its_rivals():
    found = outcomes(Case(videos=20, requests=60, budget=5), list(Scheme))
    cost = {scheme: outcome.cost for scheme, outcome in found.items()}
    assert cost[Scheme.OFFLINE] < cost[Scheme.JCCP] < min(cost[Scheme.CACHEPRO], cost[Scheme.COCACHE])
    assert found[Scheme.COCACHE].utilization == 0 < found[Scheme.OFFLINE].utilization <= 1


def test_more_storage_and_more_encoding_help_jccp():
    by_storage, _, _, by_budget, *_ = series(Experiment.JCCP)
    assert by_storage["JCCP"][0] < by_storage["JCCP"][-1]
    assert by_budget["JCCP"][0] < by_budget["JCCP"][-1]
    assert len(set(by_budget["CoCache"])) == 1


def test_the_fptas_is_within_omega_of_what_shortest_paths_achieve_or_better():
    peaks, _, by_omega = series(Experiment.FPTAS)
    assert (peaks["FPTAS"] <= 1.1 * np.minimum(peaks["fewest hops"], peaks["cheapest path"])).all()
    assert (by_omega["FPTAS"] <= by_omega["bound"] * [1.1, 1.3]).all()

"""What chapter 08 says of the stored runs, and what its checks say of wrong answers."""

import re

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.figures import race, studies
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.course.results.variances import LEVELS, tabulated
from cvar_tutorial.study.plan import ALGORITHMS, BETAS, KAPPAS
from cvar_tutorial.study.ratios import (
    equal_error_ratio,
    equal_iterations_ratio,
    interval,
)


def paper(kappa, beta, method):
    return studies.paper_runs(kappa, beta)[method]


def median(runs, column):
    return runs.by_iteration(column)[1][1]


def lead(beta, eps, kappa):
    old, new = race.runs_of(beta, eps, kappa).values()
    return old.final("error") / new.final("error")


def test_the_default_race_shows_the_answer_to_its_prediction():
    assert race.live_race().axes[2].get_title().endswith("7.2% and 1.4%")
    old, new = race.runs_of(0.99, 1e-4, "kappa2").values()
    late = [np.median(median(runs, "variance")[4:]) for runs in (old, new)]
    assert late[0] / late[1] == pytest.approx(100, rel=0.3)
    sizes = median(old, "sample_size"), median(new, "sample_size")
    assert (sizes[0][2:] > sizes[1][2 : len(sizes[0])]).all() and len(sizes[1]) > len(sizes[0])
    assert 1 < lead(0.9, 1e-4, "kappa2") < lead(0.5, 1e-4, "kappa2") < 1.5


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_stored_race_is_what_minimize_cvar_does_with_real_solves(method):
    history = ct.minimize_cvar(ct.HeatProblem("kappa2"), 0.99, method=method, budget=1000).history
    kept, rows = race.race_runs(0.99, 1e-4, "kappa2", method), len(history) - 1
    assert rows >= 4
    for column in ("solves", "sample_size", "variance"):
        np.testing.assert_allclose(kept[column][:rows], getattr(history, column)[:rows], rtol=1e-4)


@pytest.mark.parametrize("kappa", KAPPAS)
def test_the_race_fills_axes_that_hold_still_and_names_its_curves_on_the_plot(kappa):
    first, second = (race.live_race(beta=beta, kappa=kappa) for beta in (0.99, 0.5))
    for ax, other in zip(first.axes, second.axes, strict=True):
        assert ax.axis() == other.axis()
        points = np.vstack([line.get_xydata() for line in ax.lines])
        spread = ax.transAxes.inverted().transform(ax.transData.transform(points))
        assert (spread >= 0).all() and (spread <= 1).all()
        assert (np.ptp(spread, axis=0) > 0.55).all()
        names = [(text.get_text(), text.get_color()) for text in ax.texts]
        assert names == [(line.get_label(), line.get_color()) for line in ax.lines]
        assert not ax.texts[0].get_window_extent().overlaps(ax.texts[1].get_window_extent())


def test_each_live_race_is_new_and_draws_what_minimize_cvar_does(monkeypatch):
    monkeypatch.setattr(race, "LIVE_BUDGET", 200)
    first, figure = (race.run_live(0.9, 1e-4, "kappa2") for _ in range(2))
    assert first.get_suptitle() != figure.get_suptitle()
    seed = int(re.search(r"seed (\d+), 200 real solves", figure.get_suptitle())[1])
    for method, line in zip(ALGORITHMS, figure.axes[0].lines, strict=True):
        run = ct.minimize_cvar(ct.HeatProblem("kappa2"), 0.9, method=method, budget=200, seed=seed)
        np.testing.assert_array_equal(line.get_ydata(), run.history.variance)


def test_wide_smoothing_removes_the_lead_on_kappa1_only():
    assert lead(0.99, 1e-2, "kappa1") < 1.5 < 100 < lead(0.99, 1e-4, "kappa1")
    assert lead(0.99, 1e-2, "kappa2") == pytest.approx(lead(0.99, 1e-4, "kappa2"), rel=0.25)


@pytest.mark.parametrize("explorer", [race.live_race, studies.paper_study])
def test_an_explorer_fits_a_small_window(explorer):
    assert explorer().get_figheight() <= 5


def test_the_default_study_has_one_rate_and_two_prices():
    old, new = (paper("kappa1", 0.99, method) for method in ALGORITHMS)
    assert (old.iterations(), new.iterations()) == (161, 181)
    whole = slice(160)  # the budget cuts Algorithm 1's last batch short
    np.testing.assert_allclose(median(old, "error")[whole], median(new, "error")[whole], rtol=0.3)
    assert np.mean(median(old, "sample_size") > 10 * median(new, "sample_size")[:161]) > 0.95
    assert old.final("error") / new.final("error") == pytest.approx(3.6, abs=0.05)


def test_the_saving_grows_with_the_level_and_only_one_is_below_the_ideal():
    below, savings = [], {}
    for kappa in KAPPAS:
        for beta in BETAS:
            old, new = studies.paper_runs(kappa, beta).values()
            savings[kappa, beta] = 1 / equal_error_ratio(new, old, "solves")
            w = new.final("weight")
            if 1.05 / interval(new, old, "solves")[0] < (1 + w) / (2 * w):
                below.append((kappa, beta))
        assert (np.diff([savings[kappa, beta] for beta in BETAS]) > 0).all()
        assert savings[kappa, 0.5] == pytest.approx(1.5, abs=0.1)
    assert [round(savings[kappa, 0.99]) for kappa in KAPPAS] == [14, 18]
    assert below == [("kappa2", 0.99)]


def test_algorithm_2_takes_a_tenth_to_two_fifths_of_the_time():
    for kappa in KAPPAS:
        for beta in BETAS[1:]:
            name = "twenty_seeds" if (kappa, beta) == ("kappa2", 0.95) else "timing"
            old, new = (shipped(name).where(kappa=kappa, beta=beta, method=m) for m in ALGORITHMS)
            assert 0.08 < equal_iterations_ratio(new, old) < 0.4


def test_saa_wins_without_hindsight():
    with np.load(RESULTS / "saa_costs.npz") as table:
        rows = list(zip(table["kappa"], table["beta"], table["solves"], strict=True))
    shares = [np.median(spent) / paper(k, b, "importance").final("solves") for k, b, spent in rows]
    assert [round(100 * share) for share in shares] == [0, 1, 10, 42]


def test_variances_and_iterations():
    old, new = paper("kappa2", 0.99, "plain"), paper("kappa2", 0.99, "importance")
    assert old.final("variance") / new.final("variance") == pytest.approx(100, rel=0.25)
    blind, spike = (runs.by_iteration("variance")[1][1, 1] for runs in (old, new))
    true = tabulated("kappa2", "z = 0", 1e-4)
    assert true["variance_plain"][LEVELS.index(0.99)] == pytest.approx(5000, rel=0.02)
    assert true["variance_ideal_biasing"][LEVELS.index(0.99)] == pytest.approx(42, rel=0.02)
    assert (round(blind, 1), round(spike)) == (0.6, 19)
    assert new.by_iteration("error")[1][1, 1] < 0.5
    assert old.iterations() < paper("kappa2", 0.5, "plain").iterations()
    assert paper("kappa1", 0.99, "plain").iterations() > paper("kappa1", 0.5, "plain").iterations()
    solves, (_, error, _) = paper("kappa1", 0.9, "importance").by_cost("solves")
    slope = np.polyfit(np.log(solves[-30:]), np.log(error[-30:]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.1)


def test_a_run_costs_about_ten_of_its_last_steps():
    curves = paper("kappa1", 0.95, "plain").curves
    steps = np.median([c["solves"][-1] / (c["solves"][-1] - c["solves"][-2]) for c in curves])
    assert steps == pytest.approx(1 / (1 - 0.95**2), rel=0.15)


def test_who_wins_against_a_fixed_sample():
    def share(kappa, beta, method):
        fixed = shipped("baselines").where(kappa=kappa, beta=beta, method=method)
        return equal_error_ratio(fixed, paper(kappa, beta, "importance"), "solves")

    for beta in (0.95, 0.99):
        assert share("kappa1", beta, "sobol") < 0.01 and share("kappa2", beta, "sobol") < 0.2
    assert 0.5 < share("kappa1", 0.95, "fixed") < 1 and share("kappa2", 0.95, "fixed") < 0.5
    assert all(np.isnan(share(kappa, 0.99, "fixed")) for kappa in KAPPAS)
    sobol = shipped("baselines").where(kappa="kappa2", beta=0.99, method="sobol")
    new = paper("kappa2", 0.99, "importance")
    errors = [
        np.interp([400, 3000, 20_000], x, band[1])
        for x, band in (runs.by_cost("solves") for runs in (new, sobol))
    ]
    assert (errors[0] < errors[1]).all()


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("8.1", "(1 + p) / (w + p)", "(1 + p) / (2 * w)", "needs no adjoint"),
        ("8.1", "(1 + p) / (w + p)", "(w + p) / (1 + p)", "other way"),
        ("8.2", "ratio**2", "ratio**-2", "more solves"),
        ("8.3", "1 / (1 - (1 - step * mu) ** 2)", "sum((1 - step * mu) ** np.r_[:9999:2])", "✓"),
    ],
)
def test_a_changed_solution_gets_the_verdict_that_fits(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

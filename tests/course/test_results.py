"""The shipped results: that the code still gives them, and what chapters 08 and 10 say of them."""

from dataclasses import replace

import dimensions
import numpy as np
import pytest
import reproduce

import cvar_tutorial as ct
from cvar_tutorial.course.results import tables
from cvar_tutorial.course.results.comparisons import equal_error_ratio
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.course.results.variances import LEVELS, tabulated
from cvar_tutorial.heat.coefficients import patchwork
from cvar_tutorial.study.plan import ALGORITHMS, KAPPAS
from cvar_tutorial.study.runner import heat_problem
from cvar_tutorial.study.summary import Summary

FIRST_RUNS = {
    f"{name}-{case.name}": (name, case)
    for name, cases in reproduce.STUDIES.items()
    for case in cases
    if case.seed == 0
}


def known_optimum(case):
    """Quicker than quadrature, to which test_heat.py ties this table."""
    return tabulated(case.kappa, "optimum", case.eps)["z"][LEVELS.index(case.beta)]


@pytest.mark.parametrize("name", reproduce.STUDIES)
def test_a_shipped_study_holds_the_runs_that_were_planned(name):
    assert set(shipped(name).cases) == set(reproduce.STUDIES[name])


@pytest.mark.parametrize("run", FIRST_RUNS)
def test_a_shipped_run_begins_as_the_code_runs_it(run, monkeypatch):
    name, case = FIRST_RUNS[run]
    monkeypatch.setattr(reproduce, "quadrature_optimum", known_optimum)
    stored = shipped(name).curves[shipped(name).cases.index(case)]
    steps = 1 if case.method in ("fixed", "sobol") else 4
    budget = 7 * 32 if steps == 1 else int(stored["solves"][steps + 1])  # no batch is trimmed yet
    (again,) = reproduce.summary_of(replace(case, budget=budget)).curves
    for column in ("solves", "sample_size", "evaluations", "variance", "error"):
        np.testing.assert_allclose(again[column][:steps], stored[column][:steps], rtol=2e-3)


def test_the_plot_against_dimension_comes_from_the_real_methods():
    with np.load(RESULTS / "dimensions.npz") as archive:
        stored = {name: values[1] for name, values in archive.items()}
    problem = ct.HeatProblem(patchwork(2))
    for name, value in dimensions.measure(problem, 0, stored["truth"]).items():
        assert value == pytest.approx(stored[name][0], rel=1e-3)
    error = problem.norm(dimensions.gauss(problem)[1] - stored["truth"])
    assert error / problem.norm(stored["truth"]) == pytest.approx(stored["gauss"], rel=1e-3)


def test_the_patchworks_optimum_has_no_gradient_on_fresh_points():
    problem, best = heat_problem("patchwork"), reproduce.optimum(shipped("patchwork").cases[0])
    there, short = (problem.norm(dimensions.sobol(problem, 7, 2048, z)) for z in (best, 0.9 * best))
    assert there < short / 4


def test_the_interval_holds_a_known_ratio_and_narrows_with_more_seeds():
    """Errors fall like 1 / sqrt(solves), and one method has a third of the other's."""
    rng, solves = np.random.default_rng(0), np.geomspace(1, 1e4, 9)

    def runs(size, seeds):
        errors = size * rng.lognormal(sigma=0.3, size=(seeds, 1)) / np.sqrt(solves)
        return Summary([None] * seeds, [dict(solves=solves, error=e) for e in errors])

    few, many = (
        np.array([tables.interval(runs(1, n), runs(3, n), "solves") for _ in range(repeats)])
        for n, repeats in [(10, 40), (40, 3)]
    )
    assert np.mean((few[:, 0] < 1 / 9) & (few[:, 1] > 1 / 9)) > 0.8
    assert np.median(np.diff(np.log(many))) < 0.75 * np.median(np.diff(np.log(few)))
    assert tables.share(runs(3, 10), runs(1, 10), "solves") == "not reached"


# The tests above tie these files to the code, and those below tie the prose to the files.


def paper(kappa, beta, method):
    return shipped("paper").where(kappa=kappa, beta=beta, method=method)


def test_08_variances_and_iterations():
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


def test_08_a_run_costs_about_ten_of_its_last_steps():
    curves = paper("kappa1", 0.95, "plain").curves
    steps = np.median([c["solves"][-1] / (c["solves"][-1] - c["solves"][-2]) for c in curves])
    assert steps == pytest.approx(1 / (1 - 0.95**2), rel=0.15)


def test_08_ten_samples_a_step_get_there_first_and_stop_short():
    constant, new = shipped("constant"), paper("kappa1", 0.99, "importance")
    assert constant.cost_to_reach(0.01, "solves") < new.cost_to_reach(0.01, "solves") / 2
    late = np.array([c["error"][-500:] for c in constant.curves])
    assert late.mean() == pytest.approx(0.01, rel=0.1) and late.std() < late.mean() / 3


def test_08_a_solve_of_algorithm_2_takes_less_time():
    studies = [shipped("timing").where(kappa=k, beta=b) for k in KAPPAS for b in (0.9, 0.95, 0.99)]
    for study in [*studies, shipped("twenty_seeds")]:
        old, new = (
            np.median([c["seconds"][-1] / c["solves"][-1] for c in study.where(method=m).curves])
            for m in ALGORITHMS
        )
        assert new / old == pytest.approx(2 / 3, abs=0.1)


def test_08_who_wins_against_a_fixed_sample():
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


def test_10_the_grid_and_sobol_points_against_the_dimension():
    with np.load(RESULTS / "dimensions.npz") as table:
        old, new, sobol = (np.sqrt(np.mean(table[k] ** 2, 1)) for k in (*ALGORITHMS, "sobol"))
        grid, weight = table["gauss"], np.median(table["weight"], axis=1)
    assert new[0] > 50 * grid[0] and new[0] > 10 * sobol[0]
    assert (np.maximum(grid, sobol)[:3] < new[:3]).all() and (new[:4] < old[:4]).all()
    samplers = np.array([old, new, sobol])
    assert grid[3] > samplers[:, 3].max() and (grid[4:6] < samplers[:, 4:6].min(axis=0)).all()
    assert (samplers[:, 4:].max(axis=0) < 2.5 * samplers[:, 4:].min(axis=0)).all()
    assert weight[3] < 0.055 and weight[-1] == pytest.approx(0.4, abs=0.02)


def test_10_the_races():
    def shares(name, cost):
        race, found = shipped(name), {}
        for case in race.where(seed=0).cases:
            runs = race.where(method=case.method, recycle=case.recycle)
            key = "recycled" if (case.method, case.recycle) == ("importance", True) else case.method
            found[key] = equal_error_ratio(runs, race.where(method="plain"), cost)
        return found

    solves = shares("race", "solves")
    assert solves["control-variate"] < solves["gradient-weighted"] < solves["recycled"]
    learned, plain = (shipped("race").where(method=m) for m in ("learned", "plain"))
    assert tables.interval(learned, plain, "solves")[1] > 1
    solves, seconds = shares("patchwork", "solves"), shares("patchwork", "seconds")
    for key in ("importance", "recycled", "gradient-weighted", "control-variate"):
        assert solves[key] < 1 < seconds[key]
    assert 10 * seconds["sobol"] < seconds["learned"] < 1
    assert solves["recycled"] / solves["importance"] == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize("beta", [0.95, 0.99])
def test_10_the_control_variates_saving(beta):
    old, new = paper("kappa2", beta, "importance"), shipped("control_variate").where(beta=beta)
    assert 1 / equal_error_ratio(new, old, "solves") == pytest.approx(300, rel=0.1)
    seconds = new.cost_to_reach(old.final("error"), "seconds")
    assert 10 * seconds < shipped("full_scale").where(beta=beta).final("seconds")


def test_10_the_model_pays_from_four_thousand_unknowns():
    race = shipped("patchwork")
    with np.load(RESULTS / "crossover.npz") as table:
        assert table["solves"][0] == race.where(method="plain").final("solves")
        assert list(table["recycled"] < table["plain"]) == list(table["unknowns"] > 4000)
        assert table["importance"][2:] == pytest.approx(table["plain"][2:], rel=0.2)

"""The shipped results: that the code still gives them, and the statistics taken from them."""

from dataclasses import replace

import numpy as np
import pytest
import reproduce
from scipy.stats import qmc

import cvar_tutorial as ct
from cvar_tutorial.course.results.loading import RESULTS, shipped
from cvar_tutorial.course.results.variances import LEVELS, tabulated
from cvar_tutorial.course.retired import tables
from cvar_tutorial.course.saa import fixed_sample
from cvar_tutorial.study.ratios import interval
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


def test_the_patchworks_optimum_has_no_gradient_on_fresh_points():
    problem, best = heat_problem("patchwork"), reproduce.optimum(shipped("patchwork").cases[0])
    xi = qmc.Sobol(10, seed=7).random(2048)

    def slope(z):
        in_tail = np.argsort(problem.losses(z, xi))[-round(0.05 * len(xi)) :]
        return problem.norm(problem.gradients(z, xi[in_tail]).mean(axis=0))

    assert slope(best) < slope(0.9 * best) / 4


def test_the_interval_holds_a_known_ratio_and_narrows_with_more_seeds():
    """Errors fall like 1 / sqrt(solves), and one method has a third of the other's."""
    rng, solves = np.random.default_rng(0), np.geomspace(1, 1e4, 9)

    def runs(size, seeds):
        errors = size * rng.lognormal(sigma=0.3, size=(seeds, 1)) / np.sqrt(solves)
        return Summary([None] * seeds, [dict(solves=solves, error=e) for e in errors])

    few, many = (
        np.array([interval(runs(1, n), runs(3, n), "solves") for _ in range(repeats)])
        for n, repeats in [(10, 40), (40, 3)]
    )
    assert np.mean((few[:, 0] < 1 / 9) & (few[:, 1] > 1 / 9)) > 0.8
    assert np.median(np.diff(np.log(many))) < 0.75 * np.median(np.diff(np.log(few)))
    assert tables.share(runs(3, 10), runs(1, 10), "solves") == "not reached"


def test_saa_is_charged_for_every_solve_that_it_makes(monkeypatch):
    problem, sizes = ct.HeatProblem("kappa1", cells=8), []
    evaluate = problem.evaluate

    def counting(z, xi, **options):
        sizes.append(len(xi))
        return evaluate(z, xi, **options)

    monkeypatch.setattr(problem, "evaluate", counting)
    path = fixed_sample(problem, 0.75, 32, sobol=True, eps=1e-9)
    assert path.solves[-1] <= path.total_solves
    assert 1.25 * sum(sizes) <= path.total_solves <= 1.35 * sum(sizes)  # with the tail's adjoints


def test_the_stored_costs_of_saa_are_what_it_spends():
    with np.load(RESULTS / "saa_costs.npz") as table:
        kappa, beta, size, solves = (table[k][0] for k in ("kappa", "beta", "size", "solves"))
    problem = reproduce.problem_of(shipped("baselines").where(kappa=kappa).cases[0])
    spent = fixed_sample(problem, beta, int(size), sobol=True).total_solves
    assert spent == pytest.approx(solves[0], rel=0.25)  # round-off can add or spare an iteration


def test_a_table_calls_its_costs_interpolated_if_they_are(monkeypatch):
    """Every cost that is read off a curve passes through `log_errors_at`."""

    class Interpolates(Exception):
        pass

    def refuse(*_):
        raise Interpolates

    every = [tables.solves, tables.constant_batch, tables.baselines, tables.saa_costs]
    every += [tables.times, tables.savings, tables.control_variate_seconds]
    for table in [*every, tables.race_shares, lambda: tables.race("race")]:
        with monkeypatch.context() as patch:
            patch.setattr(Summary, "log_errors_at", refuse)
            try:
                table()
            except Interpolates:
                patch.undo()
                assert "interpolated" in table().splitlines()[0]

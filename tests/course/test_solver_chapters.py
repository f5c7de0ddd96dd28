"""The closed forms of chapters 11 and 12, and what their prose says of the explorers."""

import numpy as np
import pytest
from solve_plate import spent

import cvar_tutorial as ct
from cvar_tutorial.course.examples.newsvendor import (
    newsvendor_cvar,
    newsvendor_optimum,
    newsvendor_problem,
)
from cvar_tutorial.course.examples.sensor import TRUE_LINE, sensor_cvar, sensor_problem
from cvar_tutorial.course.figures import solver
from cvar_tutorial.course.results.loading import shipped
from cvar_tutorial.study.runner import heat_problem
from cvar_tutorial.study.summary import quadrature_optimum


@pytest.mark.parametrize("beta", [0.5, 0.95])
def test_the_closed_forms_agree_with_a_large_sample(beta):
    rng, vendor, sensor = (
        np.random.default_rng(0),
        newsvendor_problem(),
        sensor_problem(),
    )
    for z in 0.0, 5000.0, 7000.0:
        sampled = ct.cvar(vendor.losses([z], vendor.sample(rng, 200_000)), beta)
        assert newsvendor_cvar(z, beta) == pytest.approx(sampled, rel=0.01)
    for z in np.array([[60, 0.5], [0, 0.8], [50, 0.4]]):
        sampled = ct.cvar(sensor.losses(z, sensor.sample(rng, 200_000)), beta)
        assert sensor_cvar(z, beta) == pytest.approx(sampled, rel=0.02)
    near = newsvendor_optimum(beta) + np.array([-1, 0, 1])
    assert np.argmin([newsvendor_cvar(z, beta) for z in near]) == 1


@pytest.mark.parametrize("budget", solver.BUDGET.values)
def test_intervals_hold_gaps_are_cautious_and_sobol_points_help(budget):
    random, sobol = (solver.verdict_runs(budget, points) for points in solver.POINTS.values)
    for runs in random, sobol:
        assert np.mean((runs["low"] <= 0) & (runs["high"] >= 0)) >= 0.9
        assert np.median(runs["high"] - runs["objective"]) > np.median(
            runs["objective"] - runs["low"]
        )
        assert np.mean(runs["gap"] > runs["excess"]) >= 0.9
    saving = np.median(random["excess"]) / np.median(sobol["excess"])
    if budget >= 10_000:
        assert saving > 100


def test_most_runs_have_converged_in_the_picture_that_the_reader_sees_first():
    assert solver.verdict_runs(solver.BUDGET.default, solver.POINTS.default)["converged"].sum() > 40


def test_no_fixed_step_calibrates_the_sensor():
    least = sensor_cvar(TRUE_LINE, 0.9)
    for step in solver.STEP.values[:-1]:
        ends = np.array([solver.sensor_runs(step, seed)["z"][-1] for seed in range(3)])
        assert (sensor_cvar(ends, 0.9) > 2 * least).all() and (abs(ends[:, 0]) < 1).all()
    assert "diverges" in solver.false_convergence(step=5e-5).axes[1].get_title()


def test_a_samples_excess_falls_like_one_over_its_size():
    sizes = np.log(solver.SIZE.values[2:])
    random, sobol = (np.log(solver._mean_excess(points)[2:]) for points in solver.POINTS.values)
    assert np.polyfit(sizes, random, 1)[0] == pytest.approx(-1, abs=0.15)
    assert np.polyfit(sizes, sobol, 1)[0] < -1.7


@pytest.mark.parametrize(
    ("start", "kept", "misses"),
    [(4500, 0.1, True), (5500, 0.1, False), (5750, 0.1, False), (5750, 0.05, True)],
)
def test_a_working_set_needs_both_sides_and_a_margin(start, kept, misses):
    missed = solver.working_set(start=start, kept=kept).axes[1].lines[-1].get_xdata()
    assert bool(len(missed)) == misses


@pytest.mark.parametrize(("kappa", "solves"), [("kappa1", 650), ("kappa2", 2000)])
def test_the_shipped_race_is_the_codes_and_as_the_chapter_says(kappa, solves):
    at = dict(kappa=kappa, beta=0.95)
    ours, paper = shipped("solve_plate").where(**at), shipped("paper").where(**at)
    costs = spent(ours, paper.where(method="importance").final("error"))
    assert np.median(costs) == pytest.approx(solves, rel=0.15)

    problem, best, kept = heat_problem(kappa), quadrature_optimum(ours.cases[0]), ours.curves[0]
    options = dict(eps=1e-4, tol=0, callback=lambda result: len(result.history) == 2)
    history = ct.solve(problem, 0.95, **options).history
    np.testing.assert_allclose(history.solves, kept["solves"][:2], rtol=0.02)
    errors = problem.norm(history.z - best) / problem.norm(best)
    np.testing.assert_allclose(errors, kept["error"][:2], rtol=0.05)

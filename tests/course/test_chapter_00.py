"""The factory, and what chapter 00 says about its four panels."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvar_tutorial as ct
from cvar_tutorial.course import numpy_algorithms
from cvar_tutorial.course.examples import production
from cvar_tutorial.course.figures.overview import four_lessons
from cvar_tutorial.course.results.production_runs import production_runs

PROBLEM = production.production_problem()
XI = PROBLEM.sample(np.random.default_rng(0), 400_000)


def final_errors(beta, eps):
    return [production_runs(beta, eps, method)["median"][-1] for method in ("plain", "importance")]


@pytest.mark.parametrize("beta", [0.5, 0.95])
def test_the_best_quantity_minimises_the_cvar_of_a_large_sample(beta):
    found = minimize_scalar(
        lambda z: ct.cvar(PROBLEM.losses([z], XI), beta), bounds=(0, 1), options={"xatol": 1e-3}
    )
    assert production.best_quantity(beta) == pytest.approx(found.x, abs=0.01)


@pytest.mark.parametrize(("beta", "eps"), [(0.8, 0.1), (0.95, 2.0)])
def test_the_exact_values_are_those_of_a_large_sample(beta, eps):
    exact = production.at_start(beta, eps)
    losses = PROBLEM.losses(PROBLEM.z0, XI)
    t = ct.risk.threshold(losses, np.ones(len(XI)), (1 - beta) * len(XI), eps)
    samples = ct.smooth_plus(losses - t, eps, 1) * PROBLEM.gradients(PROBLEM.z0, XI)[:, 0]
    samples /= 1 - beta
    approx, bound = production.rounded(losses)
    accepted, _ = numpy_algorithms.screen(approx, bound, beta, eps)

    assert (np.abs(approx - losses) <= bound).all()
    assert samples.mean() == pytest.approx(-1, rel=0.03)
    assert exact.variance == pytest.approx(samples.var(), rel=0.04)
    assert exact.smoothed_cvar == pytest.approx(ct.smoothed_cvar(losses, beta, eps), rel=0.01)
    assert exact.w == pytest.approx(accepted.mean(), rel=0.02)
    assert exact.region_start == pytest.approx(losses[accepted].min(), abs=0.002)


def test_the_prediction_and_the_race():
    inflation = production.at_start(0.99, 0.5).variance / production.at_start(0.9, 0.5).variance
    assert inflation == pytest.approx(10, rel=0.1)
    plain, importance = final_errors(0.99, 0.5)
    assert plain > 4 * importance
    plain, importance = final_errors(0.5, 0.5)
    assert plain == pytest.approx(importance, rel=0.3)
    assert final_errors(0.99, 3.0) == pytest.approx([0.11, 0.11], abs=0.01)


@pytest.mark.parametrize("change", [{"beta": 0.99}, {"eps": 2.0}])
def test_each_slider_moves_the_curves_of_every_panel(change):
    for before, after in zip(four_lessons().axes, four_lessons(**change).axes, strict=True):
        points = [np.vstack([line.get_xydata() for line in ax.lines]) for ax in (before, after)]
        moved = before.transData.transform(points[0]) - after.transData.transform(points[1])
        assert np.abs(moved).max() > 8  # pixels
        assert before.axis() == after.axis()


def test_both_densities_integrate_to_one():
    for line in four_lessons(beta=0.99).axes[2].lines:
        x, density = line.get_data()
        area = np.diff(x) @ (density[1:] + density[:-1]) / 2
        assert area == pytest.approx(1, abs=0.005)

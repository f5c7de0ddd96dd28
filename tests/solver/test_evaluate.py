"""`ct.evaluate`, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import cvar_tutorial as ct

NORMAL_CVAR = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


def shifted(**options):
    """It has no gradient."""
    return ct.CustomProblem(loss=lambda z, xi: z[0] + xi[:, 0], z0=[0], **options)


@pytest.mark.parametrize("sample", [[stats.norm()], lambda rng, size: rng.normal(size=(size, 1))])
def test_a_normal_loss(sample):
    report = ct.evaluate(shifted(sample=sample), [3], 0.95)
    low, high = report.interval
    assert low < 3 + NORMAL_CVAR < high < 1.01 * report.objective
    assert report.threshold == pytest.approx(3 + stats.norm.ppf(0.95), rel=0.01)
    assert "95% interval" in str(report) and "VaR" in str(report) and not report.message


def test_a_table_is_exact_and_includes_the_l1_term_at_an_infeasible_control():
    problem = shifted(scenarios=[1, 2, 3, 10], l1=(2, [1]), bounds=(0, 1))
    report = ct.evaluate(problem, [-1], 0.75)
    assert (report.objective, report.threshold) == pytest.approx((13, 6))
    assert "exact" in str(report) and report.solves == 4


def test_a_mixture_and_a_smoothed_cvar():
    losses, problem = [1, 2, 3, 10], shifted(scenarios=[1, 2, 3, 10])
    report = ct.evaluate(problem, [0], 0.6, eps=2, mean_weight=0.25)
    assert report.objective == pytest.approx(1 + 0.75 * ct.smoothed_cvar(losses, 0.6, 2))


def test_a_surrogate_saves_solves_and_changes_no_number():
    def surrogate(z, xi):
        return z[0] + xi[:, 0] + 0.01, np.full(len(xi), 0.02)

    plain = ct.evaluate(shifted(sample=[stats.norm()]), [3], 0.95)
    screened = ct.evaluate(shifted(sample=[stats.norm()], surrogate=surrogate), [3], 0.95)
    assert screened.solves < plain.solves / 5
    assert screened.interval == pytest.approx(plain.interval, rel=1e-12)
    assert screened.threshold == plain.threshold


def test_its_draws_are_not_those_that_solve_fitted_z_to():
    seen = []

    def loss(z, xi):
        seen.extend(xi[:, 0])
        return (z[0] - xi[:, 0]) ** 2, 2 * (z - xi)

    problem = ct.CustomProblem(loss=loss, gradient=True, sample=[stats.norm()], z0=[1])
    z = ct.solve(problem, 0.9).z
    fitted = set(seen)
    seen.clear()
    ct.evaluate(problem, z, 0.9)
    assert len(fitted & set(seen)) < 3


def test_a_small_budget_is_kept_to_and_named():
    with pytest.warns(RuntimeWarning, match="too small to be trusted"):
        assert ct.evaluate(shifted(sample=[stats.norm()]), [0], 0.95, budget=300).solves <= 300


@pytest.mark.parametrize(
    "options", [dict(z=[1, 2]), dict(z=[np.nan]), dict(beta=95), dict(tol=-1), dict(budget=3)]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ct.evaluate(shifted(sample=[stats.norm()]), **dict(z=[0], beta=0.9) | options)

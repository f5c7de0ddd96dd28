"""Problems in the forms that people have them, and the checks on them."""

import cvxpy as cp
import joblib
import known_problems
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from helpers import line_gradient, line_loss, line_optimum, line_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import cvar_tutorial as ct
from cvar_tutorial.course.retired.portfolio import nearest_portfolio

TABLE = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
WHOLE = LinearConstraint(np.ones(3), 1, 1)


def one_at_a_time(z, xi):
    assert xi.shape == (1,)
    return z[0] ** 2 / 2 + (z[0] - 2) * xi[0], z + xi


def line(**changes):
    return line_problem(surrogate=None, surrogate_gradient=None, **changes)


def in_space(**options):
    parts = dict(loss=lambda z, xi: -xi @ z, gradient=lambda z, xi: -xi, z0=[0.0, 0.0, 1.0])
    return ct.CustomProblem(**parts | dict(sample=[stats.norm()] * 3) | options)


FORMS = {
    "distributions": dict(sample=[stats.norm()]),
    "a joint distribution": dict(sample=stats.multivariate_normal([0.0], [[1.0]])),
    "an array": dict(sample=None, scenarios=TABLE),
    "a weighted DataFrame": dict(
        sample=None,
        scenarios=pd.DataFrame({"x": np.linspace(-6, 6, 3000)}),
        probabilities=pd.Series(stats.norm.pdf(np.linspace(-6, 6, 3000))),
    ),
    "a pair": dict(loss=lambda z, xi: (line_loss(z, xi), line_gradient(z, xi)), gradient=True),
    "one at a time": dict(loss=one_at_a_time, gradient=True, vectorized=False),
    "a mass matrix": dict(inner=sparse.diags([2.0]), gradient=lambda z, xi: (z + xi) / 2),
    "slack bounds": dict(bounds=Bounds(-5, 5)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_works_with_both_optimisers(form):
    problem, best = line(**FORMS[form]), [line_optimum(0.8)]
    assert ct.check_gradient(problem) < 1e-6
    assert ct.solve(problem, 0.8).z == pytest.approx(best, abs=0.05)
    run = ct.minimize_cvar(problem, 0.8, method="plain", step=0.5, budget=20_000)
    assert run.z == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize(
    "limits",
    [
        dict(bounds=[(None, 1)]),
        dict(constraints=[LinearConstraint([[2.0]], ub=2)]),
        dict(constraints={"type": "ineq", "fun": lambda z: 1 - z[0]}),
        dict(project=lambda z: np.minimum(z, 1)),
    ],
)
def test_each_form_of_constraint_binds(limits):
    run = ct.minimize_cvar(line(**limits), 0.9, method="plain", step=0.5, budget=2000)
    assert run.z == pytest.approx([1], abs=1e-7) == ct.solve(line(**limits), 0.9).z


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 1e6]), st.booleans())
def test_the_projection_is_the_nearest_allowed_point(seed, reach, weighted):
    rng = np.random.default_rng(seed)
    rows, root = rng.standard_normal((2, 3)), np.eye(3) + weighted * rng.random((3, 3)) / 2
    limits, start = rows.mean(axis=1) + rng.random(2), reach * rng.standard_normal(3)
    constraints = [WHOLE, LinearConstraint(rows, ub=limits)]
    inner = root.T @ root if weighted else None
    ours = in_space(bounds=(0, None), constraints=constraints, inner=inner).project(start)
    assert ours.min() >= 0 and abs(ours.sum() - 1) < 1e-8 and (rows @ ours < limits + 1e-8).all()
    x, away = cp.Variable(3), root.T @ root @ (start - ours)  # no allowed point may lie this way
    goal = cp.Maximize(away / max(np.linalg.norm(away), 1e-3) @ (x - ours))
    assert cp.Problem(goal, [x >= 0, cp.sum(x) == 1, rows @ x <= limits]).solve() < 1e-5


def test_a_short_projection_is_exact():
    for z in [0, 0, 1] + 1e-2 * np.random.default_rng(0).random((60, 3)) * [0.5, 1, -1]:
        if (onto_the_plane := z - (z.sum() - 1) / 3).min() > 1e-4:
            assert nearest_portfolio(z) == pytest.approx(onto_the_plane, abs=1e-10)


def test_the_nearest_portfolio_from_afar_and_when_there_is_none(monkeypatch):
    nearest = nearest_portfolio(1e6 * np.array([1, -0.3, 0.6]))
    assert nearest == pytest.approx([0.753, 0, 0.247], abs=5e-4)
    monkeypatch.setattr("cvar_tutorial.course.retired.portfolio.REQUIRED_RETURN", 0.02)
    with pytest.raises(ValueError, match="infeasible"):
        nearest_portfolio(np.ones(3))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(bounds=[(0, 0.3)] * 3, constraints=WHOLE), "infeasible.*together with the bounds"),
        (dict(bounds=[(0, 1), (2, 1), (0, 1)]), "entry 1 is infeasible"),
        (dict(bounds=[(0, 1)] * 2), "3 pairs"),
        (dict(constraints=NonlinearConstraint(np.sum, 0, 1)), "Only linear"),
        (dict(constraints={"type": "eq", "fun": lambda z: z @ z - 1}), "not linear"),
        (dict(constraints=LinearConstraint(np.ones(4), 0, 1)), "4 columns"),
        (dict(bounds=(0, 1), project=np.abs), "either project, or bounds"),
        (dict(scenarios=np.ones((5, 3))), "sample and scenarios, got both"),
        (dict(sample=None), "got neither"),
        (dict(probabilities=[1.0]), "belong to scenarios"),
        (dict(sample=None, scenarios=np.ones((2, 3)), probabilities=[1, -1]), "probabilities"),
        (dict(sample=None, scenarios=pd.DataFrame({"day": ["Mon"]})), "column 'day'"),
        (dict(sample=[stats.gamma]), r"sample\[0\]"),
        (dict(inner=-np.eye(3)), "positive definite"),
        (dict(inner=np.triu(np.ones((3, 3)))), "symmetric"),
        (dict(on_failure="ignore"), "on_failure"),
        (dict(project=lambda z: np.maximum(z, 1e-9) / np.maximum(z, 1e-9).sum()), "nearest"),
        (dict(project=lambda z: z / 2), "moves a point"),
        (dict(gradient=True), "pair"),
        (dict(gradient=None), "no gradient, so only ct.evaluate"),
        (dict(loss=lambda z, xi: xi[:, 0] * z, z0=[1.0]), "z0 has 1"),
        (dict(loss=lambda z, xi: float(np.sum(xi @ z))), "vectorized=False"),
    ],
)
@pytest.mark.parametrize("optimiser", ["solve", "minimize_cvar"])
def test_a_bad_problem_gets_an_error_that_names_the_cause(options, words, optimiser):
    knobs = dict(method="plain", step=0.1) if optimiser == "minimize_cvar" else {}
    with pytest.raises(ValueError, match=words):
        getattr(ct, optimiser)(in_space(**options), 0.9, **knobs)


def test_a_simulator_that_sometimes_fails():
    paper = dict(method="plain", step=0.2, budget=40_000)
    for optimiser, options in (ct.solve, dict(tol=3e-3)), (ct.minimize_cvar, paper):
        with pytest.raises(ValueError, match=r"NaN for the sample xi = \[") as caught:
            optimiser(known_problems.flaky("raise").problem, 0.95, **options)
        assert "step" not in " ".join([str(caught.value), *getattr(caught.value, "__notes__", [])])
        result = optimiser(known_problems.flaky().problem, 0.95, **options)
        assert result.z == pytest.approx([1.98], abs=0.08)
        assert 0.5 < result.failures / (result.history.solves[-1] / 500) < 1.5
        assert f"{result.failures:,} evaluations failed" in result.message


def test_failures_that_could_hide_the_tail_get_a_warning():
    def loss(z, xi):
        return np.where(xi[:, 0] < -1.2, np.nan, line_loss(z, xi))

    with pytest.warns(RuntimeWarning, match="risk is understated"):
        ct.solve(line(loss=loss, on_failure="skip"), 0.9)


def test_the_result_does_not_depend_on_the_workers():
    def simulate(z, xi):
        return z[0] ** 2 / 2 + (z[0] - 2) * xi[0], z + xi

    problem = line(loss=simulate, gradient=True, vectorized=False)

    def both(jobs):
        run = ct.minimize_cvar(problem, 0.9, method="plain", step=0.5, budget=100, jobs=jobs)
        return [*ct.solve(problem, 0.9, tol=0, budget=600, jobs=jobs).z, *run.z]

    assert both(1) == both(2)
    local = dict(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None)
    with (
        Client(host="127.0.0.1", protocol="tcp://", **local) as client,
        joblib.parallel_config("dask"),
    ):
        assert both(3) == both(1)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1]

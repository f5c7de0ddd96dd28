from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_same_run, line_gradient, line_loss, line_optimum, line_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.course.examples.portfolio import MEAN, portfolio_cvar
from cvar_tutorial.course.retired.portfolio import (
    nearest_portfolio,
    portfolio_optimum,
    portfolio_problem,
)
from cvar_tutorial.heat.fem import HeatModel

EVERY_METHOD = pytest.mark.parametrize("method", METHODS)
minimize = partial(ct.minimize_cvar, step=0.5)


def rms_error(beta, **options):
    runs = [minimize(line_problem(), beta, seed=seed, **options) for seed in range(10)]
    return np.sqrt(np.mean([(run.z[0] - line_optimum(beta)) ** 2 for run in runs]))


@EVERY_METHOD
def test_the_error_keeps_falling_as_the_budget_grows(method):
    errors = []
    for budget in (10**3, 10**4, 10**5):
        limit = {"max_evaluations": 30 * budget} if method in list(METHODS)[2:4] else {}
        errors.append(rms_error(0.8, method=method, budget=budget, **limit))
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]
    assert errors[2] < 0.01


def test_a_fixed_trial_set_has_a_floor_and_a_growing_pool_does_not():
    options = dict(budget=100_000, trial_size=100, initial_size=1000)
    assert rms_error(0.8, fixed_trial=True, **options) > 5 * rms_error(0.8, **options)


def test_algorithm_2_halves_the_error_on_the_heat_problem(problem, interpolant):
    best, errors = ct.reference_solution(problem, 0.99).z, {}
    for method in ("plain", "importance"):
        runs = [minimize(interpolant, 0.99, method=method, seed=seed) for seed in range(5)]
        errors[method] = np.mean([problem.norm(run.z - best) for run in runs])
    ratio = errors["importance"] / errors["plain"]
    print(f"error of Algorithm 2 over that of Algorithm 1: {ratio:.3f}")
    assert ratio < 0.5


@pytest.mark.parametrize("kappa", ["kappa1"])
def test_the_learned_sampler_learns_from_small_batches(problem, interpolant):
    """The first batches hold less than one sample's worth of tail, and the run is a long one."""
    best, errors = ct.reference_solution(problem, 0.99).z, {}
    for method in ("plain", "learned"):
        runs = [minimize(interpolant, 0.99, method=method, seed=seed) for seed in range(5)]
        errors[method] = np.median([problem.norm(run.z - best) for run in runs])
    assert errors["learned"] < errors["plain"] / 5


@pytest.mark.parametrize("beta", [0.9, 0.99])
def test_the_late_weight_is_near_the_true_probability(interpolant, rule, beta):
    history = minimize(interpolant, beta, budget=20_000).history
    z = history.z[-2]
    truth = rule.weights[rule.losses(z) > rule.cvar(z, beta, 1e-4)[2] - 0.5e-4].sum()
    print(f"weight over true probability: {history.weight[-1] / truth:.2f}")
    assert truth / 1.3 < history.weight[-1] < 1.3 * truth


def test_the_interpolant_gives_the_run_that_real_solves_give(problem, interpolant):
    real, quick = (minimize(p, 0.95, budget=1500).history for p in (problem, interpolant))
    np.testing.assert_array_equal(real.solves, quick.solves)
    np.testing.assert_allclose(real.z, quick.z, atol=1e-8)


@settings(max_examples=60)
@given(
    st.sampled_from(list(METHODS)), st.integers(20, 3000), st.floats(0.05, 0.99), st.integers(0, 99)
)
def test_the_budget_counts_every_call_and_is_never_passed(method, budget, beta, seed):
    calls = []

    def counted(function):
        return lambda z, xi: (calls.append(len(xi)), function(z, xi))[1]

    problem = line_problem(loss=counted(line_loss), gradient=counted(line_gradient))
    run = minimize(problem, beta, method=method, budget=budget, seed=seed, max_evaluations=10**5)
    assert run.history.solves[-1] == sum(calls) <= budget
    assert run.history.evaluations[-1] <= 10**5
    assert (np.diff(run.history.sample_size) >= 0).all()
    assert run.status == "evaluations" or sum(calls) > budget / 4


def test_greedy_snapshots_are_counted(monkeypatch):
    batches, solve = [], HeatModel.solve

    def spy(self, z, xi, *, adjoint):
        batches.append((len(xi), adjoint))
        return solve(self, z, xi, adjoint=adjoint)

    monkeypatch.setattr(HeatModel, "solve", spy)
    # A huge eps makes every sample active, so each costs exactly two solves.
    run = minimize(ct.HeatProblem("patchwork", cells=6), 0.9, eps=100, budget=150)
    last_batch = max(i for i, (_, adjoint) in enumerate(batches) if adjoint)
    assert (1, False) in batches[:last_batch]
    assert run.history.solves[-1] == sum(n * (1 + a) for n, a in batches[: last_batch + 1]) <= 150


@EVERY_METHOD
def test_seeds_reproduce_and_the_history_is_whole(method):
    problem = ct.HeatProblem("kappa2", cells=6)
    a, b, c = (minimize(problem, 0.9, method=method, budget=400, seed=s) for s in (1, 1, 2))
    assert_same_run(a, b)
    assert not np.array_equal(a.z, c.z)
    assert {len(column) for column in vars(a.history).values()} == {len(a.history)}
    assert (a.history.z[-1] == a.z).all() and a.history.weight[0] == 1
    assert (np.diff(a.history.seconds) > 0).all()


@EVERY_METHOD
def test_an_active_constraint_and_a_zero_step(method):
    problem = line_problem(project=lambda z: np.minimum(z, 0.5), z0=[7.0])
    run = minimize(problem, 0.9, method=method, max_evaluations=10**6)
    assert run.history.z.max() == run.z[0] == 0.5
    assert run.threshold == pytest.approx(0.125 + 1.5 * norm.ppf(0.9), rel=0.1)


def test_the_risk_neutral_run(interpolant, rule):
    run, best = ct.minimize_mean(interpolant, budget=10**6), rule.mean_optimum()
    assert interpolant.norm(rule.gradient_sum(best, rule.weights)) < 1e-12
    assert interpolant.norm(run.z - best) < 0.15 * interpolant.norm(best)
    assert abs(ct.minimize_mean(line_problem(), step=0.5, budget=10**5).z[0]) < 0.02


@pytest.mark.parametrize("step", [2.3, 10, 1e6, 1e200])
@EVERY_METHOD
def test_divergence_blames_the_step(method, step):
    with pytest.warns(RuntimeWarning, match="step=.* is too large"):
        run = minimize(line_problem(), 0.8, method=method, step=step)
    assert run.status == "diverged" and np.isfinite(run.z).all()


@pytest.mark.parametrize("step", [100, 1e30])
def test_divergence_on_the_heat_problem(kappa, step):
    with pytest.warns(RuntimeWarning, match="too large"):
        minimize(ct.HeatProblem(kappa, cells=8), 0.9, step=step)


def failing_after(calls, error):
    left = iter(range(calls))

    def gradient(z, xi):  # called once an iteration; the audit calls the loss again
        if next(left, None) is None:
            raise error
        return line_gradient(z, xi)

    return line_problem(gradient=gradient)


@pytest.mark.parametrize("calls", [0, 4])
def test_an_interrupted_run_keeps_its_history(calls):
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        run = minimize(failing_after(calls, KeyboardInterrupt), 0.9)
    assert run.status == "interrupted"
    np.testing.assert_array_equal(run.history.z, minimize(line_problem(), 0.9).history.z[:calls])


def test_a_failed_run_keeps_its_history():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(failing_after(3, ZeroDivisionError), 0.9)
    assert len(caught.value.run.history) == 3


def test_the_progress_bar(capsys):
    minimize(line_problem(), 0.9, budget=500)
    assert capsys.readouterr().err == ""
    run = minimize(line_problem(), 0.9, budget=500, progress=True)
    assert f"{run.history.solves[-1]}/500" in capsys.readouterr().err


def test_functions_that_work_in_place_do_no_harm():
    def loss(z, xi):
        result = line_loss(z, xi)
        z[:], xi[:] = 0, 0
        return result

    assert_same_run(*(minimize(p, 0.9) for p in (line_problem(loss=loss), line_problem())))


@pytest.mark.parametrize(
    "changes, options, message",
    [
        *(({}, {name: -1}, name) for name in ("eps", "step", "theta", "seed", "trial_size")),
        *(({}, {name: np.nan}, name) for name in ("eps", "step", "budget", "max_growth")),
        ({}, {"method": "magic"}, "unknown method 'magic'.*'plain'"),
        ({}, {"budget": 19}, "budget must cover one iteration"),
        ({}, {"initial_size": 1}, "initial_size"),
        ({}, {"max_evaluations": 5}, "max_evaluations"),
        ({}, {"method": "plain", "recycle": True}, "recycle=True needs a reduced basis"),
        ({}, {"recycle": True}, "CustomProblem has none"),
        ({}, {"method": "learned", "fixed_trial": True}, "fixed_trial=True belongs"),
        ({"surrogate": None}, {}, "needs CustomProblem's surrogate:"),
        ({"surrogate_gradient": None}, {"method": "control-variate"}, "surrogate_gradient"),
        ({"surrogate_gradient": None}, {"method": "gradient-weighted"}, "surrogate_gradient"),
        ({"loss": 3}, {}, "loss must be a function"),
        ({"z0": [np.nan]}, {}, "z0 contains NaN"),
        ({"loss": lambda z, xi: xi}, {}, r"loss must have shape \(10,\), got \(10, 1\)"),
        ({"loss": lambda z, xi: xi[:, 0] * np.nan}, {}, "loss contains NaN"),
        ({"gradient": lambda z, xi: xi[:, 0]}, {}, "gradient must have shape"),
        ({"sample": lambda rng, size: rng.random(size)}, {}, r"sample must have shape \(10, d\)"),
        ({"project": lambda z: [1, 2]}, {}, "project must have shape"),
        ({"surrogate": line_loss}, {}, "surrogate must return a pair"),
        (
            {"surrogate": lambda z, xi: (xi[:, 0], -(xi[:, 0] ** 2))},
            {},
            "bound must not be negative",
        ),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(ValueError, match=message):
        minimize(line_problem(**changes), 0.9, **options)


def test_the_gradient_check_tells_right_from_wrong():
    assert ct.check_gradient(line_problem()) < 1e-8
    doubled = line_problem(gradient=lambda z, xi: 2 * line_gradient(z, xi))
    assert ct.check_gradient(doubled) == pytest.approx(0.5)


@pytest.mark.parametrize("beta, published", [(0.9, 0.096975), (0.95, 0.115908), (0.99, 0.152977)])
def test_the_portfolio_matches_rockafellar_and_uryasev(beta, published):
    best = portfolio_optimum()
    np.testing.assert_allclose(best, [0.452013, 0.115573, 0.432414], atol=1e-5)
    assert portfolio_cvar(best, beta) == pytest.approx(published, rel=2e-5)
    misses = []
    for seed in range(10):
        problem = portfolio_problem()
        z = minimize(problem, beta, method="learned", step=10, budget=200_000, seed=seed).z
        misses.append(abs(portfolio_cvar(z, beta) / published - 1))
        assert z.min() > -1e-9 and abs(z.sum() - 1) < 1e-9 and z @ MEAN > 0.011 - 1e-9
    print(f"worst miss of the published CVaR: {max(misses):.3%}")
    assert max(misses) < 1e-3


@pytest.mark.parametrize("beta", [0.9, 0.95, 0.99])
def test_cvxpy_agrees_on_a_shared_sample(beta):
    returns = portfolio_problem().sample(np.random.default_rng(0), 4000)
    x, t = cp.Variable(3, nonneg=True), cp.Variable()
    objective = t + cp.sum(cp.pos(-returns @ x - t)) / (4000 * (1 - beta))
    constraints = [cp.sum(x) == 1, MEAN @ x >= 0.011]
    least = cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
    assert ct.cvar(-returns @ x.value, beta) == pytest.approx(least, rel=1e-6)
    shared = ct.CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        sample=lambda rng, size: returns,
        z0=[0, 0, 1],
        project=nearest_portfolio,
    )
    options = dict(method="plain", step=3, initial_size=4000, max_growth=1, budget=10**6)
    z = minimize(shared, beta, **options).z
    assert ct.cvar(-returns @ z, beta) == pytest.approx(least, rel=1e-4)

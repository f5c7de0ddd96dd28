"""Inputs on which a CVaR solver easily goes wrong, each against an independent answer."""

import signal
import time
import warnings
from dataclasses import replace
from itertools import product

import cvxpy as cp
import known_problems
import numpy as np
import pde_problems
import pytest
from convex_problems import convex_problem
from scipy import special, stats
from scipy.optimize import LinearConstraint

import cvar_tutorial as ct
from cvar_tutorial.solver.inner.interior_point import solve_program


def least_by_cvxpy(losses, beta, limits=(), extra=0):
    t = cp.Variable()
    risk = t + cp.sum(cp.pos(losses - t)) / (losses.size * (1 - beta))
    return cp.Problem(cp.Minimize(risk + extra), list(limits)).solve("CLARABEL")


def assert_solved(result, least, within=2e-4):
    assert result.converged
    assert result.objective == pytest.approx(least, rel=within)


RESIDUAL_LOSSES = {
    "squared": (np.square, lambda r: 2 * r, cp.square),
    "absolute": (np.abs, np.sign, cp.abs),
    "logistic": (
        lambda r: np.logaddexp(r, -r),
        lambda r: 2 * special.expit(2 * r) - 1,
        lambda r: cp.logistic(2 * r) - r,
    ),
}


def fit_to_years(kind, degree, **inputs):
    """A polynomial in the raw year, whose columns are nearly parallel."""
    loss, derivative, _ = RESIDUAL_LOSSES[kind]

    def both(z, xi):
        powers = xi[:, :1] ** np.arange(degree + 1)
        residuals = powers @ z - xi[:, 1]
        return loss(residuals), derivative(residuals)[:, None] * powers

    return ct.CustomProblem(loss=both, gradient=True, z0=np.zeros(degree + 1), **inputs)


@pytest.mark.parametrize(("kind", "degree", "seed"), [*product(RESIDUAL_LOSSES, [1, 2], range(2))])
def test_a_fit_against_calendar_years(kind, degree, seed):
    rng = np.random.default_rng(seed)
    years, y = rng.uniform(2000, 2020, 500), 5 + rng.standard_normal(500)
    centred = ((years[:, None] - 2010) / 10) ** np.arange(degree + 1)
    least = least_by_cvxpy(RESIDUAL_LOSSES[kind][2](centred @ cp.Variable(degree + 1) - y), 0.9)
    problem = fit_to_years(kind, degree, scenarios=np.column_stack([years, y]))
    assert_solved(ct.solve(problem, 0.9), least)


def test_finding_no_step_is_no_proof_that_there_is_none(monkeypatch):
    """BFGS alone stops 0.4% too high here, and the planes' programs all fail to give a step."""

    def no_step(*arguments):
        solution = solve_program(*arguments)
        return replace(solution, x=0 * solution.x)

    rng = np.random.default_rng(0)
    table = np.column_stack([rng.uniform(2000, 2020, 500), 5 + rng.standard_normal(500)])
    least = least_by_cvxpy(
        cp.abs(np.vander(table[:, 0] - 2010, 2) @ cp.Variable(2) - table[:, 1]), 0.9
    )
    monkeypatch.setattr("cvar_tutorial.solver.inner.cutting_planes.feasible_solution", no_step)
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(fit_to_years("absolute", 1, scenarios=table), 0.9)
    assert not result.converged or result.objective < 1.0002 * least


@pytest.mark.parametrize(("degree", "seed"), [(1, 0), (1, 1), (2, 0)])
def test_an_inner_product_does_not_decide_the_answer(degree, seed):
    sample = [stats.uniform(2000, 20), stats.norm(5)]
    problem = fit_to_years("squared", degree, sample=sample, inner=np.eye(degree + 1))
    least = stats.chi2.sf(stats.chi2.ppf(0.9, 1), 3) / 0.1
    assert_solved(ct.solve(problem, 0.9, seed=seed), least, within=0.01)


@pytest.mark.parametrize("table", [False, True])
def test_a_flat_direction_that_no_sample_reveals(table):
    """The noise adds to the loss, so all gradients are equal, and the condition number is 1e8."""
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.standard_normal((2, 40, 40)))[0]
    change, target = left * np.logspace(-2, 2, 40) @ right, rng.standard_normal(40) / 4
    noise = rng.standard_normal(200)
    problem = ct.CustomProblem(
        loss=lambda z, xi: np.sum((change @ z - target) ** 2) + xi[:, 0],
        gradient=lambda z, xi: 2 * (change @ z - target) @ change + 0 * xi,
        z0=np.zeros(40),
        **(dict(scenarios=noise) if table else dict(sample=[stats.norm()])),
    )
    result = ct.solve(problem, 0.9)
    assert result.converged and np.sum((change @ result.z - target) ** 2) < 2e-4


def test_a_maximum_is_not_a_minimum():
    problem = ct.CustomProblem(
        loss=lambda z, xi: (z[0] ** 2 - 1 - xi[:, 0]) ** 2,
        gradient=lambda z, xi: 4 * z * (z**2 - 1 - xi),
        sample=[stats.norm(0, 0.3)],
        z0=[0.0],
    )
    result = ct.solve(problem, 0.9)
    assert_solved(result, 0.395, within=0.01)
    assert abs(result.z[0]) == pytest.approx(1, abs=0.01)


def newsvendor(sample, over=4.0, under=7.0, fine=0.0, **options):
    def both(z, d):
        loss = np.maximum(over * (z - d), under * (d - z)) + fine * np.maximum(d - z - 2000, 0)
        return loss[:, 0], np.where(z > d, over, -under) - fine * (d - z > 2000)

    return ct.CustomProblem(loss=both, gradient=True, sample=[sample], z0=[0], **options)


def test_resume_after_a_bound_has_moved():
    demand = stats.norm(5000, 1200)
    earlier = ct.solve(newsvendor(demand, bounds=[(0, 4000)]), 0.95)
    result = ct.solve(newsvendor(demand, bounds=[(0, 8000)]), 0.95, resume=earlier)
    assert earlier.z == [4000] and result.converged
    assert result.z == pytest.approx([5789], rel=0.005)


@pytest.mark.parametrize("budget", [None, 15_000])
def test_resume_after_the_loss_has_changed(budget):
    """With the small budget, the stored losses would be used if they still held."""
    demand = stats.norm(5000, 1200)
    earlier = ct.solve(newsvendor(demand), 0.95)
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(newsvendor(demand, fine=100), 0.95, resume=earlier, budget=budget)
    assert result.converged or budget
    assert result.objective == pytest.approx(17122, rel=0.03)
    assert result.interval[0] < 17122 * 1.001 and result.interval[1] > 17122


def test_the_interval_holds_with_a_rare_jump():
    problem = ct.CustomProblem(
        loss=lambda z, xi: (z[0] - 1) ** 2 + xi @ [100, 1],
        gradient=lambda z, xi: 2 * (z - 1) + 0 * xi[:, :1],
        sample=[stats.bernoulli(0.008), stats.norm()],
        z0=[0.0],
    )
    results = [ct.solve(problem, 0.95, seed=seed) for seed in range(12)]
    assert all(r.converged and r.interval[0] < 17.790 < r.interval[1] < 25 for r in results)


@pytest.mark.parametrize(("mean", "beta", "seed"), [(4, 0.99, 7), (4, 0.99, 0), (0.2, 0.95, 0)])
def test_poisson_demand(mean, beta, seed):
    problem = newsvendor(stats.poisson(mean), over=2, under=9)
    demands = np.arange(40.0)[:, None]
    weights = stats.poisson.pmf(demands[:, 0], mean)

    def truth(z):
        return ct.cvar(problem.losses(z, demands), beta, weights)

    result = ct.solve(problem, beta, seed=seed)
    least = min(truth([z]) for z in np.arange(12 * 11) / 11)  # the kinks lie at elevenths
    assert result.converged and truth(result.z) < 1.001 * least
    assert result.interval[0] < truth(result.z) < result.interval[1] < np.inf
    assert result.history.solves[-1] < 3000


def test_ten_loans_that_may_default():
    chances = np.linspace(0.005, 0.05, 10)
    rates = 1.5 * chances
    outcomes = np.array(list(product([0, 1], repeat=10)))
    weights = np.where(outcomes, chances, 1 - chances).prod(axis=1)
    least = known_problems.linear_program(rates - outcomes, 0.99, weights)
    problem = ct.CustomProblem(
        loss=lambda z, xi: ((xi - rates) @ z, xi - rates),
        gradient=True,
        sample=[stats.bernoulli(chance) for chance in chances],
        z0=np.full(10, 0.1),
        bounds=(0, 1),
        constraints=LinearConstraint(np.ones(10), 1, 1),
    )
    result = ct.solve(problem, 0.99)
    assert result.converged
    assert ct.cvar((outcomes - rates) @ result.z, 0.99, weights) < 1.003 * least


def made_up_returns(days, assets):
    rng = np.random.default_rng(0)
    market = rng.standard_t(4, (days, 1)) * rng.uniform(0.3, 1.5, assets)
    return (0.05 + market + rng.standard_t(4, (days, assets)) * rng.uniform(0.5, 2, assets)) / 100


def portfolio(returns, z0, **options):
    parts = dict(
        loss=lambda z, xi: (-xi @ z, -xi),
        gradient=True,
        bounds=(0, 1),
        constraints=LinearConstraint(np.ones(len(z0)), 1, 1),
    )
    return ct.CustomProblem(scenarios=returns, z0=z0, **parts | options)


def test_a_projection_costs_hardly_more_solves_than_the_same_constraints():
    """Only if short steps along the axes reveal the faces of the set one by one."""
    returns, start = made_up_returns(400, 80), np.zeros(80)
    hidden = dict(bounds=None, constraints=(), project=known_problems.onto_simplex)
    stated = ct.solve(portfolio(returns, start), 0.9)
    result = ct.solve(portfolio(returns, start, **hidden), 0.9)
    assert_solved(result, stated.objective)
    assert result.history.solves[-1] < 1.25 * stated.history.solves[-1]


def test_more_budget_is_never_much_worse():
    returns = made_up_returns(100_000, 20)
    problem = portfolio(returns, np.eye(20)[0])
    best = ct.solve(problem, 0.95)
    assert best.converged and best.history.sample_size[0] < 1000
    for budget in (299_999, 300_000, 450_000, 10**6):
        with warnings.catch_warnings(action="ignore"):
            z = ct.solve(problem, 0.95, budget=budget).z
        assert ct.cvar(-returns @ z, 0.95) < 1.003 * best.objective


def test_a_good_start_is_not_thrown_away():
    returns = made_up_returns(6000, 5)
    best = ct.solve(portfolio(returns, np.eye(5)[0]), 0.9, tol=1e-6)
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(portfolio(returns, best.z), 0.9, budget=30_000)
    assert result.history.sample_size[-1] == 6000 and result.objective <= best.objective


def test_the_threshold_is_the_lower_quantile():
    parts = dict(loss=lambda z, xi: xi[:, 0] + z[0] ** 2, gradient=lambda z, xi: 2 * z + 0 * xi)
    problem = ct.CustomProblem(scenarios=[1, 2, 3, 10], z0=[0], **parts)
    assert ct.solve(problem, 0.75).threshold == 3


def test_a_least_cvar_of_zero_is_found_soon():
    neutral = dict(bounds=(-1, 1), constraints=LinearConstraint(np.ones(6), 0, 0))
    for z0 in np.zeros(6), np.array([0.5, -0.5, 0, 0, 0.2, -0.2]):
        result = ct.solve(portfolio(made_up_returns(500, 6), z0, **neutral), 0.95)
        assert result.converged and abs(result.objective) < 1e-12
        assert result.history.solves[-1] < 20_000


@pytest.mark.parametrize("z0", [1e9, -1e12])
def test_a_distant_start_does_not_make_the_objective_look_like_zero(z0):
    rows = np.random.default_rng(0).standard_normal((100, 2))
    parts = dict(loss=lambda z, xi: (np.sum((z - xi) ** 2, axis=1), 2 * (z - xi)), gradient=True)
    near = ct.solve(ct.CustomProblem(scenarios=rows, z0=[0, 0], **parts), 0.9)
    far = ct.solve(ct.CustomProblem(scenarios=rows, z0=[z0, -1e7], **parts), 0.9)
    assert_solved(far, near.objective)


def test_a_loss_that_is_always_zero():
    parts = dict(loss=lambda z, xi: (0 * xi[:, 0], 0 * xi), gradient=True)
    assert_solved(ct.solve(ct.CustomProblem(scenarios=[1, 2, 3], z0=[1], **parts), 0.5), 0)


def test_a_trading_cost_on_200_assets():
    returns, held = made_up_returns(500, 200), np.random.default_rng(1).dirichlet(np.ones(200))
    x = cp.Variable(200)
    limits = x >= 0, cp.sum(x) == 1
    least = least_by_cvxpy(-returns @ x, 0.95, limits, 0.01 * cp.norm1(x - held))
    result = ct.solve(portfolio(returns, held, l1=(0.01, held)), 0.95)
    assert_solved(result, least)
    assert np.sum(result.z == held) >= np.sum(abs(x.value - held) < 1e-7) - 2 > 50
    assert result.z.min() == 0 and result.z.sum() == pytest.approx(1, abs=1e-12)


def lasso(features, written_in):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((200, features + 1))
    table[:, -1] += table[:, :5].sum(axis=1)
    weight = 1.0 if written_in else 0.0

    def both(z, xi):
        residuals = xi @ np.append(z, -1)
        gradients = residuals[:, None] * xi[:, :-1] + weight * np.sign(z)
        return residuals**2 / 2 + weight * np.abs(z).sum(), gradients

    x = cp.Variable(features)
    squares = cp.square(table[:, :-1] @ x - table[:, -1]) / 2
    least = least_by_cvxpy(squares, 0.9, extra=cp.norm1(x))
    options = dict(scenarios=table, z0=np.zeros(features), l1=None if written_in else 1.0)
    return ct.CustomProblem(loss=both, gradient=True, **options), least, x.value


def test_a_lasso_ends_with_exact_zeros():
    problem, least, x = lasso(101, written_in=False)
    result = ct.solve(problem, 0.9)
    assert_solved(result, least)
    assert np.sum(result.z == 0) >= np.sum(abs(x) < 1e-6) - 3 > 40


def test_an_l1_term_written_into_the_loss_is_solved_or_named(monkeypatch):
    problem, least, _ = lasso(20, written_in=True)
    assert_solved(ct.solve(problem, 0.9), least)
    monkeypatch.setattr("cvar_tutorial.solver.challenge.MOST_ROUNDS", 1)
    with pytest.warns(RuntimeWarning, match=r"kinks.*l1=\(w, centre\)"):
        assert ct.solve(lasso(60, written_in=True)[0], 0.9).status == "stalled"


def test_a_newsvendor_with_100_products():
    rng = np.random.default_rng(0)
    demands = rng.gamma(5, rng.uniform(1, 3, 100), (60, 100))
    left = np.ones((60, 1)) @ cp.Variable((1, 100)) - demands
    least = least_by_cvxpy(cp.sum(cp.maximum(left, -4 * left), axis=1), 0.9)
    problem = ct.CustomProblem(
        loss=lambda z, xi: np.maximum(z - xi, 4 * (xi - z)).sum(axis=1),
        gradient=lambda z, xi: np.where(z > xi, 1.0, -4.0),
        scenarios=demands,
        z0=np.zeros(100),
    )
    assert_solved(ct.solve(problem, 0.9), least)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_is_answered_in_the_middle_of_the_cutting_planes():
    """The timer counts CPU seconds, so other work on the machine does not matter."""
    problem = lasso(150, written_in=True)[0]
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
    try:
        with pytest.warns(RuntimeWarning, match="Interrupted"):
            ct.solve(problem, 0.9)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert time.process_time() - start < 2.5


def squared_distance(fails, **options):
    def loss(z, xi):
        return np.where(fails(z[0], xi[:, 0]), np.nan, (z[0] - xi[:, 0]) ** 2)

    parts = dict(loss=loss, gradient=lambda z, xi: 2 * (z - xi), on_failure="skip")
    return ct.CustomProblem(**parts | options)


def test_failed_rows_are_left_out_in_whatever_order_they_come():
    rows = np.sort(np.random.default_rng(0).standard_normal(5000))
    edge = rows[400]
    working = ct.solve(squared_distance(lambda z, d: False, scenarios=rows[400:], z0=[0]), 0.9)
    for table in rows, np.random.default_rng(1).permutation(rows):
        problem = squared_distance(lambda z, d: d < edge, scenarios=table, z0=[0])
        with pytest.warns(RuntimeWarning, match="failed and were left out"):
            assert_solved(ct.solve(problem, 0.9), working.objective)


def test_failures_that_depend_on_z_are_avoided_or_named():
    rows = np.random.default_rng(0).uniform(0, 3, 500)
    least = ct.solve(squared_distance(lambda z, d: False, scenarios=rows, z0=[0]), 0.9).objective
    avoided = squared_distance(lambda z, d: d - z > 2, scenarios=rows, z0=[40])
    assert_solved(ct.solve(avoided, 0.9), least)
    for inputs in dict(scenarios=rows), dict(sample=[stats.uniform(0, 3)]):
        with pytest.warns(RuntimeWarning, match="failures depend on z"):
            result = ct.solve(squared_distance(lambda z, d: d - z > 2, z0=[0], **inputs), 0.9)
        assert result.z == pytest.approx([1.5], abs=0.1)


@pytest.mark.parametrize(("n", "on_failure"), [(1, "raise"), (1, "skip"), (3, "raise")])
def test_an_optimum_on_the_edge_of_where_the_loss_is_finite(n, on_failure):
    demands = np.random.default_rng(0).uniform(1, 5, (200, n))
    problem = ct.CustomProblem(
        loss=lambda z, xi: np.where((z >= xi).all(axis=1), z.sum() + xi.sum(axis=1), np.inf),
        gradient=lambda z, xi: np.ones_like(xi),
        scenarios=demands,
        z0=np.linspace(9, 12, n),
        on_failure=on_failure,
    )
    result = ct.solve(problem, 0.9)
    assert result.converged and "edge" in result.message
    assert result.z == pytest.approx(demands.max(axis=0), rel=1e-3)


def test_a_start_outside_a_thin_feasible_set():
    """Clarabel cannot project onto this one, so the active set method does."""
    case = convex_problem(21, most_controls=20)
    assert case.violation(case.problem.project(case.problem.z0)) < 1e-6


def test_a_quadratic_program_that_fails_cannot_lead_outside_the_constraints():
    """Here the cutting planes reach so far that the interior-point method breaks down."""
    case = convex_problem(1477)
    result = ct.solve(case.problem, case.beta, mean_weight=case.mean_weight, seed=1477)
    assert case.violation(result.z) < 1e-7
    assert result.converged and abs(case.excess(result.z)) < 3e-3


def test_an_l1_cost_on_81_controls_of_a_pde():
    n, weight = 81, 2e-3 / 82
    differences = np.eye(n + 1, n) - np.eye(n + 1, n, k=-1)
    terms = [(n + 1) * half.T @ half for half in (differences[:41], differences[41:])]
    mass, target = np.eye(n) / (n + 1), np.sin(np.linspace(0, 2 * np.pi, n))
    table = np.random.default_rng(0).lognormal(0, 0.4, (20, 2))
    parts = dict(terms=terms, control=mass, observation=mass, target=target, nu=1e-6)
    problem = ct.AffineProblem(coefficients=np.abs, scenarios=table, l1=weight, **parts)
    x = cp.Variable(n)
    responses = [np.linalg.solve(np.tensordot(row, terms, 1), mass) for row in table]
    misfits = cp.hstack([cp.sum_squares(S @ x - target) / (2 * (n + 1)) for S in responses])
    costs = 1e-6 / 2 * cp.sum_squares(x) + weight * cp.norm1(x)
    result = ct.solve(problem, 0.9)
    assert_solved(result, least_by_cvxpy(misfits, 0.9, extra=costs))
    assert np.sum(result.z == 0) >= 10


def test_an_optimum_in_a_corner_is_proved_though_the_longest_program_fails():
    case = pde_problems.generated(16)
    options = dict(mean_weight=case.mean_weight, seed=16, reduced=True)
    result = ct.solve(case.problem(), case.beta, **options)
    assert result.converged and (result.z == case.arguments["bounds"][1]).all()


@pytest.mark.parametrize("seed", [1215, 1226])
def test_a_nearly_singular_hessian_cannot_lead_outside_the_constraints(seed):
    """With little or no nu, the first ROM's loss is flat in several directions."""
    case = pde_problems.generated(seed)
    options = dict(tol=case.tol, mean_weight=case.mean_weight, seed=seed, reduced=True)
    result = ct.solve(case.problem(), case.beta, budget=200, **options)
    assert result.converged and max(map(case.violation, result.history.z)) < 1e-7

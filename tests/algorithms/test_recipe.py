"""The paper's algorithms with no settings: whole runs against independent answers."""

import pickle
import warnings

import numpy as np
import pytest
from helpers import line_gradient, line_loss, line_optimum, line_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from known_problems import exponential, flaky, gaussians, newsvendor, overflowing, undefined
from recipe_problems import custom, known, separable, smooth_profile, tracking
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.special import lambertw, logsumexp, softmax

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS, run_tuned
from cvar_tutorial.algorithms.recipe import tune
from cvar_tutorial.course.examples.thermal_block import thermal_block

TOL = 0.01


def converges(case, **options):
    run = ct.minimize_cvar(case.problem, case.beta, **{"tol": TOL} | options)
    assert run.status == "converged", run.message
    assert case.excess(run.z) < 2 * options.get("tol", TOL)
    return run


def around_normals(loss, gradient, z0, **options):
    return custom(loss, gradient=gradient, z0=z0, sample=[stats.norm()] * len(z0), **options)


@pytest.mark.parametrize(
    "name",
    [
        "thermal block",
        "cantilever, bounds",
        "sum of exponentials",
        "tracking, linear constraints",
        "tracking, project=",
        "Poisson regression on a table",
        "exponential utility, linear constraints",
    ],
)
@pytest.mark.filterwarnings("ignore:Screening will save")
def test_algorithm_2_converges_with_no_setting(name):
    assert converges(known(name, 0.9)).solves < 50_000


@pytest.mark.parametrize("method", METHODS)
def test_every_method_converges_on_the_thermal_block(method):
    converges(known("thermal block", 0.9), method=method)


@pytest.mark.parametrize("make", [exponential, overflowing, undefined, flaky])
def test_algorithm_1_converges_on_awkward_losses(make):
    converges(make(), method="plain")


def test_many_controls_in_mixed_units_start_where_all_losses_are_equal():
    run = converges(separable(0.99, n=400))
    assert len(run.history) < 20


def test_many_controls_with_a_projection_of_their_own():
    converges(smooth_profile(0.9, n=60))


def test_a_regression_needs_more_samples_for_its_hessian_than_it_has_controls():
    converges(known("regression on a table", 0.9))


def test_a_tail_of_four_rows_cannot_converge_but_bad_steps_are_taken_back():
    case = known("regression on a table", 0.99)
    with pytest.warns(RuntimeWarning, match="no curvature in some directions.*ct.solve"):
        run = ct.minimize_cvar(case.problem, 0.99, tol=TOL, budget=20_000)
    assert case.excess(run.z) < 0.2


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(-12, 12), st.sampled_from([3, 30]), st.sampled_from([1.0, 1e4]))
def test_the_units_of_the_loss_and_of_each_control_do_not_matter(power, n, stretch):
    case = gaussians(n=n, stretch=stretch, beta=0.8)
    plain, unit = case.problem, 10.0**power
    case.problem = ct.CustomProblem(
        loss=lambda z, xi: unit * plain.losses(z, xi),
        gradient=lambda z, xi: unit * plain.gradients(z, xi),
        sample=plain.sample,
        z0=plain.z0,
    )
    converges(case, method="plain")


def test_a_steep_boundary_of_the_domain_is_not_a_kink():
    """Order quantities: the least of 20 d / z + h z / 2 is sqrt(40 d h)."""
    demand, holding = np.array([10, 1e5]), np.array([5, 0.001])
    problem = ct.CustomProblem(
        loss=lambda z, xi: np.sum(20 * xi / z, axis=1) + holding @ z / 2,
        gradient=lambda z, xi: holding / 2 - 20 * xi / z**2,
        sample=[stats.gamma(4, scale=each / 4) for each in demand],
        z0=[1, 1],
        bounds=(1e-3, None),
    )
    run = ct.minimize_mean(problem, tol=TOL)
    assert run.status == "converged"
    assert problem.losses(run.z, [demand])[0] < 1.02 * np.sqrt(40 * demand * holding).sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_few_catastrophic_rows_of_a_table_are_not_missed(seed):
    table = np.r_[np.full(2, 1000), np.linspace(1, 1.1, 1998)]
    problem = ct.CustomProblem(
        loss=lambda z, xi: z @ z / 2 + xi[:, 0] * np.exp(-z[0]),
        gradient=lambda z, xi: z - xi * np.exp(-z),
        scenarios=table,
        z0=[0],
    )
    with warnings.catch_warnings(action="ignore"):
        run = ct.minimize_mean(problem, tol=TOL, seed=seed)
    best = lambertw(table.mean()).real  # z exp(z) equals the mean row
    least, found = (problem.losses([z], table[:, None]).mean() for z in (best, run.z[0]))
    assert found < (1 + 2 * TOL) * least


def test_a_very_far_start_gives_no_false_verdict():
    """Seen from far away this loss is an absolute value, with very unequal curvatures."""

    def residuals(z, xi):
        return xi[:, :5] @ (z - np.arange(1, 6)) - xi[:, 5]

    def loss(z, xi):
        return np.hypot(1, residuals(z, xi))

    problem = ct.CustomProblem(
        loss=loss,
        gradient=lambda z, xi: (residuals(z, xi) / loss(z, xi))[:, None] * xi[:, :5],
        sample=lambda rng, size: np.c_[rng.standard_normal((size, 5)), rng.standard_t(4, size)],
        z0=np.full(5, 1e5),
    )
    with warnings.catch_warnings(action="ignore"):
        run = ct.minimize_cvar(problem, 0.9, method="plain", tol=TOL, budget=100_000)
    assert not (run.gaps < 0).any()
    assert run.status != "converged" or np.allclose(run.z, np.arange(1, 6), atol=0.3)


@pytest.mark.parametrize("z0", [[0, 0, 0, 0, 0], [0, 0.16, 1.07, 1.77, 0]])
@pytest.mark.parametrize("seed", range(2))
def test_controls_with_almost_no_effect_still_keep_their_constraint(z0, seed):
    """The longest of five jobs, smoothed. The short jobs have derivatives down to 1e-70."""

    def gradient(z, xi):
        return -softmax(xi * np.exp(-z), axis=1) * xi * np.exp(-z)

    problem = custom(
        lambda z, xi: logsumexp(xi * np.exp(-z), axis=1),
        gradient=gradient,
        sample=[stats.lognorm(0.4, scale=each) for each in (10, 20, 50, 100, 5)],
        z0=z0,
        bounds=(0, None),
        constraints=LinearConstraint(np.ones(5), ub=3),
    )
    with warnings.catch_warnings(action="ignore"):
        run = ct.minimize_cvar(problem, 0.9, tol=TOL, seed=seed, budget=15_000)
    assert run.status != "diverged" and run.history.z.sum(axis=1).max() < 3 + 1e-5
    xi = problem.sample(np.random.default_rng(0), 100_000)
    assert ct.cvar(problem.losses(run.z, xi), 0.9) < 1.05 * 42.0  # the least, by ct.solve


def test_a_long_last_step_that_no_batch_has_tested_is_left_out():
    with pytest.warns(RuntimeWarning, match="not converged|Too few"):
        run = ct.minimize_cvar(line_problem(z0=[-1000.0]), 0.9, tol=TOL, budget=520)
    np.testing.assert_array_equal(run.z, run.history.z[-2])


def test_a_run_that_is_still_falling_says_so():
    problem = around_normals(
        lambda z, xi: 40 - np.log(z[0]) + 1e-9 * z[0] + xi[:, 0],
        lambda z, xi: 1e-9 - 1 / z + 0 * xi,
        [1.0],
        bounds=(0.1, None),
    )
    with pytest.warns(RuntimeWarning, match="still falling"):
        ct.minimize_cvar(problem, 0.9, method="plain", budget=6000)


def test_a_control_that_acts_only_on_rare_rows_is_not_thrown_far_by_one_of_them():
    rng = np.random.default_rng(7)
    features = np.c_[np.ones(20_000), rng.normal(size=(20_000, 2)), rng.random(20_000) < 0.003]
    table = np.c_[features, features @ [1, 2, 3, 8] + rng.normal(size=20_000)]
    problem = custom(
        lambda z, xi: (xi @ np.r_[z, -1]) ** 2 + z @ z / 1000,
        gradient=lambda z, xi: 2 * (xi @ np.r_[z, -1])[:, None] * xi[:, :4] + z / 500,
        scenarios=table,
        z0=np.zeros(4),
    )
    for seed in range(6):
        with warnings.catch_warnings(action="ignore"):
            run = ct.minimize_cvar(problem, 0.8, seed=seed)
        found, at_truth = (ct.cvar(problem.losses(z, table), 0.8) for z in (run.z, [1, 2, 3, 8]))
        assert found < 3 * at_truth  # the start has 15 times


def test_a_smaller_tolerance_costs_more_and_is_met():
    rough, fine = (converges(tracking(0.9, n=3), tol=tol) for tol in (0.05, 0.002))
    assert fine.solves > 3 * rough.solves


def test_the_mean_is_minimised_too():
    problem = around_normals(
        lambda z, xi: np.sum((z * [1e3, 1] - xi - 3) ** 2, axis=1),
        lambda z, xi: 2 * (z * [1e3, 1] - xi - 3) * [1e3, 1],
        [0.0, 0.0],
    )
    run = ct.minimize_mean(problem, tol=TOL)
    assert run.status == "converged" and np.sum((run.z * [1e3, 1] - 3) ** 2) < 2 * TOL * 2


def test_without_tol_the_budget_is_used_and_a_new_nu_gets_the_recipe():
    problem = ct.HeatProblem("kappa1", nu=4, cells=8)
    run = ct.minimize_cvar(problem, 0.95)
    assert run.status == "budget" and 5000 < run.solves <= 10_000
    best = ct.reference_solution(problem, 0.95, eps=run.settings.eps).z
    assert problem.norm(run.z - best) < 0.02 * problem.norm(best)


def test_only_the_papers_own_problems_keep_its_step():
    def is_tuned(kappa="kappa2", tol=None, **changes):
        problem = ct.HeatProblem(kappa, cells=4, **changes)
        with warnings.catch_warnings(action="ignore"):
            return ct.minimize_cvar(problem, 0.5, tol=tol, budget=200).settings.preconditioned

    assert not is_tuned() and not is_tuned("kappa1")
    assert is_tuned(nu=1) and is_tuned(source=1.0) and is_tuned("patchwork") and is_tuned(tol=0.1)


def test_a_given_step_takes_the_same_steps_with_tol_and_stops_sooner():
    options = dict(step=0.5, budget=100_000, seed=3)
    whole = ct.minimize_cvar(line_problem(), 0.9, **options)
    run = ct.minimize_cvar(line_problem(), 0.9, tol=TOL, **options)
    assert run.status == "converged" and run.solves < whole.solves / 10
    np.testing.assert_array_equal(run.history.z, whole.history.z[: len(run.history)])
    assert (run.z[0] - line_optimum(0.9)) ** 2 / 2 < 2 * TOL * 1.97


@pytest.mark.parametrize("budget", [30, 300, 700, 1200, 50_000])
def test_every_solve_is_counted_and_the_budget_is_never_passed(budget):
    calls = []

    def counted(function):
        return lambda z, xi: calls.append(len(xi)) or function(z, xi)

    problem = line_problem(loss=counted(line_loss), gradient=counted(line_gradient))
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = ct.minimize_cvar(problem, 0.9, tol=TOL, budget=budget)
    assert sum(calls) == run.solves <= budget and 0 < run.settings.solves <= run.solves
    assert bool(caught) == (run.status != "converged") == (budget < 50_000)


def test_a_run_reports_its_settings_draws_itself_and_can_be_pickled():
    run = pickle.loads(pickle.dumps(ct.minimize_cvar(line_problem(), 0.9, tol=TOL)))
    chosen = run.settings
    for text in (f"step={chosen.step:.2g}", f"eps={chosen.eps:.2g}", f"{chosen.solves:,} solves"):
        assert text in run.message
    objective, sizes = run.plot().axes
    np.testing.assert_array_equal(objective.lines[1].get_ydata(), run.gaps)
    np.testing.assert_array_equal(sizes.lines[0].get_ydata(), run.history.sample_size)
    assert run.gaps[-1] < TOL * run.cvars[-1] * 1.1
    assert run.plot(ax=sizes) is sizes.figure
    assert ct.minimize_cvar(line_problem(), 0.9, tol=TOL, eps=0.003).settings.eps == 0.003


UNSUITABLE = {
    "kink": around_normals(
        lambda z, xi: np.sum((z - xi - [2, 0]) ** 2, axis=1) + 3 * abs(z).sum(),
        lambda z, xi: 2 * (z - xi - [2, 0]) + 3 * np.sign(z),
        [0.0, 0.0],
    ),
    "not convex": around_normals(  # the start is in the higher of two valleys
        lambda z, xi: (z[0] ** 2 - 1) ** 2 + 0.3 * z[0] + xi[:, 0] / 10 + 2,
        lambda z, xi: 4 * z * (z**2 - 1) + 0.3 + 0 * xi,
        [2.0],
    ),
    "no curvature": around_normals(
        lambda z, xi: (xi + [1, -1]) @ z + xi[:, 0], lambda z, xi: xi + [1, -1], [3.0, 1.0]
    ),
}


@pytest.mark.parametrize("cause", UNSUITABLE)
@pytest.mark.parametrize("tol", [None, TOL])
def test_a_loss_that_the_recipe_does_not_suit_is_named(cause, tol):
    with pytest.warns(RuntimeWarning, match=f"{cause}.*ct.solve"):
        run = ct.minimize_cvar(UNSUITABLE[cause], 0.9, tol=tol)
    assert run.status != "converged"


def test_the_newsvendor_is_sent_to_solve():
    with pytest.warns(RuntimeWarning, match="ct.solve"):
        ct.minimize_cvar(newsvendor().problem, 0.95, method="plain", tol=TOL)


@pytest.mark.parametrize("factors", [[-1, -1], [1, 0]])
def test_a_wrong_gradient_stops_the_recipe(factors):
    problem = around_normals(
        lambda z, xi: np.sum((z - xi) ** 2, axis=1), lambda z, xi: 2 * (z - xi) * factors, [5.0, 1]
    )
    with pytest.warns(RuntimeWarning, match="check_gradient"):
        assert ct.minimize_cvar(problem, 0.9).status == "unsuitable"


@pytest.mark.parametrize("tol", [0, 1, -0.1, "1%", np.nan])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(ValueError, match="tol"):
        ct.minimize_cvar(line_problem(), 0.9, tol=tol)


def test_tuned_settings_stay_stable_in_a_long_run():
    problem = thermal_block(6)
    tuning = tune(problem, 0.99)
    run = run_tuned(problem, 0.99, tuning, method="importance", budget=6000, seed=0)
    best = ct.solve(problem, 0.99).z
    assert problem.norm(run.z - best) < problem.norm(tuning.start - best) / 10
    with pytest.raises(ValueError, match="not convex"):
        tune(UNSUITABLE["not convex"], 0.9)

"""`ct.solve`, by whole runs at its defaults, against answers from independent sources."""

import pickle
import tracemalloc
import warnings
from functools import cache

import cvxpy as cp
import known_problems
import numpy as np
import pytest
from convex_problems import convex_problem
from helpers import line_gradient, line_loss, line_optimum, line_problem
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import LinearConstraint, minimize_scalar

import cvar_tutorial as ct
from cvar_tutorial.plotting import png
from cvar_tutorial.solver import samples

quiet = pytest.mark.filterwarnings("ignore:Not converged")
newsvendor, exponential = cache(known_problems.newsvendor), cache(known_problems.exponential)

SAMPLED = {
    "newsvendor": newsvendor,
    "newsvendor, Sobol": lambda: newsvendor(sobol=True),
    "rare penalty": known_problems.rare_penalty,
    "rare penalty, Sobol": lambda: known_problems.rare_penalty(sobol=True),
    "overflow far away": known_problems.overflowing,
    "NaN far away": known_problems.undefined,
    "heavy tail": known_problems.heavy_tail,
    "rod with its mass matrix": lambda: known_problems.rod(sobol=True, mass_matrix=True),
    "fifty Gaussians": known_problems.gaussians,
    "badly scaled Gaussians": lambda: known_problems.gaussians(n=10, stretch=1e4, beta=0.9),
    "long and short": known_problems.long_short,
}
TABLES = {
    "shares": known_problems.shares,
    "capped shares": lambda: known_problems.shares(cap=0.1),
    "uneven probabilities": lambda: known_problems.shares(uneven=True),
    "shares by projection": lambda: known_problems.shares(project=True),
    "diabetes": known_problems.diabetes,
    "diabetes, absolute error": lambda: known_problems.diabetes(power=1, stretch=1e3),
    "tumours": known_problems.tumours,
}


@pytest.mark.parametrize("name", SAMPLED)
def test_a_readers_problem_needs_no_option(name):
    known = SAMPLED[name]()
    is_noisy = name in ("rare penalty", "long and short")  # they may need over a million solves
    result = ct.solve(known.problem, known.beta, budget=4e6 if is_noisy else None)
    assert result.converged and known.excess(result.z) < 3e-3
    width = result.interval[1] - result.interval[0]
    assert abs(result.objective - known.truth(result.z)) < width < 0.2 * abs(known.least)


def test_a_simulator_that_fails_at_random():
    known = known_problems.flaky()
    result = ct.solve(known.problem, known.beta, tol=0.003)
    assert result.converged and known.excess(result.z) < 3e-3 and result.failures > 0


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_solved_exactly(name):
    known = TABLES[name]()
    result = ct.solve(known.problem, known.beta)
    assert result.converged and -1e-7 < known.excess(result.z) < 2e-4
    assert result.objective == pytest.approx(known.truth(result.z), rel=1e-10)
    assert "exact" in str(result)


@pytest.mark.parametrize("seed", [*range(6), 32, 71])  # the last two have many kinks
def test_random_tables_against_cvxpy(seed):
    known = known_problems.random_table(seed)
    result = ct.solve(known.problem, known.beta, mean_weight=known.mean_weight)
    assert result.converged and -1e-6 < known.excess(result.z) < 2e-4


def test_the_truths_of_the_tests_are_the_known_answers():
    assert newsvendor().least == pytest.approx(14359.0, abs=0.1)
    z, normal = 3.062, stats.norm()
    closed_form = z**2 / 20 + 500 * ((1 + z**2) * normal.sf(z) - z * normal.pdf(z))
    assert known_problems.rare_penalty().least == pytest.approx(closed_form, abs=1e-5)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_the_units_of_the_loss_change_nothing(scale):
    base = newsvendor().problem
    scaled = ct.CustomProblem(
        loss=lambda z, xi: scale * base.losses(z, xi),
        gradient=lambda z, xi: scale * base.gradients(z, xi),
        sample=base.sample,
        z0=base.z0,
        bounds=[(0, None)],
    )
    ours, theirs = ct.solve(base, 0.95), ct.solve(scaled, 0.95)
    assert theirs.z == pytest.approx(ours.z, rel=1e-6)
    assert theirs.objective == pytest.approx(scale * ours.objective, rel=1e-6)


@quiet
@pytest.mark.parametrize("sobol", [False, True])
def test_the_verdict_is_honest_at_any_budget(sobol):
    held = []
    for known in newsvendor(sobol), exponential(sobol), known_problems.rare_penalty(sobol):
        for seed, budget in enumerate([500, 3000, 20_000, 100_000] * 4):
            result = ct.solve(known.problem, known.beta, budget=budget, seed=seed)
            held.append(result.interval[0] <= known.truth(result.z) <= result.interval[1])
            assert result.history.solves[-1] <= budget
            assert not result.converged or known.excess(result.z) < 10 * 1e-3
    assert np.mean(held) >= 0.9


def test_a_sample_that_has_not_met_the_penalty_is_not_convergence():
    known = known_problems.rare_penalty()
    known.problem.z0[:] = 6.0
    with pytest.warns(RuntimeWarning, match="budget ran out.*too small to be trusted"):
        assert not ct.solve(known.problem, 0.99, budget=5000).converged


@pytest.mark.parametrize("weight", [0.3, 1.0])
def test_a_mixture_with_the_mean(weight):
    known = exponential(True)

    def truth(z):
        return weight * (1 + (z - 1) ** 2) / 2 + (1 - weight) * known.truth(z)

    result = ct.solve(known.problem, 0.95, mean_weight=weight)
    least = minimize_scalar(truth, bounds=(0.5, 3)).fun
    assert truth(result.z[0]) < 1.002 * least
    assert result.objective == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize("beta", [0.95, 0.99])
def test_the_plate_against_quadrature(problem, kappa, beta):
    """The limits are Algorithm 2's median errors after a million solves."""
    limit = {"kappa1": (3.5e-5, 2.4e-5), "kappa2": (1.1e-2, 4.2e-3)}[kappa][beta > 0.95]
    best = ct.reference_solution(problem, beta)
    result = ct.solve(problem, beta, eps=1e-4, tol=0, budget=4000)
    assert problem.norm(result.z - best.z) / problem.norm(best.z) < 3 * limit
    assert result.interval[0] < best.objective < result.interval[1] < np.inf
    assert result.objective == pytest.approx(best.objective, rel=0.1)
    assert result.history.evaluations[-1] > result.history.sample_size[-1] > 4000


def test_a_surrogate_saves_solves_and_a_false_one_is_caught():
    with_one, without = (
        ct.solve(p, 0.9, tol=1e-4) for p in (line_problem(), line_problem(surrogate=None))
    )
    assert with_one.z == pytest.approx([line_optimum(0.9)], abs=0.02)
    per_draw = [r.history.solves[-1] / r.history.sample_size[-1] for r in (with_one, without)]
    assert per_draw[0] < 0.6 * per_draw[1]

    def seen(z, xi):
        return (z[0] - 2) ** 2 / 2 + xi[:, 0]

    def loss(z, xi):  # its worst draws are those that the surrogate rejects
        return seen(z, xi) + 20 * z[0] ** 2 * np.maximum(-xi[:, 0] - 2, 0)

    liar = ct.CustomProblem(
        loss=loss,
        gradient=lambda z, xi: z - 2 + 40 * z * np.maximum(-xi - 2, 0),
        sample=[stats.norm()],
        z0=[0.0],
        surrogate=lambda z, xi: (seen(z, xi), np.full(len(xi), 0.05)),
    )
    with pytest.warns(RuntimeWarning, match="Going on without it"):
        assert ct.solve(liar, 0.95).objective == pytest.approx(3.213, rel=0.005)


def test_every_call_is_counted_and_the_budget_is_never_passed():
    calls = []

    def counted(function):
        return lambda z, xi: calls.append(len(xi)) or function(z, xi)

    problem = line_problem(loss=counted(line_loss), gradient=counted(line_gradient), surrogate=None)
    for budget in (1, 7, 40, 333, 5000):
        calls.clear()
        with pytest.warns(RuntimeWarning, match="budget ran out"):
            result = ct.solve(problem, 0.9, budget=budget)
        assert sum(calls) == result.history.solves[-1] <= budget
        assert result.status == "budget" and "Not converged" in str(result)
        assert png(result.plot())


def test_with_no_tolerance_it_spends_the_budget_and_does_not_warn():
    result = ct.solve(exponential().problem, 0.95, tol=0, budget=50_000)
    assert result.status == "budget" and result.history.solves[-1] > 35_000


def test_atol_settles_an_objective_of_zero():
    known = exponential(True)
    parts = dict(gradient=known.problem.gradients, sample=[stats.expon()], z0=[0.0])
    centred = ct.CustomProblem(
        loss=lambda z, xi: known.problem.losses(z, xi) - known.least, **parts
    )
    assert ct.solve(centred, 0.95, atol=0.01).converged


@pytest.mark.parametrize("sobol", [False, True])
@pytest.mark.parametrize("call", [1, 2, 9, 18])
def test_ctrl_c_keeps_the_work_and_resume_goes_on(sobol, call):
    known, calls = exponential(sobol), iter(range(1, 10**6))

    def loss(z, xi):
        if next(calls) == call:
            raise KeyboardInterrupt
        return known.problem.losses(z, xi)

    sample = known_problems.inputs([stats.expon()], sobol)
    problem = ct.CustomProblem(loss=loss, gradient=known.problem.gradients, sample=sample, z0=[0])
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        first = ct.solve(problem, 0.95)
    second = ct.solve(problem, 0.95, resume=pickle.loads(pickle.dumps(first)))
    assert first.status == "interrupted" and second.converged and known.excess(second.z) < 5e-3
    assert second.history.sample_size[-1] >= first.history.sample_size[-1]
    np.testing.assert_array_equal(second.history.solves[: len(first.history)], first.history.solves)


@quiet
def test_resume_loses_no_ground():
    known = known_problems.gaussians(n=10, beta=0.9)
    whole, part = ct.solve(known.problem, 0.9, tol=0, budget=120_000), None
    for _ in range(6):
        part = ct.solve(known.problem, 0.9, tol=0, budget=20_000, resume=part)
    assert (np.diff(part.history.sample_size) >= 0).all()
    assert part.history.sample_size[-1] >= whole.history.sample_size[-1] / 4
    assert known.excess(part.z) < 2e-3

    table = known_problems.diabetes()
    early = ct.solve(table.problem, 0.9, budget=3000)
    late = ct.solve(table.problem, 0.9, resume=early)
    assert not early.converged and late.converged and late.objective <= early.objective
    again = ct.solve(table.problem, 0.9, resume=late)
    assert again.converged and again.objective <= late.objective
    assert again.history.solves[-1] >= late.history.solves[-1] + 442  # it was measured again


def test_resume_refuses_another_objective():
    earlier = ct.solve(exponential(True).problem, 0.95)
    with pytest.raises(ValueError, match="beta=0.95"):
        ct.solve(exponential(True).problem, 0.9, resume=earlier)
    with pytest.raises(ValueError, match="another problem"):
        ct.solve(known_problems.gaussians(n=2).problem, 0.95, resume=earlier)


def test_the_callback_sees_each_stage_and_can_stop(capsys):
    seen = []
    result = ct.solve(newsvendor().problem, 0.95, callback=seen.append, progress=True)
    assert [r.objective for r in seen] == list(result.history.objective)
    assert "solves" in capsys.readouterr().err and isinstance(result.plot(), Figure)
    stopped = ct.solve(newsvendor().problem, 0.95, callback=lambda r: len(r.history) == 2)
    assert stopped.status == "stopped" and len(stopped.history) == 2 and not stopped.converged


def test_an_exception_carries_the_result_so_far():
    calls = iter(range(10**6))

    def loss(z, xi):
        if next(calls) > 10:
            raise OSError("the licence has expired")
        return line_loss(z, xi)

    with pytest.raises(OSError, match="licence") as caught:
        ct.solve(line_problem(loss=loss, surrogate=None), 0.9)
    assert caught.value.result.z == pytest.approx([line_optimum(0.9)], abs=0.3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(gradient=lambda z, xi: -line_gradient(z, xi)), "check_gradient"),
        (dict(loss=lambda z, xi: xi[:, 0] - z[0], gradient=lambda z, xi: 0 * xi - 1), "unbounded"),
    ],
)
def test_a_hopeless_problem_is_named(changes, words):
    with pytest.warns(RuntimeWarning, match=words):
        assert not ct.solve(line_problem(surrogate=None, **changes), 0.9).converged


@pytest.mark.parametrize(
    "options",
    [
        dict(tol=-1),
        dict(atol=np.nan),
        dict(budget=0),
        dict(eps=0),
        dict(mean_weight=1.5),
        dict(callback=3),
        dict(resume="last"),
        dict(jobs=0),
        dict(seed=-1),
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ct.solve(line_problem(), 0.9, **options)


@quiet
@pytest.mark.parametrize("n", [150, 1000])
def test_many_bounded_controls(n):
    known = known_problems.many_controls(n, bounded=True)
    assert known.excess(ct.solve(known.problem, 0.9, budget=20_000).z) < 2e-3


def test_ten_thousand_controls_in_little_memory():
    known = known_problems.many_controls(10_000)
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(known.problem, 0.9, budget=8000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert known.excess(result.z) < 5e-3 and peak < 400e6


@pytest.mark.parametrize("sobol", [False, True])
def test_draws_that_are_not_kept_come_back_the_same(sobol, monkeypatch):
    problem = known_problems.gaussians(sobol, n=5, beta=0.9).problem
    kept = ct.solve(problem, 0.9, tol=0, budget=30_000)
    monkeypatch.setattr(samples, "KEPT_NUMBERS", 100)
    np.testing.assert_array_equal(ct.solve(problem, 0.9, tol=0, budget=30_000).z, kept.z)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 7, 9, 12])
def test_a_loss_with_kinks_of_its_own(seed):
    known = known_problems.kinked_table(seed)
    result = ct.solve(known.problem, known.beta)
    assert result.converged and -1e-6 < known.excess(result.z) < 2e-4


def test_a_trading_fee_with_sampled_returns():
    """Normal returns have a closed form, and the fee keeps some of the shares where they are."""
    mean, held, factor = np.linspace(0, 0.04, 6), np.full(6, 1 / 6), line_optimum(0.9)
    problem = ct.CustomProblem(
        loss=lambda z, xi: 0.012 * np.abs(z - held).sum() - xi @ z,
        gradient=lambda z, xi: 0.012 * np.sign(z - held) - xi,
        sample=[stats.norm(m, 0.05) for m in mean],
        constraints=LinearConstraint(np.ones(6), 1, 1),
        z0=held,
    )
    x = cp.Variable(6)
    truth = 0.012 * cp.norm1(x - held) - mean @ x + factor * 0.05 * cp.norm2(x)
    least = cp.Problem(cp.Minimize(truth), [cp.sum(x) == 1]).solve()
    assert np.sum(abs(x.value - held) < 1e-6) >= 2
    x.value = ct.solve(problem, 0.9, tol=3e-3).z
    assert truth.value < 1.003 * least


@pytest.mark.parametrize("rows", [[[1.0, 2.0]], [[1.0, 2.0]] * 30])
def test_an_exact_fit_ends_at_once_and_asks_for_atol(rows):
    parts = dict(
        loss=lambda z, xi: np.sum((z - xi) ** 2, axis=1), gradient=lambda z, xi: 2 * (z - xi)
    )
    problem = ct.CustomProblem(scenarios=rows, z0=[0.3, 0], **parts)
    with warnings.catch_warnings(action="ignore"):
        result = ct.solve(problem, 0.9)
    assert result.converged or "give atol" in result.message
    assert result.z == pytest.approx([1, 2]) and len(result.history) < 40
    assert ct.solve(problem, 0.9, atol=1e-9).converged


def test_an_infinite_cvar_is_not_called_converged():
    parts = dict(loss=lambda z, xi: (z[0] - xi[:, 0]) ** 2, gradient=lambda z, xi: 2 * (z - xi))
    problem = ct.CustomProblem(sample=stats.t(2).rvs, z0=[1.0], **parts)
    for seed in range(5):
        with pytest.warns(RuntimeWarning, match="may be far higher"):
            ct.solve(problem, 0.9, seed=seed, budget=200_000)


@pytest.mark.parametrize("beta", [0.9, 0.99])
def test_the_plate_converges_at_the_defaults(kappa, beta):
    assert ct.solve(ct.HeatProblem(kappa, cells=12), beta).converged


@pytest.mark.parametrize("seed", [*range(0, 52, 4), *range(1, 52, 4), *range(3, 52, 4)])
def test_generated_convex_problems(seed):
    case = convex_problem(seed, most_controls=10)
    result = ct.solve(case.problem, case.beta, mean_weight=case.mean_weight, seed=seed)
    assert result.converged, case
    assert case.excess(result.z) < (2e-4 if case.family.startswith("table") else 3e-3), case
    assert case.violation(result.z) < 1e-7, case


def test_the_number_of_controls_does_not_hide_a_flat_direction():
    """The fit against calendar years, beside more controls than dense matrices are used for."""
    rng = np.random.default_rng(0)
    table = np.column_stack([np.ones(300), rng.uniform(2000, 2020, 300), rng.normal(5, 1, 300)])
    least = known_problems.regression(table[:, 1:2], table[:, 2], 0.9).least

    def both(z, xi):
        residuals = xi @ np.append(z[:2], -1)
        others = np.tile(z[2:] - 1, (len(xi), 1))
        gradients = np.column_stack([residuals[:, None] * xi[:, :2], others])
        return (residuals**2 + np.sum((z[2:] - 1) ** 2)) / 2, gradients

    problem = ct.CustomProblem(loss=both, gradient=True, scenarios=table, z0=np.zeros(700))
    result = ct.solve(problem, 0.9)
    assert result.converged and result.objective == pytest.approx(least, rel=3e-4)


def test_an_l1_term_on_many_controls():
    """Each control is separate, so the answer is a soft threshold."""
    targets = np.linspace(-2, 2, 800)
    problem = ct.CustomProblem(
        loss=lambda z, xi: np.sum((z - targets) ** 2) / 2 + xi[:, 0],
        gradient=lambda z, xi: z - targets + 0 * xi,
        scenarios=np.arange(20),
        z0=np.ones(800),
        bounds=(-0.5, None),
        l1=1.0,
    )
    result = ct.solve(problem, 0.9)
    expected = np.maximum(np.sign(targets) * np.maximum(np.abs(targets) - 1, 0), -0.5)
    assert result.converged and result.z == pytest.approx(expected, abs=0.01)
    assert (result.z[np.abs(targets) < 0.98] == 0).all()


def test_the_papers_algorithms_refuse_an_l1_term():
    problem = line_problem(l1=0.1)
    with pytest.raises(ValueError, match="l1 term.*ct.solve"):
        ct.minimize_cvar(problem, 0.9, step=0.1)
    with pytest.raises(ValueError, match="l1 term.*ct.solve"):
        ct.minimize_mean(problem, step=0.1)


def test_a_low_level_is_printed_with_its_meaning():
    problem = known_problems.diabetes().problem
    low, high = (ct.evaluate(problem, problem.z0, beta) for beta in (0.05, 0.95))
    assert "the worst 95%" in str(low) and "worst" not in str(high)
    assert "the worst 95%" in str(ct.solve(problem, 0.05, callback=lambda _: True))

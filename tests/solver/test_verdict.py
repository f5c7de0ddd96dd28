"""Every term of the gap and of the interval is needed: without it, one of these cases fails."""

from dataclasses import replace

import known_problems
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import cvar_tutorial as ct
from cvar_tutorial.algorithms.logbook import Logbook
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.solver import termination
from cvar_tutorial.solver.measure import RiskMeasure
from cvar_tutorial.solver.oracle import Oracle
from cvar_tutorial.solver.search import Search
from cvar_tutorial.solver.stage import Stage
from cvar_tutorial.solver.termination import (
    Findings,
    Tolerance,
    confirmed_least,
    gap,
    judge,
    needs_challenge,
)

quiet = pytest.mark.filterwarnings("ignore::RuntimeWarning")
DEMANDS = stats.expon.ppf((np.arange(400) + 0.5) / 400)


def search_of(problem, beta, eps=0.0):
    oracle = Oracle(problem, Logbook(Budget(), progress=False))
    return Search(oracle, RiskMeasure(beta, 0.0, eps), Tolerance(1e-3, 0), 0, problem.z0)


def first_round_on_a_table(z0, beta, eps=0.0):
    """The findings of one round of BFGS on (z - demand)^2, and the true excess that it leaves."""
    problem = ct.CustomProblem(
        loss=lambda z, xi: (z[0] - xi[:, 0]) ** 2,
        gradient=lambda z, xi: 2 * (z - xi),
        scenarios=DEMANDS,
        z0=[z0],
    )
    search = search_of(problem, beta, eps)
    search.move_to(search.source.whole_table())
    stage = Stage(search)
    stage.minimise()

    def truth(z):
        losses = (z - DEMANDS) ** 2
        return ct.smoothed_cvar(losses, beta, eps) if eps else ct.cvar(losses, beta)

    least = minimize_scalar(truth, bounds=(0, 5), options={"xatol": 1e-9}).fun
    return stage.findings(), truth(search.best.z[0]) - least


def test_the_gap_counts_the_smoothing():
    found, excess = first_round_on_a_table(1.0, 0.3)
    assert gap(replace(found, smoothing=0)) < excess < gap(found)


def test_the_gap_counts_the_steps_not_taken(monkeypatch):
    monkeypatch.setattr("cvar_tutorial.solver.stage.STEPS_PER_ROUND", 1)
    found, excess = first_round_on_a_table(3.0, 0.3, eps=1.0)
    assert gap(replace(found, unfinished=0)) < excess < gap(found)


def test_the_gap_counts_what_the_working_set_missed():
    found, excess = first_round_on_a_table(-3.0, 0.95, eps=0.1)
    assert gap(replace(found, missed=0)) < excess < gap(found)


@pytest.mark.parametrize("left_out", [("DROP_SHARE", 0), ("noise_margin", lambda _: 0)])
def test_each_estimate_of_the_sampling_error_covers_it_alone(left_out, monkeypatch):
    monkeypatch.setattr(termination, *left_out)
    known = known_problems.gaussians(n=10, beta=0.9)
    gaps, excesses = [], []
    for seed in range(6):
        result = ct.solve(known.problem, 0.9, seed=seed, callback=lambda r: len(r.history) == 3)
        gaps.append(result.gap)
        excesses.append(known.truth(result.z) - known.least)
    assert np.mean(excesses) < np.mean(gaps) < 8 * np.mean(excesses)


@pytest.mark.parametrize("directions", [1, 2, 3])
def test_the_margin_of_the_noise_covers_95_samples_in_100(directions):
    """The error of a mean of eight normal replicates, beside its estimate from their scatter."""
    replicates = np.random.default_rng(0).standard_normal((20_000, 8, directions))
    true = np.sum(replicates.mean(axis=1) ** 2, axis=1)
    noise = replicates.var(axis=1, ddof=1).sum(axis=1) / 8
    covered = true < termination.noise_margin(directions) * noise
    assert covered.mean() == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(("free", "least", "most"), [(1, 1, 1.01), (2, 1.1, 2), (10, 2.5, 7)])
def test_the_noise_is_spread_over_the_directions_that_are_free(free, least, most):
    problem = ct.CustomProblem(
        loss=lambda z, xi: (np.sum((z - xi) ** 2, axis=1), 2 * (z - xi)),
        gradient=True,
        sample=lambda rng, size: rng.standard_normal((size, 10)),
        z0=np.ones(10),
        bounds=[(None, None)] * free + [(0.5, None)] * (10 - free),
    )
    search = search_of(problem, 0.5)
    search.move_to(search.source.sample(4096))
    assert least <= Stage(search).minimise().directions <= most


@pytest.mark.parametrize("sobol", [False, True])
def test_the_noise_of_random_draws_is_also_taken_from_the_last_stage(sobol):
    search = search_of(known_problems.gaussians(sobol, n=2).problem, 0.5)
    stages = []
    for size in 256, 1024:
        search.move_to(search.source.sample(size))
        stages.append(Stage(search).minimise())
    assert stages[0].noise > 0 == stages[0].earlier_noise
    assert stages[1].earlier_noise == pytest.approx(0 if sobol else stages[0].noise / 4)


GOOD = Findings("settled", 0.1, 0.1, 0.1, 0.1, 0.1, 1.0, exact=False, trusted=True, challenged=True)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "converged"),
        (dict(smoothing=1), "running"),
        (dict(unfinished=1), "running"),
        (dict(missed=1), "running"),
        (dict(noise=0.3), "running"),
        (dict(earlier_noise=0.3), "running"),
        (dict(drop=2), "running"),
        (dict(drop=2, noise=2, exact=True), "converged"),
        (dict(trusted=False), "running"),
        (dict(challenged=False), "running"),
        (dict(outcome="budget"), "budget"),
        (dict(outcome="stalled"), "stalled"),
        (dict(outcome="unbounded"), "unbounded"),
        (dict(outcome="unbounded", trusted=False), "running"),
    ],
)
def test_the_status(changes, status):
    assert judge(replace(GOOD, **changes)).status == status


def test_the_optimism_is_the_larger_of_the_sampling_gap_and_the_drop():
    assert judge(replace(GOOD, noise=1, drop=1, directions=7)).optimism == 3
    assert judge(replace(GOOD, noise=0, drop=1)).optimism == 1
    assert judge(replace(GOOD, exact=True)).optimism == 0


def test_a_resumed_run_remembers_the_drop_on_its_sample(monkeypatch):
    """Its z is already fitted to the sample, so a new stage on it finds no drop of its own."""
    monkeypatch.setattr(termination, "noise_margin", lambda _: 0)
    problem = known_problems.gaussians(n=10, beta=0.9).problem
    first = ct.solve(problem, 0.9, callback=lambda r: len(r.history) == 3)
    again = ct.solve(problem, 0.9, resume=first, callback=lambda r: True)
    assert again.history.sample_size[-1] == first.history.sample_size[-1]
    assert again.gap > 0.7 * first.gap


def test_a_confirmed_gap_counts_the_smoothing_and_the_stiffness():
    def least(stiffness, best=10.0):
        return confirmed_least(replace(GOOD, unfinished=0.01, tolerance=0.5), 10.0, best, stiffness)

    assert least(0.5) == least(1) == pytest.approx(10 - 0.1 - 0.01)
    assert least(20) == pytest.approx(10 - 0.1 - 0.2)
    assert least(35) == least(1, best=9.0) == -np.inf


def test_a_result_is_challenged_before_a_claim_and_when_its_steps_stall():
    assert needs_challenge(GOOD)
    assert not needs_challenge(replace(GOOD, noise=5))
    assert needs_challenge(replace(GOOD, noise=5, outcome="stalled"))
    assert not needs_challenge(replace(GOOD, trusted=False))


@pytest.mark.parametrize("seed", range(10))
def test_the_cost_of_smoothing_is_a_true_bound(seed):
    rng = np.random.default_rng(seed)
    xi, eps = rng.standard_exponential(60), 10 ** rng.uniform(-1, 1)

    def minimiser(objective):
        return minimize_scalar(lambda z: objective((z - xi) ** 2), bounds=(0, 5)).x

    rough = (minimiser(lambda f: ct.smoothed_cvar(f, 0.8, eps)) - xi) ** 2
    exact = (minimiser(lambda f: ct.cvar(f, 0.8)) - xi) ** 2
    measure = RiskMeasure(0.8, 0.0, 0.0)
    bound = measure.smoothing_cost(replace(measure, eps=eps), rough, np.full(60, 1 / 60))
    assert ct.cvar(rough, 0.8) - ct.cvar(exact, 0.8) <= bound + 1e-6
    assert bound <= ct.smoothed_cvar(rough, 0.8, eps) - ct.cvar(rough, 0.8) + eps


def coverage(loss, sample, beta, truth, budget, runs=100):
    """The share of the finite intervals that hold the truth."""
    problem = ct.CustomProblem(loss=lambda z, xi: loss(xi), sample=sample, z0=[0])
    reports = [ct.evaluate(problem, [0], beta, seed, tol=0, budget=budget) for seed in range(runs)]
    low, high = np.array([report.interval for report in reports]).T
    assert np.isfinite(high).mean() > 0.8
    return np.mean(((low <= truth) & (truth <= high))[np.isfinite(high)])


def uniform_draws(rng, size):
    return rng.random((size, 1))


@quiet
def test_the_interval_counts_the_scatter_of_the_replicates():
    assert coverage(lambda xi: xi[:, 0], uniform_draws, 0.5, 0.75, 4096) >= 0.9


@quiet
def test_the_interval_counts_one_draw_when_the_replicates_agree():
    """Each eighth of these Sobol points nearly always holds four jumps, and 4.1 are expected."""
    sample = [stats.uniform()]
    assert coverage(lambda xi: 1.0 * (xi[:, 0] < 0.00786), sample, 0.95, 0.1572, 4096, 40) >= 0.9


@quiet
def test_the_interval_counts_the_skew():
    """Pareto losses of index 1.5."""
    truth = 3 * 0.1 ** (-2 / 3)
    assert coverage(lambda xi: xi[:, 0] ** (-2 / 3), uniform_draws, 0.9, truth, 256, 200) >= 0.85


@quiet
def test_the_interval_counts_outcomes_that_were_never_drawn():
    def rare_outcome(rng, size):
        return rng.choice([0.0, 1.0, 2.0], (size, 1), p=[0.7, 0.3 - 1e-6, 1e-6])

    problem = ct.CustomProblem(loss=lambda z, xi: xi[:, 0], sample=rare_outcome, z0=[0])
    report = ct.evaluate(problem, [0], 0.9)
    assert report.objective == 1 and 1 + 1e-5 < report.interval[1] < 1.01


@quiet
def test_the_interval_counts_that_z_was_fitted_to_its_sample():
    known = known_problems.gaussians(n=3000, beta=0.5)
    for seed in range(3):
        result = ct.solve(known.problem, 0.5, seed=seed, callback=lambda r: len(r.history) == 2)
        assert result.interval[0] < known.truth(result.z) < result.interval[1] < np.inf


def test_rows_that_were_not_checked_still_count(monkeypatch):
    """A part of a large sample stands for the rest, so what it finds must be scaled up."""
    problem = ct.CustomProblem(loss=lambda z, xi: z[0] * xi[:, 0], sample=uniform_draws, z0=[1])
    search = search_of(problem, 0.9)
    search.move_to(search.source.sample(80_000))
    losses = search.best.losses
    known = (losses.values > 0.7) & ((losses.values < 0.99) | (np.arange(80_000) % 2 == 0))
    partial = replace(losses, values=np.where(known, losses.values, -np.inf), solved=known)
    missed = search.best.value - search.candidate(partial).value
    checked = search.screen.check(partial, harmless=np.inf)
    assert checked.solved.mean() < 0.5
    assert search.candidate(checked).value == pytest.approx(search.best.value, abs=missed / 4)
    assert search.screen.check(partial, harmless=missed / 2).solved.all()

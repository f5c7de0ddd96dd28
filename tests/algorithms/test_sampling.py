from dataclasses import dataclass

import numpy as np
import pytest
from helpers import SINE, line_gradient, line_loss, line_optimum, line_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from surrogates import depot, misplaced

import cvar_tutorial as ct
from cvar_tutorial.algorithms import screening
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.algorithms.sampling import PlainSampler, Setup, next_size
from cvar_tutorial.algorithms.variants.classifier import fit_classifier
from cvar_tutorial.course.examples.depot import depot_optimum
from cvar_tutorial.heat.interpolant import Interpolant
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.risk import threshold


def setup(problem, beta, seed=0, **options):
    return Setup(problem, beta, 1e-4, np.random.default_rng(seed), Budget(), **options)


@pytest.mark.parametrize("beta", [0.5, 0.95])
@pytest.mark.parametrize("size", [1, 6])
def test_algorithm_2_on_a_pool_equals_algorithm_1_on_the_whole_pool(interpolant, beta, size):
    z, count = -0.2 * SINE, 5000
    rom = ct.build_rom(interpolant, z, np.random.default_rng(1).random((30, 2)), max_size=size)
    plain = PlainSampler(setup(interpolant, beta)).estimate(z, count)
    sampler = METHODS["importance"](setup(interpolant, beta))
    pool = sampler.screen(rom, count)
    _, _, biased = sampler.sample_region(z, len(pool.xi), rom, pool)
    assert biased.threshold == pytest.approx(plain.threshold, rel=1e-8)
    np.testing.assert_allclose(biased.gradient, plain.gradient, rtol=1e-8, atol=1e-12)
    assert size == 1 or pool.weight < 1.5 * np.mean(plain.slopes > 0)


class Columns:
    def predict(self, xi):
        return xi[:, 0], xi[:, 1]


@settings(max_examples=40)
@given(st.integers(0, 999), st.floats(0.05, 0.999), st.floats(0, 1), st.sampled_from([1e-6, 0.3]))
def test_streaming_keeps_exactly_the_certified_region(seed, beta, error, eps):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([rng.normal(size=2000).round(2), error * rng.random(2000)])
    blocks = iter(np.split(rows, 40))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "BLOCK", 50)
        pool = screening.screen(lambda size: next(blocks), Columns(), 2000, beta, eps)
    ones, tail = np.ones(2000), 2000 * (1 - beta)
    accepted = rows.sum(axis=1) >= threshold(rows[:, 0] - rows[:, 1], ones, tail, eps) - eps / 2
    np.testing.assert_array_equal(pool.xi, rows[accepted])
    truth = rows[:, 0] + rows[:, 1] * rng.uniform(-1, 1, 2000)  # Proposition 1
    assert accepted[truth > threshold(truth, ones, tail, eps) - eps / 2 + 1e-9].all()


@dataclass
class Spoiled:
    """Ranks the draws wrongly and points the gradients the wrong way, but has an honest bound."""

    problem: Interpolant
    z: np.ndarray
    size = 0

    def predict(self, xi):
        losses = self.problem.losses(self.z, xi)
        error = 0.5 * np.abs(losses - 0.02)
        return losses + error * np.sin(40 * xi[:, 0]), error

    def gradients(self, xi):
        return -np.outer(xi[:, 1], SINE**2) / 50


def assert_within_sampling_error(samplers, z, truth):
    """The mean of the estimates lies within 4 standard errors of the truth, and those are small."""
    gradients = []
    for sampler in samplers:
        sampler.estimate(z, 500)  # the first estimate of every method is a plain one
        gradients.append(sampler.estimate(z, 4000).gradient)
    norm, mean, count = sampler.problem.norm, np.mean(gradients, axis=0), len(gradients)
    standard_error = np.sqrt(np.sum(norm(gradients - mean) ** 2) / (count * (count - 1)))
    error = norm(mean - truth)
    print(f"off by {error / norm(truth):.2%}, or {error / standard_error:.1f} standard errors")
    assert error < 4 * standard_error < 0.3 * norm(truth)


def twenty_seeds(method, problem):
    return [METHODS[method](setup(problem, 0.9, seed, trial_size=10_000)) for seed in range(20)]


@pytest.mark.parametrize("method", METHODS)
def test_every_gradient_agrees_with_quadrature(interpolant, rule, method):
    truth = rule.cvar(-2 * SINE, 0.9, 1e-4)[1]
    assert_within_sampling_error(twenty_seeds(method, interpolant), -2 * SINE, truth)


@pytest.mark.parametrize("method", ["importance", "gradient-weighted", "control-variate"])
def test_a_bad_surrogate_leaves_the_gradient_right(interpolant, rule, method):
    samplers = twenty_seeds(method, interpolant)
    for sampler in samplers:
        sampler.modeller = lambda z, feedback, budget: Spoiled(interpolant, z)
    assert_within_sampling_error(samplers, -2 * SINE, rule.cvar(-2 * SINE, 0.9, 1e-4)[1])


def scatter_over_reported(method, problem, z, beta, size, repeats=300):
    """The gradient's real variance over seeds, against the mean of what the norm tests are told."""
    gradients, reported = [], []
    for seed in range(repeats):
        sampler = METHODS[method](setup(problem, beta, seed))
        if method != "plain":
            sampler.estimate(z, 200)
        estimate = sampler.estimate(z, size)
        gradients.append(estimate.gradient)
        reported.append(estimate.variance / size)
        if pool := getattr(sampler, "predicted_pool", None):
            reported[-1] += pool.pool_variance / pool.pool_size
    scatter = np.sum(problem.norm(gradients - np.mean(gradients, axis=0)) ** 2) / (repeats - 1)
    print(f"real variance over reported: {scatter / np.mean(reported):.2g}")
    return scatter / np.mean(reported)


@pytest.mark.parametrize("size", [20, 500])
@pytest.mark.parametrize("method", METHODS)
def test_reported_variances_match_the_scatter_at_the_depots_optimum(method, size):
    ratio = scatter_over_reported(method, depot(misplaced(0.1)), depot_optimum(0.9), 0.9, size, 150)
    assert 0.5 < ratio < 2


@pytest.mark.parametrize("kappa", ["kappa1"])
@pytest.mark.parametrize("place, beta, low, high", [(0, 0.99, 0, 1e-3), (1, 0.9, 2.5, 4.5)])
def test_the_papers_variance_ignores_that_t_is_refitted(interpolant, rule, place, beta, low, high):
    """The estimator's own terms are g' (grad f - m) / (1 - beta), m = E[g'' grad f] / E[g'']."""
    z, size = place * ct.reference_solution(interpolant, beta).z, 5000
    ratio = scatter_over_reported("plain", interpolant, z, beta, size)
    assert low < ratio < high

    excess = rule.losses(z) - rule.cvar(z, beta, 1e-4)[2]
    slopes, bends = (ct.smooth_plus(excess, 1e-4, order) for order in (1, 2))
    gradients = interpolant.gradients(z, rule.xi)
    m = np.average(gradients, axis=0, weights=rule.weights * bends)

    def variance(terms):
        return rule.weights @ interpolant.norm(terms - rule.weights @ terms) ** 2

    right, papers = (variance(slopes[:, None] * (gradients - c)) for c in (m, 0))
    assert ratio == pytest.approx(right / papers, rel=0.3)


def test_a_classifier_that_shuns_the_tail_leaves_the_gradient_right(monkeypatch):
    monkeypatch.setattr(
        "cvar_tutorial.algorithms.variants.learned.fit_classifier",
        lambda *_: lambda xi: 1.0 * (xi[:, 0] > -1.5),
    )
    samplers = twenty_seeds("learned", line_problem())
    assert_within_sampling_error(samplers, np.zeros(1), -line_optimum(0.9) * np.ones(1))
    assert samplers[0].draw(samplers[0].seen, 4000)[1].max() < 1.1 / samplers[0].defensive_share


@pytest.mark.parametrize("method", ["importance", "gradient-weighted", "control-variate"])
def test_a_useless_surrogate_still_finds_the_optimum(method):
    problem = line_problem(
        surrogate=lambda z, xi: (0 * xi[:, 0], np.abs(line_loss(z, xi))),
        surrogate_gradient=lambda z, xi: -line_gradient(z, xi),
    )
    run = ct.minimize_cvar(problem, 0.8, method=method, step=0.5, budget=200_000)
    assert run.z[0] == pytest.approx(line_optimum(0.8), abs=0.05)


@pytest.mark.parametrize("options", [{}, {"fixed_trial": True}, {"method": "control-variate"}])
def test_a_false_bound_is_caught(options):
    problem = line_problem(surrogate=lambda z, xi: (line_loss(z, xi) + 1, np.zeros(len(xi))))
    with pytest.raises(ValueError, match="bound does not hold"):
        ct.minimize_cvar(problem, 0.9, step=0.5, **options)


def test_a_sampler_that_accepts_nothing_stops():
    calls = []

    def drifting(rng, size):
        calls.append(size)
        return rng.standard_normal((size, 1)) + 100 * (len(calls) > 3)

    with pytest.warns(RuntimeWarning, match="accepted nothing"):
        run = ct.minimize_cvar(line_problem(sample=drifting), 0.9, step=0.5, fixed_trial=True)
    assert (run.status, len(run.history)) == ("stalled", 1)


def test_the_acceptance_rate_is_unbiased():
    rng = np.random.default_rng(0)
    rates = [
        screening.accept_reject(lambda n: rng.random((n, 1)), lambda x: x[:, 0] / 5, 5, 0.5, rng)[1]
        for _ in range(3000)
    ]
    assert np.mean(rates) == pytest.approx(0.1, rel=0.04)  # size / draws would give 0.12


def test_the_classifier_learns_a_ring():
    xi = np.random.default_rng(0).normal(size=(3000, 2))
    outside = np.hypot(*xi.T) > 2
    predict = fit_classifier(np.c_[xi, np.ones(3000)][:2000], outside[:2000] * 1.0)
    assert np.mean((predict(np.c_[xi, np.ones(3000)][2000:]) > 0.5) == outside[2000:]) > 0.98


@pytest.mark.parametrize(
    "variance, allowed, expected", [(5, 1, 10), (12.5, 1, 13), (1e9, 1, 20), (1, 0, 20), (0, 0, 20)]
)
def test_the_norm_test(variance, allowed, expected):
    assert next_size(10, variance, allowed, 2) == expected

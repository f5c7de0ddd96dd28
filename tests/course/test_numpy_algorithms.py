"""The numpy version that the chapters display is the library's algorithm."""

import numpy as np
import pytest

import cvar_tutorial as ct
from cvar_tutorial.algorithms.sampling import PlainSampler, Setup, next_size
from cvar_tutorial.algorithms.screening import screen
from cvar_tutorial.course import numpy_algorithms as ours
from cvar_tutorial.course.examples.fin import fin
from cvar_tutorial.course.examples.rod import rod
from cvar_tutorial.course.examples.validation import ValidationSample
from cvar_tutorial.problems.budget import Budget

BETA = 0.9
both_models = pytest.mark.parametrize("model", [rod(16), fin(6)], ids=["rod", "fin"])


@both_models
@pytest.mark.parametrize(("w", "eps"), [(1.0, 1e-4), (0.3, 0.02), (1 - BETA, 1e-4)])
def test_one_batch_has_the_same_gradient_variance_cost_and_next_size(model, w, eps):
    rng = np.random.default_rng(0)
    z = 1 + rng.random(len(model.E))
    xi = model.sample(rng, 60)
    samples, _, solves = ours.estimate(model, z, xi, w, BETA, eps)

    sampler = PlainSampler(Setup(model.as_problem(), BETA, eps, rng, Budget()))
    found = sampler.weighted_estimate(sampler.solve(z, xi), np.full(60, w))
    np.testing.assert_allclose(samples.mean(axis=0), found.gradient, rtol=1e-5)
    assert ours.sample_variance(samples, model.E) == pytest.approx(found.variance, rel=1e-5)
    assert solves == sampler.budget.solves

    unit = found.gradient / sampler.problem.norm(found.gradient)
    for wanted, expected in [(20, 60), (90.5, 91), (500, 120), (np.inf, 120)]:
        length = np.sqrt(found.variance / wanted) / ours.THETA
        theirs = next_size(60, found.variance, (ours.THETA * length) ** 2, 2.0)
        assert ours.next_size(samples, model.E, ours.THETA, length * unit) == theirs == expected


@both_models
def test_one_pool_has_the_same_certified_region_and_weight(model):
    z = np.ones(len(model.E))
    _, states = ours.solve(model, z, model.sample(np.random.default_rng(0), 40))
    density = ours.BiasingDensity(model, BETA, ours.EPS, np.random.default_rng(1))
    xi, w, _ = density.next_batch(z, 150, states)

    rng = np.random.default_rng(1)
    training = model.sample(rng, ours.TRAINING_SIZE)
    basis, _ = ours.new_basis(model, z, states, training, ours.first_tolerance(model, states))

    class Surrogate:
        def predict(self, xi):
            return ours.certify(model, z, basis, xi)[:2]

    size = int(np.ceil(150 / (1 - BETA)))
    pool = screen(lambda count: model.sample(rng, count), Surrogate(), size, BETA, ours.EPS)
    assert 1 - BETA <= w == pool.weight < 0.5
    np.testing.assert_array_equal(xi, pool.xi[:150])
    np.testing.assert_array_equal(density.training, pool.rejected[: ours.TRAINING_SIZE])


def test_a_whole_run_of_algorithm_1_with_bounds_takes_the_same_steps():
    model = fin(6)  # its E is diagonal, so that clipping is the projection
    rng = np.random.default_rng(0)

    def next_batch(z, size, states):
        return model.sample(rng, size), 1.0, 0

    history = ours.descend(model, BETA, 2, 1000, rng, next_batch, lambda z: np.clip(z, 0.1, 0.6))
    problem = model.as_problem(bounds=(0.1, 0.6))
    run = ct.minimize_cvar(problem, BETA, method="plain", step=2, budget=3000)
    solves, controls = zip(*history, strict=True)
    assert 0.6 in controls[-1] and len(history) > 5
    np.testing.assert_array_equal(solves, run.history.solves[: len(history)])
    np.testing.assert_allclose(controls, run.history.z[: len(history)], rtol=1e-6)


def test_algorithm_2_reaches_the_least_cvar():
    model = fin(6)
    _, z = ours.adaptive_importance_sampling(model, 0.99, 2, 1200, np.random.default_rng(0))[-1]
    assert ValidationSample(model, 0.99).excess(z) < 0.02


@both_models
def test_the_validation_sample_agrees_with_dense_solves(model):
    validation = ValidationSample(model, BETA, 50)
    z = np.ones(len(model.E))
    np.testing.assert_allclose(validation.losses(z), ours.solve(model, z, validation.xi)[0])

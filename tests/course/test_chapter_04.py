"""What chapter 04 says and no cell of it prints: above all, that its recipe works."""

from dataclasses import replace

import numpy as np
import pytest
from dense_models import beam, building, pipes, ring
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course import numpy_algorithms, recipe
from cvar_tutorial.course.examples import depot
from cvar_tutorial.course.examples.fin import fin
from cvar_tutorial.course.examples.network import network, network_validation
from cvar_tutorial.course.examples.validation import ValidationSample
from cvar_tutorial.course.figures import descent
from cvar_tutorial.course.figures.preconditioning import DIVERGED, SEEDS, network_runs
from cvar_tutorial.course.numpy_algorithms import algorithm_1, algorithm_2

WORST_EXCESS = 0.01  # the recipe's default tolerance


@pytest.mark.parametrize("beta", [0.7, 0.99])
def test_the_depots_optimum(beta):
    best = depot.depot_optimum(beta)
    problem = depot.depot_problem()
    losses = problem.losses(best, problem.sample(np.random.default_rng(0), 10**6))
    assert depot.depot_cvar(best, beta)[0] == pytest.approx(ct.cvar(losses, beta), rel=0.02)
    assert best[0] > depot.UPPER_BOUND == depot.depot_optimum(beta, constrained=True)[0]


@pytest.mark.parametrize("name", ["constrained", "fenced"])
def test_the_depots_constraint_by_its_name_and_its_released_name(name):
    assert depot.depot_problem(**{name: True}).project(np.array([5.0, 5.0])).tolist() == [1.2, 5]


def test_on_the_network_the_typical_hessian_diverges_and_the_recipe_converges():
    model = network()
    validation = network_validation(0.95)
    typical_H = recipe.hessian(model, model.terms.sum(axis=0))
    for seed in range(3):
        rng = np.random.default_rng(seed)
        _, z = algorithm_1(model, 0.95, 1 / 3, 500, rng, H=typical_H)[-1]
        assert validation.excess(z) > DIVERGED
        outcome = recipe.minimise(algorithm_2, model, 0.95, 50_000, rng, tolerance=0.025)
        assert outcome.converged and validation.excess(outcome.z) < 0.025


def test_what_the_chapter_says_of_the_stored_runs():
    def final(preconditioner, divisor):
        return np.array([network_runs(preconditioner, divisor, s)["excess"][-1] for s in SEEDS])

    assert final("tail", 3).max() < 0.022 and final("typical", 27).max() < 0.022
    assert sum(final("tail", 1) >= DIVERGED) == 6
    assert all(final("typical", divisor).min() >= DIVERGED for divisor in (1, 3, 9))
    slow = final("typical", 81)
    assert (slow.min(), slow.max()) == pytest.approx((0.07, 0.2), abs=0.005)


@pytest.mark.parametrize("algorithm", [algorithm_1, algorithm_2])
@pytest.mark.parametrize("make", [beam, building, ring])
def test_the_recipe_on_models_that_it_was_not_made_for(make, algorithm):
    validation = ValidationSample(make(), 0.9, 10_000)
    for seed in range(2):
        outcome = recipe.minimise(algorithm, make(), 0.9, 100_000, np.random.default_rng(seed))
        assert outcome.converged and validation.excess(outcome.z) < WORST_EXCESS


def test_a_run_that_jumps_from_side_to_side_is_stopped_before_it_uses_the_budget():
    outcome = recipe.minimise(algorithm_2, pipes(), 0.9, 100_000, np.random.default_rng(0))
    assert outcome.converged and outcome.step < recipe.FIRST_STEP
    assert ValidationSample(pipes(), 0.9, 10_000).excess(outcome.z) < WORST_EXCESS

    there_and_back = [(0, np.array([(-1.0) ** k, 0.1 * k])) for k in range(10)]
    assert numpy_algorithms.has_stalled(there_and_back, np.eye(2), 1 / 3)
    assert not numpy_algorithms.has_stalled(there_and_back[1:], np.eye(2), 1 / 3)
    assert not numpy_algorithms.has_stalled(there_and_back, np.diag([1e-4, 1]), 1 / 3)


def test_the_recipe_does_not_depend_on_the_units_of_the_controls_or_the_loss():
    model = fin(6)
    S = np.array([[1e3, 0, 0], [1e3, 1, 0], [0, 0, 1e-2]])
    changed = replace(model, B=model.B @ S, E=1e6 * S.T @ model.E @ S, C=1e6 * model.C)
    first, second = (
        recipe.minimise(algorithm_1, m, 0.9, 10**5, np.random.default_rng(0))
        for m in (model, changed)
    )
    assert first.solves == second.solves
    np.testing.assert_allclose(S @ second.z, first.z, rtol=1e-5)


def test_the_recipe_shortens_a_step_that_is_too_long(monkeypatch):
    monkeypatch.setattr(recipe, "FIRST_STEP", 9.0)
    outcome = recipe.minimise(algorithm_1, fin(6), 0.9, 10**5, np.random.default_rng(0))
    assert outcome.converged and outcome.step <= 1
    assert ValidationSample(fin(6), 0.9).excess(outcome.z) < WORST_EXCESS


@pytest.mark.parametrize("budget", [1, 600])
def test_the_recipe_says_when_its_budget_was_too_small(budget):
    outcome = recipe.minimise(algorithm_1, fin(6), 0.9, budget, np.random.default_rng(0))
    assert not outcome.converged and np.isfinite(outcome.z).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_newton_decrement_of_the_tail_bounds_the_gap(seed):
    model = fin(6)
    validation = ValidationSample(model, 0.9, 1000)
    least, best = validation.best
    z = best + 0.3 * np.random.default_rng(seed).standard_normal(3)
    value, partial_derivatives = validation.objective(z)
    H = recipe.tail_hessian(model, validation.xi, validation.losses(z), 0.9)
    assert 0 < value - least <= partial_derivatives @ np.linalg.solve(H, partial_derivatives) / 2


@pytest.mark.parametrize("make", [fin, ring])
def test_the_validation_sample_agrees_with_dense_solves(make):
    validation = ValidationSample(make(), 0.9, 50)
    z = np.ones(len(make().E))
    losses, _ = numpy_algorithms.solve(make(), z, validation.xi)
    np.testing.assert_allclose(validation.losses(z), losses)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ddof=1", "ddof=0", "M − 1"),
        ("size, 2 * size", "size, None", "cap is missing"),
        ("size, 2 * size", "2, 2 * size", "can shrink"),
        ("problem.project(", "(", "constraint was ignored"),
    ],
)
def test_a_change_to_algorithm_1_gets_its_own_verdict(old, new, words):
    assert words in verdict_after_change("4.2", old, new)


def test_settings_that_were_not_stored_are_run_and_not_called_stored():
    assert "a stored run" in descent.algorithm_1(theta=0.5).get_suptitle()
    figure = descent.algorithm_1(theta=0.45)
    assert "a new run" in figure.get_suptitle()
    history = descent.history_of(
        descent.depot_problem(), 0.9, method="plain", step=0.2, theta=0.45, budget=100_000
    )
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), history.sample_size)

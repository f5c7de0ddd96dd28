"""What chapter 04 says and no cell of it prints, and the advice of its checks."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.examples import depot
from cvar_tutorial.course.figures import descent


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

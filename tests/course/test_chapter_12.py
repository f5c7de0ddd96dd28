"""What chapter 12 says of the solver, and the checks of its exercises."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change
from scipy.optimize import minimize_scalar

from cvar_tutorial.course.exercises import EXERCISES
from cvar_tutorial.solver import constants, estimate, growth, termination


def test_the_numbers_in_the_prose_are_those_of_the_solver():
    assert (growth.FIRST_TAIL, constants.GROWTH, constants.REPLICATES) == (8, 4, 8)
    assert (estimate.TRUSTED_DRAWS, estimate.TRUSTED_TAIL) == (4000, 150)
    assert (termination.DROP_SHARE, termination.MODEL_MARGIN) == (1 / 2, 3)


def search_on_a_log_scale(value):
    def finite(exponent):
        return np.nan_to_num(value(10.0**exponent), nan=1e9 + exponent)

    exponent = min(range(-7, 8), key=finite)
    bounds = (exponent - 1, exponent + 1)
    return 10 ** minimize_scalar(finite, bounds=bounds, options={"maxiter": 20}).x


def test_another_kind_of_line_search_passes():
    assert EXERCISES["12.2"].verdict(search_on_a_log_scale) == "✓ Correct."


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("12.2", "in (2, 0.5)", "in (0.5,)", "lengthen"),
        ("12.2", "not best < start", "best >= start", "NaN"),
        ("12.3", "np.cov(gradient_samples.T)", "np.cov(gradient_samples.T, ddof=0)", "✓"),
        ("12.3", "covariance)) / 2", "covariance))", "factor ½"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

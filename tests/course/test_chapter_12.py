"""What chapter 12 says of the solver, and the checks of its exercises."""

import re

import numpy as np
import pytest
from exercise_helpers import BOOKS, verdict_after_change
from scipy.optimize import minimize_scalar

from cvar_tutorial.course.exercises import EXERCISES
from cvar_tutorial.course.figures import solver
from cvar_tutorial.solver import constants, estimate


def test_the_numbers_in_the_prose_are_those_of_the_solver():
    assert constants.GROWTH == 4
    assert (estimate.TRUSTED_DRAWS, estimate.TRUSTED_TAIL) == (4000, 150)


def test_stages_halve_the_solves_and_working_sets_halve_them_again():
    cells = BOOKS["12_building_the_solver.ipynb"].cells
    printed = "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", []))
    saa, *others = (int(n.replace(",", "")) for n in re.findall(r"([\d,]+) solves", printed))
    assert np.array(others) / saa == pytest.approx([1 / 2, 1 / 4], rel=0.15)


def test_the_tangents_of_the_challenge_lie_below_the_objective_and_close_the_gap():
    for ax, is_closed in zip(solver.challenge().axes, (False, True), strict=True):
        curves = {line.get_label(): line.get_ydata() for line in ax.lines}
        objective, bound = curves["the objective"], curves["highest tangent"]
        assert (bound <= objective + 1e-12).all()
        assert (objective.min() - bound.min() < 0.02) == is_closed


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

"""What chapter 06 says and no cell of it prints, and the advice of its checks."""

from dataclasses import replace

import numpy as np
import pytest
from dense_models import beam
from exercise_helpers import verdict_after_change

from cvar_tutorial.course import numpy_algorithms
from cvar_tutorial.course.figures.rod import ROD

HEATING = np.full(63, 4.0)


def test_four_modes_leave_out_a_hundredth_and_seven_nothing():
    xi = ROD.sample(np.random.default_rng(0), 40)
    sizes = np.linalg.svd(numpy_algorithms.solve(ROD, HEATING, xi)[1])[1]
    assert np.linalg.norm(sizes[4:]) / np.linalg.norm(sizes) == pytest.approx(0.01, rel=0.4)
    assert sizes[7] < 1e-12 * sizes[0] < 1e-6 * sizes[6]


def test_the_bound_without_the_target_is_false_on_the_rod():
    z = HEATING / 20
    xi = np.zeros((1, 4))
    approx, bound, delta = numpy_algorithms.certify(ROD, z, np.empty((63, 0)), xi)
    assert delta**2 / 2 < abs(numpy_algorithms.solve(ROD, z, xi)[0] - approx) < bound


def rescale(model, xi):
    medians = np.median(model.coefficients(xi), axis=0)
    terms = medians[:, None, None] * model.terms
    return replace(model, terms=terms, coefficients=lambda xi: model.coefficients(xi) / medians)


@pytest.mark.parametrize("rescaled", [False, True])
def test_the_bound_of_an_exact_rom_allows_for_the_round_off_of_an_ill_conditioned_beam(rescaled):
    model = beam(100)
    xi = model.sample(np.random.default_rng(0), 60)
    model = rescale(model, xi) if rescaled else model
    z = model.optimum(model.typical_matrix(xi))
    losses, states = numpy_algorithms.solve(model, z, xi)
    approx, bound, _ = numpy_algorithms.certify(model, z, np.linalg.svd(states.T)[0][:, :20], xi)
    assert (np.abs(losses - approx) <= bound).all()
    assert np.median(bound / losses) < 1e-4


def test_rescaling_keeps_the_problem_and_sharpens_the_bound():
    model = beam()
    xi = model.sample(np.random.default_rng(0), 200)
    rescaled = rescale(model, xi)
    z = model.optimum(model.typical_matrix(xi))
    losses, states = numpy_algorithms.solve(model, z, xi)
    np.testing.assert_allclose(numpy_algorithms.solve(rescaled, z, xi)[0], losses, rtol=1e-6)

    basis = np.linalg.svd(states.T)[0][:, :3]
    _, wide, _ = numpy_algorithms.certify(model, z, basis, xi)
    approx, sharp, _ = numpy_algorithms.certify(rescaled, z, basis, xi)
    assert (np.abs(losses - approx) <= sharp).all()
    assert np.median(sharp) < np.median(wide) / 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("np.min(coefficients / typical)", "np.mean(coefficients / typical)", "smallest ratio"),
        ("tensordot(typical, terms, 1)", "tensordot(typical / 2, terms, 1)", "It holds, but"),
        ("    K = np.tensordot(typ", "    typical = coefficients\n    K = np.tensordot(typ", "✓"),
    ],
)
def test_a_change_to_the_state_bound_gets_its_own_verdict(old, new, words):
    assert words in verdict_after_change("6.3", old, new)

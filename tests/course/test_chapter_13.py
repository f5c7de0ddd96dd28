"""What chapter 13 says of the transport problem, and its exercises. See also test_heat_sink.py."""

import numpy as np
import pytest
import skfem
from exercise_helpers import verdict_after_change

from cvar_tutorial.course.examples import transport


def test_the_sources_are_where_the_mesh_has_them():
    """The load is computed on a grid, and relies on the order of the mesh's nodes."""
    problem, ticks = transport.transport(24), np.linspace(0, 1, 25)
    load = problem.model.random_source(np.zeros((1, 37)))[0].reshape(25, 25)
    assert ticks[load.sum(axis=1).argmax()] == 0.5
    assert ticks[load[12].argmax()] == pytest.approx(0.3, abs=0.02)
    state = problem.state(np.zeros(9), np.zeros(37)).reshape(25, 25)
    assert not state[0].any() and not state[:, [0, -1]].any() and state[-1, 12] > 0
    corners = np.random.default_rng(0).choice([-1, 1], (50, 37))
    assert transport.wind(corners).min() == 0


def test_the_terms_of_the_cells_add_up_for_an_unsymmetric_form():
    basis = skfem.Basis(skfem.MeshTri().refined(1), skfem.ElementTriP2())
    terms = transport.cell_terms(transport.spreading_wind, basis)
    assert abs(sum(terms) - transport.spreading_wind.assemble(basis)).max() < 1e-14
    assert len(terms) == 8


PRODUCT = "dual_norm(sensor) * dual_norm(residual)"
SMALLEST = f"({PRODUCT} + abs(sensor @ np.linalg.solve(K, residual))) / 2"


@pytest.mark.parametrize(
    "number, old, new, words",
    [
        ("13.2", PRODUCT, SMALLEST, "✓"),
        ("13.2", PRODUCT, "0.999 * " + SMALLEST, "not a bound"),
        ("13.2", "dual_norm(sensor) *", "np.sqrt(sensor @ K @ sensor) *", "✗"),
        ("13.2", "dual_norm(sensor) *", "np.linalg.norm(sensor) *", "✗"),
        ("13.2", PRODUCT, "abs(sensor @ np.linalg.solve(K, residual))", "not a bound"),
        ("13.3", "np.minimum(xi", "np.maximum(xi", "not a lower bound"),
        ("13.3", ".sum(axis=1)", ".sum(axis=1) - abs(xi).prod(axis=1)", "✓"),
        ("13.4", "reading + lambda_r @ q,", "reading,", "not a bound"),
        (
            "13.4",
            "lambda_r @ q, sensor_bound(K, q_lambda, q, kappa_min)",
            "lambda_r @ q + q_lambda @ np.linalg.solve(K, q) / 2 / kappa_min, "
            "sensor_bound(K, q_lambda, q, kappa_min) / 2",
            "✓",
        ),
    ],
)
def test_a_check_accepts_what_is_valid_and_nothing_else(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

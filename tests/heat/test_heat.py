import numpy as np
import pytest
from helpers import KNOWN, SINE, line_problem
from scipy.sparse.linalg import spsolve

import cvar_tutorial as ct
from cvar_tutorial.course.gradient_variance import gradient_statistics
from cvar_tutorial.course.results.variances import LEVELS, table_entry, tabulated
from cvar_tutorial.heat.coefficients import COEFFICIENTS
from cvar_tutorial.heat.reference import Quadrature, interpolant_for
from cvar_tutorial.study.runner import heat_problem


@pytest.mark.parametrize("known", KNOWN["points"])
def test_known_losses_and_gradient_norms(known):
    problem, z, xi = heat_problem(known["kappa"]), known["sine_amplitude"] * SINE, [known["xi"]]
    assert problem.losses(z, xi)[0] == pytest.approx(known["loss"], rel=1e-8)
    norm = problem.norm(problem.gradients(z, xi)[0])
    assert norm == pytest.approx(known["gradient_norm"], rel=1e-8)


@pytest.mark.parametrize("known", KNOWN["optima"], ids=lambda k: f"{k['kappa']}-{k['beta']}")
def test_known_optima_and_variances(known):
    problem, beta = heat_problem(known["kappa"]), known["beta"]
    best = ct.reference_solution(problem, beta)
    assert problem.norm(best.z - known["z"]) < 1e-4 * known["z_norm"]
    assert best.objective == pytest.approx(known["objective"], rel=1e-6)
    assert best.threshold == pytest.approx(known["threshold"], rel=2e-4)
    rule = Quadrature(interpolant_for(problem))
    for key, place, z in [("at_zero", "z = 0", problem.z0), ("at_optimum", "optimum", best.z)]:
        computed = gradient_statistics(rule, z, beta, 1e-4)
        shipped = tabulated(known["kappa"], place, 1e-4)
        for name in [n for n in known[key] if n.startswith(("variance", "risk"))]:
            assert computed[name] == pytest.approx(known[key][name], rel=0.01, abs=0), name
            assert shipped[name][LEVELS.index(beta)] == pytest.approx(
                computed[name], rel=1e-3, abs=0
            )


def test_the_shipped_table_is_current_at_its_corner(kappa):
    shipped = tabulated(kappa, "optimum", 1e-2)
    for name, value in table_entry(kappa, "optimum", LEVELS[-1], 1e-2).items():
        # These two are a gradient's norm and its square. At the optimum little is left of
        # them but the tolerance at which BFGS stopped.
        if power := {"gradient_norm": 1, "second_term": 0.5}.get(name):
            assert shipped[name][-1] ** power == pytest.approx(value**power, abs=1e-6)
        else:
            np.testing.assert_allclose(shipped[name][-1], value, rtol=2e-3, atol=1e-12)


@pytest.mark.parametrize("cells", [2, 4, 10, 34])
@pytest.mark.parametrize("name", COEFFICIENTS)
def test_banded_solves_and_adjoints_on_any_mesh(name, cells):
    problem, rng = ct.HeatProblem(name, cells=cells, nu=0.03), np.random.default_rng(cells)
    model, z, xi = problem.model, rng.standard_normal(cells - 1), problem.sample(rng, 1)
    matrix = sum(theta * term for theta, term in zip([1, *xi[0]], model.terms, strict=True))
    state = model.solve(z, xi, adjoint=False).states[0]
    np.testing.assert_allclose(state, spsolve(matrix, model.load(z)), rtol=1e-9, atol=1e-12)
    assert ct.check_gradient(problem, z) < 1e-7


def test_second_order_convergence_to_a_closed_form():
    """With no source and z = sin(pi y), the state is cosh(pi x) sin(pi y) / (k pi sinh(pi))."""
    exact = (0.25 + (np.sinh(2 * np.pi) - np.sinh(np.pi)) / (4 * np.pi)) / 4
    exact = exact / (2 * np.pi * np.sinh(np.pi)) ** 2
    errors = []
    for cells in (16, 32):
        problem = ct.HeatProblem(ct.AffineCoefficient(1, [1]), cells=cells, nu=0, source=0)
        z = np.sin(np.pi * np.arange(1, cells) / cells)
        errors.append(abs(problem.losses(z, [[1]])[0] / exact - 1))
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_the_interpolant_matches_real_solves_on_fresh_points(problem, interpolant):
    rng = np.random.default_rng(2024)
    xi = np.vstack([rng.random((100, 2)), rng.random((100, 2)) ** 6])
    for z in (problem.z0, -SINE, rng.standard_normal(31)):
        np.testing.assert_allclose(interpolant.losses(z, xi), problem.losses(z, xi), rtol=1e-8)
        true = problem.gradients(z, xi)
        assert (problem.norm(interpolant.gradients(z, xi) - true) < 1e-8 * problem.norm(true)).all()


def test_reference_with_one_parameter_is_stationary_under_real_solves():
    problem = ct.HeatProblem(ct.AffineCoefficient(0.3, [lambda x, y: 1 + x]), cells=8)
    best, xi = ct.reference_solution(problem, 0.9), (np.arange(4000)[:, None] + 0.5) / 4000
    losses = problem.losses(best.z, xi)
    assert ct.smoothed_cvar(losses, 0.9, 1e-4) == pytest.approx(best.objective, rel=1e-6)
    tail = xi[np.argsort(losses)[-400:]]
    assert problem.norm(problem.gradients(best.z, tail).mean(axis=0)) < 1e-5


def test_reference_with_no_source_is_zero():
    best = ct.reference_solution(ct.HeatProblem("kappa1", cells=4, source=0), 0.9)
    assert np.abs(best.z).max() < 1e-12


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda p: ct.HeatProblem("kappa3"), "unknown kappa 'kappa3'.*kappa1"),
        (lambda p: ct.HeatProblem(cells=31), "cells must be even"),
        (lambda p: ct.HeatProblem(cells=10**5), "cells must be at most 256"),
        (lambda p: ct.HeatProblem(cells=0), "cells must be a whole number"),
        (lambda p: ct.HeatProblem(nu=-1), "nu must not be negative"),
        (lambda p: ct.HeatProblem(source=lambda x, y: x * np.nan), "source contains NaN"),
        (lambda p: p.losses(np.zeros(30), [[0, 0]]), r"z must have shape \(31,\)"),
        (lambda p: p.losses(p.z0, [0.5, 0.5]), r"xi must have shape \(M, 2\)"),
        (lambda p: p.gradients(p.z0, [[0.5, 1.1]]), r"xi must lie in \[0, 1\]"),
        (lambda p: p.losses(p.z0, [[-0.1, 1]]), r"xi must lie in \[0, 1\]"),
        (lambda p: p.losses(p.z0, [[np.nan, 1]]), "xi contains NaN"),
        (lambda p: p.norm([1, 2]), "z must have 31 entries"),
        (lambda p: ct.AffineCoefficient(1, [lambda x, y: -2 * x]), r"positive.*xi = \[1\]"),
        (lambda p: ct.AffineCoefficient(0, [1]), r"positive.*xi = \[0\]"),
        (lambda p: ct.AffineCoefficient(1, []), "terms must be a list"),
        (lambda p: ct.AffineCoefficient(1, [lambda x, y: [1, 2]]), r"terms\[0\] must give one"),
        (lambda p: ct.reference_solution(p, 99), "beta.*0.99"),
        (lambda p: ct.reference_solution(p, 0.9, eps=0), "eps"),
        (lambda p: ct.reference_solution(line_problem(), 0.9), "must be a HeatProblem"),
        (lambda p: ct.reference_solution(heat_problem("patchwork"), 0.9), "10 random parameters"),
        (lambda p: ct.build_rom(p, p.z0, np.empty((0, 2))), "training_xi is empty"),
        (lambda p: ct.build_rom(p, p.z0, [[2, 0]]), "training_xi must lie"),
        (lambda p: ct.build_rom(p, p.z0, [[0, 0]], tol=0), "tol must be positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(heat_problem("kappa1"))

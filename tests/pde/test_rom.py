import numpy as np
import pytest
from helpers import SINE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import cvar_tutorial as ct
from cvar_tutorial.pde.basis import MAX_SIZE, pod
from cvar_tutorial.pde.galerkin import Projection
from cvar_tutorial.pde.terms import Terms

CORNERS = [[0, 0], [0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize("tol", [10, 1e-1, 1e-3, 1e-6, 1e-9, 1e-12, 1e-18])
def test_the_bound_holds_at_every_tolerance(problem, tol):
    rng = np.random.default_rng(0)
    training = np.vstack([CORNERS[:2], rng.random((60, 2))])
    rom = ct.build_rom(problem, -SINE, training, tol=tol)
    xi = np.vstack([CORNERS, training, rng.random((50, 2)), rng.random((30, 2)) ** 8])
    approx, bound = rom.predict(xi)
    assert (np.abs(problem.losses(-SINE, xi) - approx) <= bound).all()
    assert rom.state_bound(training).max() <= max(tol, 1e-9)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 12))
def test_the_bound_holds_for_any_affine_coefficient(seed, d, size):
    rng = np.random.default_rng(seed)
    terms = [
        lambda x, y, k=k: np.sin(k[0] * x + k[1] * y + k[2]) / d for k in rng.uniform(-9, 9, (d, 3))
    ]
    problem, z = ct.HeatProblem(ct.AffineCoefficient(1.01, terms), cells=8), rng.normal(size=7)
    rom = ct.build_rom(problem, z, rng.random((20, d)), tol=1e-10, max_size=size)
    xi = np.vstack([rng.random((20, d)), rng.integers(0, 2, (20, d))])
    approx, bound = rom.predict(xi)
    assert (np.abs(problem.losses(z, xi) - approx) <= bound).all()


def test_terms_whose_ranges_alone_give_no_positive_bound():
    halves = [lambda x, y: -0.9 * (x < 0.5), lambda x, y: -0.9 * (x >= 0.5)]
    problem = ct.HeatProblem(ct.AffineCoefficient(1, halves), cells=8)
    approx, bound = ct.build_rom(problem, problem.z0, [[0.2, 0.7]]).predict(CORNERS)
    assert np.isfinite(bound).all()
    assert (np.abs(problem.losses(problem.z0, CORNERS) - approx) <= bound).all()


def test_the_state_bound_is_the_dual_norm_over_pi_kappa_min():
    problem, xi = ct.HeatProblem("kappa1", cells=8), np.array([[0.3, 0.9]])
    model, rom = problem.model, ct.build_rom(problem, problem.z0, CORNERS, max_size=2)
    matrix = model.terms[0] + 0.3 * model.terms[1] + 0.9 * model.terms[2]
    residual = model.source - matrix @ rom.basis @ rom.coordinates(xi)[0]
    dual = np.sqrt(residual @ np.linalg.solve(model.laplacian.toarray(), residual))
    assert rom.state_bound(xi)[0] == pytest.approx(dual / (np.pi * model.kappa_min(xi)[0]))
    assert 1 - 0.9 / 5 <= model.kappa_min(xi)[0] < 1


def test_pod_of_dependent_snapshots():
    v = np.arange(1.0, 6)
    modes = pod(np.array([v, 2 * v, 0 * v]), 0)
    np.testing.assert_allclose(np.abs(modes), v[:, None] / np.linalg.norm(v))
    assert pod(np.zeros((3, 5)), 0).shape == pod(np.zeros((0, 5)), 0).shape == (5, 0)


@pytest.mark.parametrize("method", ["importance", "control-variate"])
def test_zero_source_and_zero_control(method):
    problem = ct.HeatProblem("kappa2", cells=4, source=0)
    approx, bound = ct.build_rom(problem, problem.z0, CORNERS).predict(CORNERS)
    assert approx.tolist() == bound.tolist() == [0, 0, 0, 0]
    assert not ct.minimize_cvar(problem, 0.9, method=method, budget=300, recycle=True).z.any()


@pytest.mark.parametrize("size", [1, 5, 20, 21])
def test_batched_solves(size):
    rng = np.random.default_rng(size)
    roots, theta, loads = rng.random((3, size, size + 2)), rng.random((3, 7)), rng.random((size, 7))
    terms = roots @ roots.transpose(0, 2, 1)
    solved = Projection.onto(Terms.of(list(map(sparse.coo_array, terms))), np.eye(size)).solve(
        theta, loads
    )
    np.testing.assert_allclose(np.einsum("qm,qij,jm->im", theta, terms, solved), loads, rtol=1e-8)


def test_reduced_gradients_with_an_adjoint_basis(problem):
    xi = np.random.default_rng(0).random((60, 2))
    rom = ct.build_rom(problem, -SINE, xi, tol=1e-7)
    rom.use_adjoint_basis(pod(problem.model.solve(-SINE, xi, adjoint=True).adjoints, 1e-9))
    true = problem.gradients(-SINE, xi[40:])
    assert (problem.norm(rom.gradients(xi[40:]) - true) < 1e-4 * problem.norm(true)).all()


def test_recycling_saves_greedy_solves_and_keeps_the_basis_bounded():
    problem = ct.HeatProblem("patchwork", cells=10)
    greedy_solves = {}
    for recycle in (False, True):
        history = ct.minimize_cvar(problem, 0.5, budget=700, recycle=recycle, max_growth=1).history
        assert 10 < history.basis_size.max() <= MAX_SIZE
        greedy_solves[recycle] = np.median(np.diff(history.solves) - 2 * history.sample_size[1:])
    assert greedy_solves[True] < greedy_solves[False] / 2

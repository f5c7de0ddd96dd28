"""The solver's parts, each alone."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import cvar_tutorial as ct
from cvar_tutorial.solver.inner.curvature import Curvature
from cvar_tutorial.solver.inner.interior_point import CONSTRAINT, Program, solve_program
from cvar_tutorial.solver.inner.preconditioner import diagonal, whitening
from cvar_tutorial.solver.samples import Source


@pytest.mark.parametrize("seed", range(4))
def test_the_interior_point_method_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    terms = np.concatenate([np.repeat(np.arange(10), 3), np.full(8, CONSTRAINT)])
    rows, offsets = rng.standard_normal((38, 5)), -rng.random(38)
    offsets[:30:3] = 0
    program = Program(10.0**-seed, 3 * rng.standard_normal(5), rows, offsets, terms)
    x = cp.Variable(5)
    values = rows @ x + offsets
    planes = program.linear @ x + sum(cp.max(values[i : i + 3]) for i in range(0, 30, 3))
    limits = [values[30:] <= 0]
    cp.Problem(cp.Minimize(planes + program.weight * cp.sum_squares(x) / 2), limits).solve(
        "CLARABEL"
    )
    solution = solve_program(program, 1.0, 1e-3)
    assert solution.x == pytest.approx(x.value, abs=1e-4)
    lowest = cp.Problem(cp.Minimize(planes), [*limits, cp.norm(x) <= 2]).solve("CLARABEL")
    assert -lowest <= solution.most_gain_within(2) + 1e-7


def test_bfgs_recovers_a_hessian_from_conjugate_steps():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((6, 6))
    matrix, curvature = root.T @ root, Curvature(6, None)
    curvature.candidates = [diagonal(rng.uniform(1, 5, 6))]
    for step in np.linalg.inv(root).T:
        curvature.learn(step, np.zeros(6), matrix @ step)
    gradient = rng.standard_normal(6)
    hessian = curvature.hessian(gradient, 1.0)
    assert hessian.unwhiten(hessian.whiten(gradient)) == pytest.approx(
        np.linalg.solve(matrix, gradient)
    )
    assert hessian.rise(gradient) == pytest.approx(gradient @ matrix @ gradient / 2)


def test_whitening_does_not_depend_on_the_variables():
    rng = np.random.default_rng(0)
    gradients, step = rng.standard_normal((20, 4)), rng.standard_normal(4)
    change = rng.standard_normal((4, 4)) * np.logspace(-3, 3, 4) @ rng.standard_normal((4, 4))
    length = np.linalg.norm(whitening(gradients @ change).steps(np.linalg.solve(change, step)))
    assert length == pytest.approx(np.linalg.norm(gradients @ step), rel=1e-6)


def test_equal_draws_are_merged_and_a_larger_sample_keeps_its_rows():
    inputs = [stats.bernoulli(0.25), stats.randint(0, 4)]
    source = Source(ct.CustomProblem(loss=lambda z, xi: xi[:, 0], sample=inputs, z0=[0]), 0)
    small, large = source.sample(8), source.sample(4096)
    rows = large.inputs(np.arange(len(large)))
    assert len(large) == len(np.unique(rows, axis=0)) == 8
    np.testing.assert_array_equal(small.inputs(np.arange(len(small))), rows[: len(small)])
    assert large.weights == pytest.approx(np.where(rows[:, 0], 0.25, 0.75) / 4)

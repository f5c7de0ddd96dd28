"""The parts of the recipe, against dense linear algebra and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_problems import onto_simplex
from scipy import stats
from scipy.linalg import eigvalsh
from scipy.optimize import LinearConstraint

import cvar_tutorial as ct
from cvar_tutorial.algorithms.recipe.hessian import measure_hessian
from cvar_tutorial.algorithms.recipe.preconditioner import Preconditioned, Preconditioner
from cvar_tutorial.algorithms.recipe.stopping import StoppingTest
from cvar_tutorial.algorithms.recipe.tail_loss import TailLoss
from cvar_tutorial.algorithms.sampling import PlainSampler, Setup
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.problems.inner_product import Metric

quick = settings(max_examples=20, deadline=None, derandomize=True)


def quadratic(H, **options):
    """z' H z / 2 + xi' z + 10, so that the loss's Hessian is H for every draw."""
    return ct.CustomProblem(
        loss=lambda z, xi: z @ H @ z / 2 + xi @ z + 10,
        gradient=lambda z, xi: z @ H + xi,
        sample=[stats.norm(0, 0.1)] * len(H),
        **{"z0": np.ones(len(H))} | options,
    )


def batch_at(problem, z, size=100, seed=0):
    sampler = PlainSampler(Setup(problem, 0.8, 1e-9, np.random.default_rng(seed), Budget()))
    sampler.estimate(z, size)
    return sampler.batch


@quick
@given(st.integers(0, 1000), st.integers(0, 8))
def test_a_preconditioner_multiplies_and_solves_as_its_matrix_does(seed, count):
    rng = np.random.default_rng(seed)
    diagonal, rows, v = rng.uniform(0.1, 5, 5), rng.standard_normal((count, 5)), rng.random((3, 5))
    H = Preconditioner(Metric.diagonal(diagonal), 0.3, rows)
    matrix = 0.3 * np.diag(diagonal) + rows.T @ rows
    np.testing.assert_allclose(H.times(v), v @ matrix, atol=1e-5)
    np.testing.assert_allclose(H.solve(H.times(v)), v, atol=1e-10)


@quick
@given(st.integers(0, 1000), st.booleans())
def test_the_projection_is_the_nearest_point_in_the_norm_of_h(seed, own):
    rng = np.random.default_rng(seed)
    rows, z = 10 * rng.standard_normal((3, 6)), rng.standard_normal(6)
    limits = dict(bounds=(0, None), constraints=LinearConstraint(np.ones(6), 1, 1))
    problem = quadratic(np.eye(6), **dict(project=onto_simplex) if own else limits)
    view = Preconditioned(problem, Preconditioner(Metric.diagonal(np.ones(6)), 1.0, rows))
    x = cp.Variable(6)
    distance = cp.sum_squares(x - z) + cp.sum_squares(rows @ (x - z))
    cp.Problem(cp.Minimize(distance), [x >= 0, cp.sum(x) == 1]).solve("CLARABEL")
    np.testing.assert_allclose(view.project(z), x.value, atol=2e-3)


@pytest.mark.parametrize("bounds", [None, (1, 2)])
@pytest.mark.parametrize("kind", ["few", "low rank", "units", "two clusters"])
def test_the_true_hessian_lies_between_the_two_measured_ones(kind, bounds):
    rng = np.random.default_rng(0)
    n = 6 if kind == "few" else 150
    rows = rng.standard_normal((4, n))
    H = np.eye(n) + 100 * rows.T @ rows
    if kind == "units":
        H = np.diag(10 ** rng.uniform(-5, 5, n))
    if kind == "two clusters":
        H = np.diag(np.repeat([1.0, 5], n // 2))
    problem = quadratic(H, bounds=bounds)
    tail = TailLoss(problem, batch_at(problem, problem.z0), 12, Budget())
    found = measure_hessian(tail, rng, None)
    assert found.complete and not found.concave and found.uncertainty < 10
    assert eigvalsh(H, found.lower.times(np.eye(n))).min() > 0.5
    assert eigvalsh(H, found.upper.times(np.eye(n))).max() < 2


@pytest.mark.parametrize("n", [4, 40])
def test_flat_and_concave_directions_are_reported(n):
    for last, concave in [(0.0, False), (-1.0, True)]:
        problem = quadratic(np.diag(np.r_[np.ones(n - 1), last]))
        tail = TailLoss(problem, batch_at(problem, problem.z0), 12, Budget())
        found = measure_hessian(tail, np.random.default_rng(0), None)
        assert not found.complete and found.concave == concave


@quick
@given(st.integers(0, 1000), st.floats(0.01, 3))
def test_the_gap_of_any_controls_covers_the_true_gap_of_their_mean(seed, distance):
    """The CVaR is |z|^2 / 2 + c |z| + 10, which is least at the tip of a cone."""
    rng = np.random.default_rng(seed)
    problem = quadratic(np.eye(3))
    H = Preconditioner(Metric.diagonal(np.ones(3)), 1.0, np.empty((0, 3)))
    test = StoppingTest()
    z = distance * rng.standard_normal(3)
    for k, sign in enumerate([1, rng.choice([-1, 1])]):
        test.add(batch_at(problem, sign * z, 2000, seed + k), H)
    gap = test.gap(Preconditioned(problem, H), 0)
    c = 0.1 * stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2
    true_gap = gap.z @ gap.z / 2 + c * np.linalg.norm(gap.z)
    at_controls = z @ z / 2 + c * np.linalg.norm(z)
    assert true_gap <= gap.gap < 2.5 * at_controls + 2 * c**2
    assert gap.cvar - gap.gap <= 10.01  # the bound on the least CVaR holds too

"""The L1 term of a problem."""

import numpy as np
import pytest
from scipy import sparse, stats

import cvar_tutorial as ct

XI = np.array([[1.0, 2.0, 3.0], [0.0, -1.0, 4.0]])
Z = np.array([2.0, -1.0, 0.5])


def depot(n=3, **options):
    parts = dict(
        loss=lambda z, xi: np.sum((z - xi) ** 2, axis=1) / 2,
        gradient=lambda z, xi: z - xi,
        sample=[stats.norm()] * n,
        z0=np.zeros(n),
    )
    return ct.CustomProblem(**parts | options)


@pytest.mark.parametrize(
    ("l1", "value", "derivatives"),
    [
        (2, 7, [2, -2, 2]),
        ([1, 0, 4], 4, [1, 0, 4]),
        ((1, 0, 4), 4, [1, 0, 4]),
        ((2, 1), 7, [2, -2, -2]),
        (([1, 2, 3], [2, 0, 0]), 3.5, [0, -2, 3]),
    ],
)
def test_losses_and_gradients_include_the_term(l1, value, derivatives):
    plain, problem = depot(), depot(l1=l1)
    assert problem.losses(Z, XI) == pytest.approx(plain.losses(Z, XI) + value)
    assert problem.gradients(Z, XI) == pytest.approx(Z - XI + derivatives)


@pytest.mark.parametrize("pair", [False, True])
def test_an_evaluation_leaves_the_term_out(pair):
    plain = depot()
    functions = dict(loss=lambda z, xi: (plain.losses(z, xi), z - xi), gradient=True)
    evaluation = depot(l1=5, **(functions if pair else {})).evaluate(Z, XI, eager=True)
    assert evaluation.losses == pytest.approx(plain.losses(Z, XI))
    assert evaluation.gradients(np.ones(2, bool)) == pytest.approx(Z - XI)


@pytest.mark.parametrize("n", [3, 400])
def test_the_subgradient_is_in_the_inner_product_of_the_problem(n):
    mass = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n))
    problem = depot(n, l1=0.5, inner=mass, gradient=lambda z, xi: 0 * xi)
    z = np.cos(np.arange(n))
    assert mass @ problem.gradients(z, np.zeros((1, n)))[0] == pytest.approx(0.5 * np.sign(z))


@pytest.mark.parametrize("z", [np.zeros(3), Z])
def test_a_large_term_neither_hides_a_wrong_gradient_nor_spoils_a_right_one(z):
    assert ct.check_gradient(depot(l1=1e6), z) < 1e-6
    assert ct.check_gradient(depot(l1=1e6, gradient=lambda z, xi: (z - xi) / 2), z) > 0.4


@pytest.mark.parametrize(
    ("n", "l1", "words"),
    [
        (3, -1, "must not be negative"),
        (3, [1, np.nan, 1], "weights of l1 contains NaN"),
        (3, np.ones(4), "each of the 3 controls"),
        (3, (1, np.ones(4)), "centre of l1.*each of the 3 controls"),
        (3, (1, None), "centre of l1 must be a number or a vector"),
        (3, True, "number or a vector"),
        (3, [0.1, np.ones(3)], "round brackets"),
        (2, (0.1, 0.2), "two meanings"),
    ],
)
def test_a_bad_term_gets_an_error_that_names_the_cause(n, l1, words):
    with pytest.raises(ValueError, match=words):
        depot(n, l1=l1)

"""What chapter 03 says and no cell of it prints, and the advice of its checks."""

import pytest
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.figures import plate
from cvar_tutorial.course.results.variances import LEVELS, tabulated


def test_risk_aversion_costs_in_the_mean_and_pays_in_the_tail():
    rule = plate.quadrature("kappa2")
    best = tabulated("kappa2", "optimum", 1e-4)["z"][LEVELS.index(0.95)]
    none, neutral, averse = map(rule.losses, (rule.problem.z0, rule.mean_optimum(), best))
    assert rule.weights @ averse > rule.weights @ none > rule.weights @ neutral
    assert ct.cvar(averse, 0.95, rule.weights) < 0.75 * ct.cvar(neutral, 0.95, rule.weights)


@pytest.mark.parametrize(("kappa", "low", "high"), [("kappa1", 1.05, 1.15), ("kappa2", 1e4, 1e6)])
def test_the_range_of_the_loss(kappa, low, high):
    problem = plate.quadrature(kappa).problem
    losses = problem.losses(problem.z0, [[0, 0], [0, 1], [1, 0], [1, 1]])
    assert low < losses.max() / losses.min() < high


@pytest.mark.parametrize(
    ("old", "new", "words", "other_words"),
    [("A.T, y**3", "A, y**3", "transpose", "load"), ("A.T, y**3", "A.T, y", "load", "transpose")],
)
def test_a_wrong_adjoint_gets_only_the_advice_that_fits(old, new, words, other_words):
    verdict = verdict_after_change("3.4", old, new)
    assert words in verdict and other_words not in verdict


ADJOINT = "return B.T @ adjoint"


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("3.3", "return A[", "from scipy import sparse; return sparse.csr_array(A)[", "✓"),
        (
            "3.3",
            "return A[1:-1, 1:-1]",
            "from scipy import sparse; return sparse.coo_matrix(A)",
            "leave out",
        ),
        ("3.4", ADJOINT, "return adjoint.dot(B)", "✓"),
        ("3.4", "np.linalg.solve(A.T,", "__import__('scipy').linalg.solve(A.T,", "✓"),
        ("3.4", "np.linalg.solve(A.T, y**3)", "np.linalg.inv(A).T @ y**3", "took 6 solves"),
        ("3.4", ADJOINT, "return [np.linalg.solve(A, b) @ y**3 for b in B.T]", "took 5 solves"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

"""What chapter 05 says without printing it, and the verdicts of its checks."""

import numpy as np
import pytest
from exercise_helpers import FOUND, verdict_after_change

from cvar_tutorial.course.figures import variance
from cvar_tutorial.course.figures.plate import quadrature
from cvar_tutorial.course.results.variances import LEVELS, tabulated


def entry(kappa, place, beta, eps=1e-4):
    row = {name: v[LEVELS.index(beta)] for name, v in tabulated(kappa, place, eps).items()}
    V = row["variance_plain"]
    return row | dict(V=V, ratio=V / row["variance_risk_neutral"])


@pytest.mark.parametrize(("beta", "V", "M"), [(0.9, 19, 76), (0.99, 198, 794)])
def test_the_numbers_of_the_main_explorer(beta, V, M):
    titles = [ax.get_title() for ax in variance.simple_law(beta=beta).axes]
    assert titles[1:] == [f"variance: V = {V}", f"sample size: M = {M}"]


def test_a_narrow_window_follows_the_law_and_a_wide_one_lies_below_it():
    for ax in variance.simple_law().axes[1:]:
        exact, law = (line.get_ydata() for line in ax.lines[:2])
        np.testing.assert_allclose(exact, law, rtol=0.01)
    exact, law = (line.get_ydata() for line in variance.simple_law(eps=3.0).axes[1].lines[:2])
    assert (exact < 0.7 * law).all()


def test_the_tail_gradients_change_with_the_level_for_kappa2_only():
    low, high = (entry("kappa2", "z = 0", beta) for beta in (0.9, 0.99))
    assert high["V"] / low["V"] == pytest.approx(100, rel=0.05)
    mean_squares = high["first_term"] * 0.01, low["first_term"] * 0.1
    assert mean_squares[0] / mean_squares[1] == pytest.approx(10, rel=0.05)
    low, high = (entry("kappa1", "z = 0", beta, 1e-6) for beta in (0.9, 0.99))
    assert high["V"] / low["V"] == pytest.approx(11, rel=0.02)


def test_the_variance_is_far_above_the_risk_neutral_one():
    assert entry("kappa1", "z = 0", 0.9, 1e-6)["ratio"] > 2000
    assert entry("kappa2", "z = 0", 0.9, 1e-6)["ratio"] > 100


def test_the_manuals_comparison_with_the_risk_neutral_variance():
    assert entry("kappa1", "z = 0", 0.95)["ratio"] == pytest.approx(10_000, rel=0.15)
    assert entry("kappa2", "z = 0", 0.95)["ratio"] == pytest.approx(400, rel=0.02)
    assert entry("kappa1", "optimum", 0.95)["ratio"] < 1
    assert 200 < entry("kappa2", "optimum", 0.95)["ratio"] < 1000


def test_the_losses_of_kappa1_lie_close_together():
    rule = quadrature("kappa1")
    losses = rule.losses(rule.problem.z0)
    assert np.ptp(losses) == pytest.approx(0.002, rel=0.2)
    assert losses.max() - entry("kappa1", "z = 0", 0.99, 1e-6)["threshold"] < 1e-4
    wide = entry("kappa1", "z = 0", 0.99)
    assert wide["V"] < 0.7 * (wide["first_term"] - wide["second_term"])


def test_equal_gradients_need_396_samples():
    assert FOUND["5.2"].solution(0.99, 0.5) == pytest.approx(396)


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("5.1", " - mean @ mean", "", "second part"),
        (
            "5.2",
            "beta / ((1 - beta) * theta**2)",
            "round(beta / (1 - beta) / theta**2)",
            "not round",
        ),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

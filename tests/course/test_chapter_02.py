"""What chapter 02 says without printing it, and the verdicts of its checks."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

import cvar_tutorial as ct
from cvar_tutorial.course.figures import tails

BOTH_BOUNDS = "max(32 * (1 - beta) * tolerance / 3, 2 * tolerance)"


def test_the_bias_of_a_smooth_distribution_is_quadratic():
    bell = tails.SHAPES["bell"]
    wide, narrow = (ct.smoothed_cvar(bell, 0.9, eps) - ct.cvar(bell, 0.9) for eps in (0.2, 0.1))
    assert wide / narrow == pytest.approx(4, rel=0.02)


def test_a_constant_loss_has_the_largest_bias_and_both_bounds_hold():
    rng = np.random.default_rng(0)
    for _ in range(200):
        beta = 1 - 10 ** rng.uniform(-3, -0.05)
        eps = 10 ** rng.uniform(-1, 1)
        losses = rng.exponential(size=rng.integers(1, 30)).round(1)
        bias = ct.smoothed_cvar(losses, beta, eps) - ct.cvar(losses, beta)
        largest = ct.smoothed_cvar([0.0], beta, eps)
        assert -1e-9 <= bias <= largest + 1e-9
        assert largest <= min(3 * eps / (32 * (1 - beta)), eps / 2)


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("2.1", "np.clip(x / eps + 0.5, 0, 1)", "min(max(x / eps + 0.5, 0), 1)", "np.where"),
        ("2.1", "u = ", "u = 0 if x < -eps / 2 else ", "np.where"),
        ("2.2", BOTH_BOUNDS, "32 * (1 - beta) * tolerance / 3", "✓"),
        ("2.2", BOTH_BOUNDS, "2 * tolerance", "✓"),
        ("2.2", BOTH_BOUNDS, "tolerance / ct.smoothed_cvar([0.0], beta, 1.0)", "✓"),
        ("2.2", BOTH_BOUNDS, "3 * tolerance", "above the tolerance"),
        ("2.2", BOTH_BOUNDS, "tolerance / 2", "allow a larger one"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

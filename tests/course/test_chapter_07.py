"""What chapter 07 says without printing it, and the verdicts of its checks."""

import numpy as np
import pytest
from exercise_helpers import verdict_after_change

from cvar_tutorial.course.figures import biasing


def densities(**settings):
    """The inputs of the risk region, the grid, rho and the biasing density, as they are drawn."""
    loss_ax, density_ax = biasing.certified_density(**settings).axes
    original, biased = density_ax.lines
    return loss_ax.lines[1].get_xdata(), *original.get_data(), biased.get_ydata()


@pytest.mark.parametrize(("beta", "eps"), [(0.95, 1e-4), (0.99, 1e-4), (0.8, 1e-2)])
@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_the_biasing_density_is_a_density_and_covers_the_risk_region(size, beta, eps):
    at_risk, xi, rho, biased = densities(size=size, beta=beta, eps=eps)
    assert biased.sum() * (xi[1] - xi[0]) == pytest.approx(1, rel=1e-4)
    assert len(at_risk) and (biased[np.isin(xi, at_risk)] > 0).all()
    ratios = rho[biased > 0] / biased[biased > 0]
    assert ratios == pytest.approx(ratios[0])
    if size == 1:
        assert ratios[0] == pytest.approx(1)
    if size == 6 and eps == 1e-4:
        assert ratios[0] == pytest.approx(1 - beta, rel=0.05)


def test_six_functions_nearly_find_the_region_and_the_curves_fill_their_axes(kappa):
    left, right = biasing.deflation(kappa=kappa).axes
    w, risk_region = (line.get_ydata() for line in left.lines[:2])
    assert w[0] > 0.9 and w[5] < 1.15 * risk_region[0]
    plain, biased = (line.get_ydata() for line in right.lines[:2])
    gain_over_w = plain[0] / biased[5] * w[5]
    assert gain_over_w > 2 if kappa == "kappa1" else gain_over_w == pytest.approx(1, rel=0.1)
    low, high = right.get_ylim()
    assert biased.min() / 2 < low < biased.min() and plain[0] < high < 2 * plain[0]


@pytest.mark.parametrize(
    ("number", "old", "new", "words"),
    [
        ("7.1", "w * slopes @ gradients / (", "slopes @ gradients / slopes.sum()  # ", "✓"),
        ("7.1", "len(slopes)", "np.sum(slopes > 0)", "including those"),
        ("7.2", ">=", ">", "loses the atom"),
        ("7.2", "ct.value_at_risk", "np.quantile", "interpolates"),
        ("7.2", "return approx + bound", "return approx", "as high as"),
        ("7.3", "return approx - bound", "return approx", "as low as"),
    ],
)
def test_a_small_change_to_a_solution_gets_its_own_verdict(number, old, new, words):
    assert words in verdict_after_change(number, old, new)

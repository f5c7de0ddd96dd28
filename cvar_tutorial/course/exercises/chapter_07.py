"""The answer keys of chapter 07."""

import numpy as np

from ...checks import Array
from ...risk import value_at_risk
from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1
_SLOPES = np.array([0, 1, 1, 0.5, 0, 1])
_APPROX = np.arange(10.0)
_BOUND = np.array([0, 0, 5, 0, 4.5, 0.5, 0.2, 2, 0.5, 0.5])
_EXACT = np.array([1.0, 2, 3, 10]), np.zeros(4)
_POOLS = [(_APPROX, _BOUND, 0.8), (_APPROX, _BOUND, 0.6), (*_EXACT, 0.6), (*_EXACT, 0.7)]


def _sure(approx: Array, bound: Array, beta: float) -> Array:
    """Try each draw's worst case: it at the foot of its bar, and all the others at the top."""
    worst_cases = approx + bound - 2 * np.diag(bound)
    return np.array([f[j] > value_at_risk(f, beta) for j, f in enumerate(worst_cases)])


EXERCISES = {
    "7.1": Exercise(
        lambda slopes, gradients, w, beta: slopes @ gradients / slopes.sum(),
        [(_SLOPES, _ROWS, (1 - beta) / _SLOPES.mean(), beta) for beta in (0.9, 0.5)],
        "Average w g′ ∇f / (1 − beta) over all the accepted samples.",
        {
            "The weight w is missing.": (lambda s, g, w, beta: s @ g / (6 * (1 - beta))),
            "The weight is ρ over the biasing density, which is w and not 1/w.": (
                lambda s, g, w, beta: s @ g / (6 * (1 - beta) * w)
            ),
        },
    ),
    "7.2": Exercise(
        lambda approx, bound, beta: approx + bound >= value_at_risk(approx - bound, beta),
        _POOLS,
        "Compare each draw's highest possible loss with the lowest possible VaR.",
        {
            "That is (14), which ignores the error bound.": (
                lambda approx, _, beta: approx >= value_at_risk(approx, beta)
            ),
            "The threshold is uncertain too: take the VaR of approx − bound.": (
                lambda approx, bound, beta: approx + bound >= value_at_risk(approx, beta)
            ),
            "A strict > loses the atom at VaR, and part of that atom is in the tail.": (
                lambda approx, bound, beta: approx + bound > value_at_risk(approx - bound, beta)
            ),
            "np.quantile interpolates, and can land above the atom at VaR. Use ct.value_at_risk.": (
                lambda approx, bound, beta: approx + bound >= np.quantile(approx - bound, beta)
            ),
        },
    ),
    "7.3": Exercise(
        _sure,
        [(_APPROX, _BOUND, 0.4), *_POOLS],
        "Mirror (15): give each draw its lowest loss, and the pool its highest threshold.",
        {
            "The other draws may be higher than they look, which raises VaR.": (
                lambda approx, bound, beta: approx - bound > value_at_risk(approx, beta)
            ),
            "A draw that only equals VaR is not above it.": (
                lambda approx, bound, beta: approx - bound >= value_at_risk(approx + bound, beta)
            ),
        },
    ),
}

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
    """Try each draw's worst case: its own loss is lowest, and all the others are highest."""
    worst_cases = approx + bound - 2 * np.diag(bound)
    return np.array([f[j] > value_at_risk(f, beta) for j, f in enumerate(worst_cases)])


EXERCISES = {
    "7.1": Exercise(
        lambda slopes, gradients, w, beta: slopes @ gradients / slopes.sum(),
        [(_SLOPES, _ROWS, (1 - beta) / _SLOPES.mean(), beta) for beta in (0.9, 0.5)],
        "Average w g′ ∇f / (1 − beta) over all the accepted samples.",
        {
            "The weight w is missing.": (lambda s, g, w, beta: s @ g / (len(s) * (1 - beta))),
            "Divide by the number of all accepted samples, including those with g′ = 0.": (
                lambda s, g, w, beta: w * s @ g / (np.count_nonzero(s) * (1 - beta))
            ),
            "The division by 1 − beta is missing.": lambda s, g, w, beta: w * s @ g / len(s),
            "The likelihood ratio is ρ divided by the biasing density. That is w, not 1/w.": (
                lambda s, g, w, beta: s @ g / (len(s) * (1 - beta) * w)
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
            "A draw's true loss can be as high as approx + bound. Compare that with VaR.": (
                lambda approx, bound, beta: approx >= value_at_risk(approx - bound, beta)
            ),
            "That is the highest possible VaR. Use the lowest: the VaR of approx − bound.": (
                lambda approx, bound, beta: approx + bound >= value_at_risk(approx + bound, beta)
            ),
            "A strict > loses the atom at VaR, and part of that atom is in the tail.": (
                lambda approx, bound, beta: approx + bound > value_at_risk(approx - bound, beta)
            ),
            "np.quantile interpolates, and can lie above the atom at VaR. Use ct.value_at_risk.": (
                lambda approx, bound, beta: approx + bound >= np.quantile(approx - bound, beta)
            ),
        },
    ),
    "7.3": Exercise(
        _sure,
        [(_APPROX, _BOUND, 0.4), *_POOLS],
        "Compare each draw's lowest possible loss with the highest possible VaR.",
        {
            "The other losses may be higher than approx, which raises VaR.": (
                lambda approx, bound, beta: approx - bound > value_at_risk(approx, beta)
            ),
            "A draw's true loss can be as low as approx − bound. Compare that with VaR.": (
                lambda approx, bound, beta: approx > value_at_risk(approx + bound, beta)
            ),
            "A draw that only equals VaR is not above it.": (
                lambda approx, bound, beta: approx - bound >= value_at_risk(approx + bound, beta)
            ),
        },
    ),
}

"""The answer keys of the exercises that only earlier editions of the chapters pose."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from ...checks import Array
from ..exercises.checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1
_HESSIANS = np.array([np.eye(2) + np.outer(row, row) for row in _ROWS[::-1]])


def _decrease(partial_derivatives: Array, hessians: Array) -> float:
    mean = partial_derivatives.mean(axis=0)
    return float(mean @ np.linalg.solve(hessians.mean(axis=0), mean) / 2)


def _highest_level(mean: float, variance: float, size: int, theta: float) -> float:
    def required_size(beta: float) -> float:
        return (variance + beta * mean**2) / (1 - beta) / (theta * mean) ** 2

    return brentq(lambda beta: required_size(beta) - size, -1, 1 - 1e-12)


def _exponential_variance(beta: float, shifted: bool) -> float:
    t = -np.log(1 - beta)
    m = t * shifted
    mean, square = (
        quad(lambda x, k: ((x - m) / (1 - beta)) ** k * np.exp(-x), t, np.inf, (k,))[0]
        for k in (1, 2)
    )
    return square - mean**2


EXERCISES = {
    "4.4": Exercise(
        _decrease,
        [(_ROWS, _HESSIANS), (_ROWS[:2], _HESSIANS[:2])],
        "The mean of quadratic functions is quadratic. Find its minimiser, then its value there.",
        {
            "The quadratic part takes back half of the linear part's decrease.": (
                lambda rows, hessians: 2 * _decrease(rows, hessians)
            ),
            "Return the decrease as a positive number.": (
                lambda rows, hessians: -_decrease(rows, hessians)
            ),
            "All the draws share one control: average first, and then minimise.": (
                lambda rows, hessians: np.mean(
                    [_decrease(rows[[j]], hessians[[j]]) for j in range(len(rows))]
                )
            ),
        },
    ),
    "5.3": Exercise(
        lambda beta: np.array([_exponential_variance(beta, shifted) for shifted in (False, True)]),
        [(0.9,), (0.5,)],
        "In the tail, ξ is m plus a fresh exponential, whose mean is 1 and mean square 2.",
        {
            "The two differ: the real terms have m, the gradient at the edge, taken off.": (
                lambda beta: np.full(2, _exponential_variance(beta, False))
            ),
            "The real terms still have zeros among them, so 1 − beta does not drop out.": (
                lambda beta: np.array([_exponential_variance(beta, False), 1])
            ),
        },
    ),
    "5.4": Exercise(
        _highest_level,
        [(1.0, 1.0, 100, 0.5), (-2.0, 3.0, 50, 0.8), (0.5, 4.0, 2000, 0.3)],
        "Set V from (11) equal to size × theta² × mean², and solve for 1 − beta.",
        {
            "That is the probability of the tail. Return beta.": (
                lambda mean, variance, size, theta: 1 - _highest_level(mean, variance, size, theta)
            ),
            "The mean square in the tail is the variance plus the squared mean.": (
                lambda mean, variance, size, theta: 1 - variance / mean**2 / (size * theta**2 + 1)
            ),
            "The second part of (11) is missing.": (
                lambda mean, variance, size, theta: 1 - (variance / mean**2 + 1) / size / theta**2
            ),
            "The norm test has theta squared.": (
                lambda mean, variance, size, theta: _highest_level(mean, variance, size, theta**0.5)
            ),
        },
    ),
}

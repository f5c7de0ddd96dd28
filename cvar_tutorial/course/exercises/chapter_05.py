"""The answer keys of chapter 05."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from ...checks import Array
from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1


def _variance_with_zeros(tail_gradients: Array, beta: float) -> float:
    """Formula (11) by another method: append the zero rows of the samples outside the tail."""
    count, length = tail_gradients.shape
    zeros = np.zeros((round(count * beta / (1 - beta)), length))
    return np.vstack([tail_gradients / (1 - beta), zeros]).var(axis=0).sum()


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
    "5.1": Exercise(
        _variance_with_zeros,
        [(_ROWS, 0.9), (_ROWS, 0.5)],
        "Divide the mean squared norm by 1 − beta, and subtract the squared norm of the mean.",
        {
            "That is the variance within the tail, without the other samples' zeros.": (
                lambda g, beta: g.var(axis=0).sum()
            ),
            "Only the first part of (11) is divided by 1 − beta.": (
                lambda g, beta: g.var(axis=0).sum() / (1 - beta)
            ),
            "The second part of (11) is missing.": (
                lambda g, beta: np.sum(g**2) / len(g) / (1 - beta)
            ),
            "A squared norm is the sum over the entries of a row, not their mean.": (
                lambda g, beta: _variance_with_zeros(g, beta) / g.shape[1]
            ),
        },
    ),
    "5.2": Exercise(
        lambda beta, theta: (1 / (1 - beta) - 1) / theta**2,
        [(0.99, 0.45), (0.6, 0.3)],
        "With one gradient a, V = |a|² / (1 − beta) − |a|², and M = V / (theta² |a|²).",
        {
            "The second part of (11) is missing.": lambda beta, theta: 1 / (1 - beta) / theta**2,
            "The norm test has theta squared.": lambda beta, theta: beta / (1 - beta) / theta,
            "That is V divided by |a|². Divide by theta² too.": lambda beta, _: beta / (1 - beta),
            "Do not round the result.": lambda beta, theta: np.ceil(beta / (1 - beta) / theta**2),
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
    # Only the released editions of chapter 05 pose this one.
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
}

"""The answer keys of chapter 05."""

import numpy as np

from ...checks import Array
from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1


def _variance_with_zeros(tail_gradients: Array, beta: float) -> float:
    """Formula (11) by another method: append the zero rows of the samples outside the tail."""
    count, length = tail_gradients.shape
    zeros = np.zeros((round(count * beta / (1 - beta)), length))
    return np.vstack([tail_gradients / (1 - beta), zeros]).var(axis=0).sum()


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
}

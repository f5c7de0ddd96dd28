"""The answer keys of chapter 05."""

import numpy as np
from scipy.integrate import quad

from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1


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
        lambda g, beta: (
            np.vstack([g / (1 - beta), np.zeros((round(6 * beta / (1 - beta)), 2))])
            .var(axis=0)
            .sum()
        ),
        [(_ROWS, 0.9), (_ROWS, 0.5)],
        "Take the mean squared norm over 1 − beta, minus the squared norm of the mean.",
        {
            "That is the variance within the tail, without the other samples' zeros.": (
                lambda g, beta: g.var(axis=0).sum()
            ),
            "Only the first term is divided by 1 − beta.": (
                lambda g, beta: g.var(axis=0).sum() / (1 - beta)
            ),
        },
    ),
    "5.2": Exercise(
        lambda beta, theta: (1 / (1 - beta) - 1) / theta**2,
        [(0.99, 0.5), (0.5, 0.2)],
        "With one gradient a, (11) is |a|² / (1 − beta) − |a|², and the signal is |a|².",
        {
            "The second term of (11) is missing.": lambda beta, theta: 1 / (1 - beta) / theta**2,
            "The norm test has theta squared.": lambda beta, theta: beta / (1 - beta) / theta,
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
}

"""The answer keys of chapter 09."""

import numpy as np

from ...checks import Array
from .checking import Exercise

_GRADIENTS = np.random.default_rng(0).standard_normal((8, 3)) + 1
_EDGE = np.array([0, 2, 0.5, 0, 0, 1, 3, 0])


def _extremes(edge: Array, gradients: Array, beta: float) -> Array:
    """From the Hessian of F in (z, t), with t eliminated."""
    rows = np.column_stack([gradients, -np.ones(len(edge))])
    H = rows.T * edge @ rows / (len(edge) * (1 - beta))
    return (
        1 + np.linalg.eigvalsh(H[:-1, :-1] - np.outer(H[-1, :-1], H[-1, :-1]) / H[-1, -1])[[0, -1]]
    )


def _uncentred(edge: Array, gradients: Array, beta: float) -> Array:
    return _extremes(np.tile(edge, 2), np.vstack([gradients, -gradients]), beta)


EXERCISES = {
    "9.1": Exercise(
        lambda mu, big: np.array([2, big - mu]) / (big + mu),
        [(1.0, 4.0), (0.1, 2.0)],
        "At the best step the two branches meet: 1 − step mu = step L − 1.",
        {"1/L is safe, but not the best.": lambda mu, big: np.array([1 / big, 1 - mu / big])},
    ),
    "9.2": Exercise(
        lambda beta, size: np.sqrt(beta / ((1 - beta) * size)),
        [(0.9, 1000), (0.99, 1000)],
        "The count of hits is binomial with success probability 1 − beta.",
        {
            "That is the absolute error. Divide by the true value, 1 − beta.": (
                lambda beta, size: np.sqrt(beta * (1 - beta) / size)
            )
        },
    ),
    "9.3": Exercise(
        _extremes,
        [(_EDGE, _GRADIENTS, 0.9), (_EDGE[:7], _GRADIENTS[:7, :2], 0.5)],
        "Write the second term of (19) as u @ H @ u, and take the eigenvalues of H.",
        {
            "The threshold moves too: take m off every gradient.": _uncentred,
            "The losses' own curvature, 1, is missing.": lambda *case: _extremes(*case) - 1,
        },
    ),
}

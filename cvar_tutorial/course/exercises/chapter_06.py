"""The answer keys of chapter 06."""

import numpy as np
from scipy.linalg import eigh

from ...checks import Array
from ..examples.fin import fin
from .checking import Answer, Behaviour, Exercise, numbers, require

_SNAPSHOTS = np.random.default_rng(0).standard_normal((8, 4))[3:]


def _leftover(snapshots: Array, size: int) -> Array:
    return np.linalg.svd(snapshots, compute_uv=False)[size:]


def _holds_and_is_sharp(state_bound: Answer) -> None:
    model = fin(6)
    rng = np.random.default_rng(0)
    typical = np.array([1.0, 30, 0.2])
    worst = eigh(model.C, np.tensordot(typical, model.terms, 1))[1][:, -1]
    trials = [(typical * np.exp(rng.standard_normal(3)), rng.standard_normal(6)) for _ in range(30)]
    trials += [(typical * np.roll([0.01, 1, 1], i), worst) for i in range(3)]
    for coefficients, error in [*trials, (typical / 2, worst)]:
        q = np.tensordot(coefficients, model.terms, 1) @ error
        bound = numbers(state_bound(model.terms, coefficients, typical, model.C, q), ())
        ratio = bound / np.sqrt(error @ model.C @ error)
        require(
            ratio > 1 - 1e-9,
            f"It does not hold: it was {ratio:.3g} times one true error. Divide by the smallest "
            "ratio of a coefficient to its typical value, and use one K for the dual norm and γ.",
        )
    require(
        ratio < 1.01,
        f"It holds, but is {ratio:.3g} times the worst error when each coefficient is half of its "
        "typical value. There it can be exact: let K be the matrix of the typical coefficients.",
    )


def _delta(terms: Array, least: float, typical: Array, C: Array, q: Array) -> float:
    K = np.tensordot(typical, terms, 1)
    return np.sqrt(eigh(C, K)[0][-1] * q @ np.linalg.solve(K, q)) / least


EXERCISES = {
    "6.1": Exercise(
        lambda snapshots, size: np.linalg.norm(_leftover(snapshots, size)),
        [(_SNAPSHOTS, 1), (_SNAPSHOTS, 2)],
        "Put the first `size` modes in the columns of a basis. They are orthonormal, so the best "
        "approximation of a snapshot y is basis @ (basis.T @ y).",
        {
            "That is the squared error.": lambda s, size: np.sum(_leftover(s, size) ** 2),
            "That is only the first neglected mode.": lambda s, size: _leftover(s, size)[0],
        },
    ),
    "6.2": Exercise(
        lambda norm, delta: (norm + delta) ** 2 / 2 - norm**2 / 2,
        [(2.0, 0.1), (0.0, 0.3)],
        "The true state's norm is at most norm + delta. How much larger can its loss be?",
        {"That is the first-order part, and claims no error at norm = 0.": lambda n, d: n * d},
    ),
    "6.3": Behaviour(
        _holds_and_is_sharp,
        "Repeat steps 1 and 2 with K = the sum of typical[i] * terms[i].",
        {
            "does not hold": lambda A, k, typical, C, q: _delta(A, max(k / typical), typical, C, q),
            "It holds, but": lambda A, k, typical, C, q: _delta(A, min(k), np.ones(3), C, q),
        },
    ),
}

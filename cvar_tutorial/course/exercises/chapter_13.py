"""The answer keys of chapter 13."""

import numpy as np
from scipy.linalg import eigh

from ...checks import Array
from .checking import Answer, Behaviour, Exercise, numbers, require

_rng = np.random.default_rng(13)
_ROOTS = _rng.standard_normal((3, 4, 6))
_K, *_OTHERS = _ROOTS @ _ROOTS.transpose(0, 2, 1)
_STATE, _SENSOR = _rng.random((2, 4))


def _dual(matrix: Array, vector: Array) -> float:
    return float(np.sqrt(vector @ np.linalg.solve(matrix, vector)))


def _shed(banks: list[Array], cooling: Array, state: Array) -> Array:
    return cooling * np.array([(bank @ state).sum() for bank in banks])


def _ranges(terms: list[Array]) -> Array:
    """The least and the greatest eigenvalue of each later term against the first."""
    return np.array([eigh(term, terms[0], eigvals_only=True)[[0, -1]] for term in terms[1:]])


def _coercivity_trial(answer: Answer) -> None:
    terms = [3 * _K, *(other - _K for other in _OTHERS)]
    xi = np.vstack([np.eye(2), -np.eye(2), np.random.default_rng(0).uniform(-1, 1, (20, 2))]) / 20
    got = numbers(answer([term.copy() for term in terms], xi), (len(xi),))
    best = [eigh(terms[0] + np.tensordot(x, terms[1:], 1), terms[0])[0][0] for x in xi]
    j = np.argmax(got - best)
    require(
        got[j] <= best[j] + 1e-9,
        f"It is not a lower bound: at xi = {xi[j].round(3)} you give {got[j]:.4f}, but the most "
        f"that holds is {best[j]:.4f}. Which end of a term's range is the worst if xi is negative?",
    )
    easy = 1 + (xi[:, :, None] * _ranges(terms)).min(axis=2).sum(axis=1)
    require(got >= easy - 1e-9, "It holds, but is needlessly small. Use both ends of each range.")


EXERCISES = {
    "13.1": Exercise(
        _shed,
        [(_OTHERS, np.array([90.0, 45.0]), _STATE)],
        "Take v = 1 in the weak form: the integral of y over a bank is the sum of bank @ state.",
        {
            "That is the integral of y. Multiply by the cooling.": lambda b, _, y: _shed(
                b, np.ones(2), y
            ),
            "That integrates y squared.": lambda banks, k, y: k * [y @ b @ y for b in banks],
        },
    ),
    "13.2": Exercise(
        lambda K, sensor, residual, a: _dual(K, sensor) * _dual(K, residual) / a,
        [(_K, _SENSOR, _STATE, 0.3), (_OTHERS[0], _STATE, -_SENSOR, 2.0)],
        "Bound the error in the norm of K, then ask how much the sensor reads per unit of it.",
        {
            "The sensor needs its dual norm, like the residual.": lambda K, s, q, a: (
                np.sqrt(s @ K @ s) * _dual(K, q) / a
            ),
            "A(xi) may be weaker than K: use a.": lambda K, s, q, a: _dual(K, s) * _dual(K, q),
        },
    ),
    "13.3": Behaviour(
        _coercivity_trial,
        "scipy.linalg.eigh(term, terms[0], eigvals_only=True) gives a term's range.",
        {
            "not a lower bound": lambda terms, xi: 1 + xi @ _ranges(terms)[:, 0],
            "needlessly small": lambda terms, xi: 1 - abs(xi) @ abs(_ranges(terms)).max(axis=1),
        },
    ),
}

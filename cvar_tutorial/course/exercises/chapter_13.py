"""The answer keys of chapter 13."""

import numpy as np
from scipy.linalg import eigh

from ...checks import Array
from .checking import Answer, Behaviour, Exercise, numbers, require

ROUNDOFF = 1e-9

_rng = np.random.default_rng(13)
_ROOTS = _rng.standard_normal((3, 4, 6))
_K, *_OTHERS = _ROOTS @ _ROOTS.transpose(0, 2, 1)
_STATE, _SENSOR = _rng.random((2, 4))

#: K, a vector s, a residual q and the coercivity constant. For parallel s and q no bound is loose.
_BOUND_CASES = [
    (_K, _SENSOR, _STATE, 0.3),
    (_OTHERS[0], _STATE, -_SENSOR, 2.0),
    (_K / 50, _SENSOR, 3 * _SENSOR, 0.5),
    (_OTHERS[1], _SENSOR * [1, -1, 1, -1], _STATE / 100, 1.0),
]


def _dual(matrix: Array, vector: Array) -> float:
    return float(np.sqrt(vector @ np.linalg.solve(matrix, vector)))


def _shed(banks: list[Array], cooling: Array, state: Array) -> Array:
    return cooling * np.array([(bank @ state).sum() for bank in banks])


def _possible_errors(K: Array, s: Array, q: Array, kappa_min: float) -> Array:
    """The least and the greatest s' A^-1 q over all matrices with v' A v >= kappa_min v' K v.

    The errors A^-1 q fill a ball in the norm of K, whose diameter joins 0 and K^-1 q / kappa_min.
    """
    centre = s @ np.linalg.solve(K, q) / (2 * kappa_min)
    radius = _dual(K, s) * _dual(K, q) / (2 * kappa_min)
    return np.array([centre - radius, centre + radius])


def _sensor_bound_trial(answer: Answer) -> None:
    for K, sensor, residual, kappa_min in _BOUND_CASES:
        bound = numbers(answer(K, sensor, residual, kappa_min), ())
        worst = abs(_possible_errors(K, sensor, residual, kappa_min)).max()
        require(
            bound >= worst * (1 - ROUNDOFF),
            f"It is not a bound: with a coercivity constant of {kappa_min:g} you give "
            f"{bound:.4g}, but the error can reach {worst:.4g}. Both vectors need the dual norm, "
            "and a smaller coercivity constant allows a larger error.",
        )
        require(
            bound <= 2 * worst * (1 + ROUNDOFF),
            f"It holds, but is too large: you give {bound:.4g}, and the error is at most "
            f"{worst:.4g}. Measure both vectors in the dual norm.",
        )


def _ranges(terms: list[Array]) -> Array:
    """The least and the greatest eigenvalue of each later term against the first."""
    return np.array([eigh(term, terms[0], eigvals_only=True)[[0, -1]] for term in terms[1:]])


def _coercivity_trial(answer: Answer) -> None:
    terms = [3 * _K, *(other - _K for other in _OTHERS)]
    one_input = np.vstack([np.eye(2), -np.eye(2)])
    xi = np.vstack([one_input, np.random.default_rng(0).uniform(-1, 1, (100, 2))]) / 20
    got = numbers(answer([term.copy() for term in terms], xi), (len(xi),))
    best = np.array([eigh(terms[0] + np.tensordot(x, terms[1:], 1), terms[0])[0][0] for x in xi])
    j = np.argmax(got - best)
    require(
        got[j] <= best[j] + ROUNDOFF,
        f"It is not a lower bound: at xi = {xi[j].round(3)} you give {got[j]:.4f}, but the most "
        f"that holds is {best[j]:.4f}. Which end of a term's range is the worst if xi is negative?",
    )
    j = np.argmax((best - got)[: len(one_input)])
    require(
        got[j] >= best[j] - ROUNDOFF,
        f"It holds, but is needlessly small: at xi = {xi[j].round(3)} you give {got[j]:.4f}, and "
        f"{best[j]:.4f} holds too. Use both ends of each range.",
    )
    require(got > 0, "It must be positive for draws as small as these.")


def _corrected_reading_trial(answer: Answer) -> None:
    reading = 7.0
    adjoint = _STATE[::-1]
    for K, adjoint_residual, residual, kappa_min in _BOUND_CASES:
        result = answer(K, reading, adjoint, residual, adjoint_residual, kappa_min)
        estimate, bound = numbers(result, (2,), "The pair (estimate, bound)")
        errors = _possible_errors(K, adjoint_residual, residual, kappa_min)
        possible = reading + adjoint @ residual + errors
        slack = ROUNDOFF * abs(possible).max()
        require(
            abs(possible - estimate) <= bound + slack,
            f"It is not a bound: you give {estimate:.5g} ± {bound:.3g}, but the true reading can "
            f"be anywhere from {possible[0]:.5g} to {possible[1]:.5g}. Check the sign of the "
            "correction, and use the dual norm of both residuals.",
        )
        require(
            bound <= np.ptp(possible) + slack,
            f"It holds, but is too large: you give ± {bound:.3g}. Move the part of the error "
            "that you can compute into the estimate.",
        )


EXERCISES = {
    "13.1": Exercise(
        _shed,
        [(_OTHERS, np.array([90.0, 45.0]), _STATE)],
        "Take φ = 1 in the weak form: the integral of y over a bank is the sum of bank @ state.",
        {
            "That is the integral of y. Multiply by the cooling.": lambda banks, cooling, y: _shed(
                banks, np.ones(2), y
            ),
            "That integrates y squared.": lambda banks, cooling, y: (
                cooling * [y @ bank @ y for bank in banks]
            ),
        },
    ),
    "13.2": Behaviour(
        _sensor_bound_trial,
        "Bound the error in the norm of K, then ask how much the sensor reads per unit of it.",
        {
            "not a bound": lambda K, s, q, kappa_min: _dual(K, s) * _dual(K, q),
            "too large": lambda K, s, q, kappa_min: 3 * _dual(K, s) * _dual(K, q) / kappa_min,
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
    "13.4": Behaviour(
        _corrected_reading_trial,
        "Return two numbers: the corrected reading, and a bound on its error.",
        {
            "not a bound": lambda K, reading, p, q, s, kappa_min: (
                reading - p @ q,
                _dual(K, s) * _dual(K, q) / kappa_min,
            ),
            "too large": lambda K, reading, p, q, s, kappa_min: (
                reading,
                abs(p @ q) + _dual(K, s) * _dual(K, q) / kappa_min,
            ),
        },
    ),
}

"""The answer keys of chapter 04."""

from functools import partial

import numpy as np

from ...checks import Array
from ...problems.base import Problem
from ...risk import Tail
from ..examples.depot import depot_problem
from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1


def _next_size(samples: Array, allowed: float, ddof: int = 1) -> float:
    return max(len(samples), np.ceil(samples.var(axis=0, ddof=ddof).sum() / allowed))


def _algorithm_1(problem: Problem, beta: float, iterations: int, fault: str = "") -> Array:
    """The answer to 4.2, or that answer with one of the mistakes in `_FAULTS`."""
    step, theta, eps = 0.2, 0.5, 1e-4
    rng = np.random.default_rng(0)
    z = problem.z0
    size = 10
    for _ in range(iterations):
        xi = problem.sample(rng, size)
        losses = problem.losses(z, xi)
        slopes = Tail(losses, np.full(size, 1 / size), 1 - beta, eps).slopes
        samples = slopes[:, None] * problem.gradients(z, xi) / (1 - beta)
        unprojected = z - step * samples.mean(axis=0)
        new_z = unprojected if fault == "no projection" else problem.project(unprojected)
        R = samples.mean(axis=0) if fault == "unprojected signal" else (z - new_z) / step
        z = new_z

        variance = samples.var(axis=0, ddof=0 if fault == "ddof" else 1).sum()
        least = 2 if fault == "shrinks" else size
        most = {"no cap": 10**5, "fixed": size}.get(fault, 2 * size)
        size = int(np.clip(np.ceil(variance / (theta**2 * R @ R)), least, most))
    return z


_FAULTS = {
    "fixed": "The sample size never grew: update it with the norm test.",
    "no projection": "The constraint was ignored: apply problem.project after each step.",
    "unprojected signal": "The signal is the projected step R, not the mean gradient sample.",
    "ddof": "The sample variance divides by M − 1: pass ddof=1.",
    "no cap": "The cap is missing: M may at most double in one iteration.",
    "shrinks": "Your sample size can shrink. Never go below the current M.",
}


def _variance(tail_samples: Array, size: int, E: Array) -> float:
    samples = np.vstack([tail_samples, np.zeros((size - len(tail_samples), len(E)))])
    return float(np.trace(E @ np.cov(samples.T)))


EXERCISES = {
    "4.1": Exercise(
        lambda rows, length, theta: _next_size(rows, (theta * length) ** 2),
        [(_ROWS, 0.1, 0.5), (_ROWS, 0.3, 0.2), (_ROWS, 50.0, 0.5)],
        "Divide the sample variance by (theta × length)², round up, and never go below M.",
        {
            "The sample variance divides by M − 1, not M.": (
                lambda rows, length, theta: _next_size(rows, (theta * length) ** 2, ddof=0)
            ),
            "theta is squared too.": lambda rows, r, theta: _next_size(rows, theta * r**2),
            "Never go below the present size M.": (
                lambda rows, r, theta: np.ceil(rows.var(axis=0, ddof=1).sum() / (theta * r) ** 2)
            ),
        },
    ),
    "4.2": Exercise(
        _algorithm_1,
        [(depot_problem(), 0.8, 1), (depot_problem(), 0.8, 12), (depot_problem(True), 0.9, 12)],
        "Draw once an iteration, divide by 1 − beta, and test against the projected step.",
        {words: partial(_algorithm_1, fault=fault) for fault, words in _FAULTS.items()},
    ),
    "4.3": Exercise(
        _variance,
        [(_ROWS, 60, np.array([[2.0, 0.5], [0.5, 1]])), (_ROWS[:2], 10, np.eye(2))],
        "Expand the squares: the zero rows add nothing to the sum of squares, or to the sum.",
        {
            "Every squared norm needs E.": lambda rows, size, E: _variance(rows, size, np.eye(2)),
            "The sample variance divides by size − 1.": (
                lambda rows, size, E: _variance(rows, size, E) * (size - 1) / size
            ),
            "That is the variance within the tail. The zero rows count too.": (
                lambda rows, size, E: _variance(rows, len(rows), E)
            ),
        },
    ),
}

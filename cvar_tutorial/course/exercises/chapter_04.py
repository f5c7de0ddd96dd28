"""The answer keys of chapter 04."""

from functools import partial

import numpy as np

from ...checks import Array
from ...problems.base import Problem
from ...risk import smooth_plus, threshold
from ..examples.depot import depot_problem
from .checking import Exercise

_ROWS = np.random.default_rng(0).standard_normal((6, 2)) + 1


def _next_size(terms: Array, allowed: float, ddof: int = 1) -> float:
    return max(len(terms), np.ceil(terms.var(axis=0, ddof=ddof).sum() / allowed))


def _algorithm_1(problem: Problem, beta: float, iterations: int, fault: str = "") -> Array:
    z, size, rng = problem.z0, 10, np.random.default_rng(0)
    for _ in range(iterations):
        xi = problem.sample(rng, size)
        losses = problem.losses(z, xi)
        t = threshold(losses, np.full(size, 1 / size), 1 - beta, 1e-4)
        terms = smooth_plus(losses - t, 1e-4, 1)[:, None] * problem.gradients(z, xi) / (1 - beta)
        free = z - 0.2 * terms.mean(axis=0)
        z, previous = free if fault == "no fence" else problem.project(free), z
        moved = (free if fault == "raw signal" else z) - previous
        variance = terms.var(axis=0, ddof=int(fault != "ddof")).sum()
        least = 2 if fault == "shrinks" else size
        most = {"no cap": 10**5, "fixed": size}.get(fault, 2 * size)
        size = int(np.clip(np.ceil(variance / (0.5**2 * moved @ moved / 0.2**2)), least, most))
    return z


_FAULTS = {
    "fixed": "The sample size never grew: update it with the norm test.",
    "no fence": "The fence was ignored: apply problem.project after each step.",
    "raw signal": "The signal is the projected step R, not the mean of the terms.",
    "ddof": "The sample variance divides by M − 1: pass ddof=1.",
    "no cap": "The cap is missing: M may at most double in one iteration.",
    "shrinks": "Your sample size can shrink. Never go below the current M.",
}


def _spread(tail_terms: Array, size: int, E: Array) -> float:
    terms = np.vstack([tail_terms, np.zeros((size - len(tail_terms), len(E)))])
    return float(np.trace(E @ np.cov(terms.T)))


EXERCISES = {
    "4.1": Exercise(
        lambda terms, length, theta: _next_size(terms, (theta * length) ** 2),
        [(_ROWS, 0.1, 0.5), (_ROWS, 0.3, 0.2), (_ROWS, 50.0, 0.5)],
        "Divide the sample variance by (theta × length)², round up, and never go below M.",
        {
            "The sample variance divides by M − 1, not M.": (
                lambda terms, length, theta: _next_size(terms, (theta * length) ** 2, ddof=0)
            ),
            "theta is squared too.": lambda terms, r, theta: _next_size(terms, theta * r**2),
        },
    ),
    "4.2": Exercise(
        _algorithm_1,
        [(depot_problem(), 0.8, 1), (depot_problem(), 0.8, 12), (depot_problem(True), 0.9, 12)],
        "Draw once an iteration, divide by 1 − beta, and test against the projected step.",
        {words: partial(_algorithm_1, fault=fault) for fault, words in _FAULTS.items()},
    ),
    "4.3": Exercise(
        _spread,
        [(_ROWS, 60, np.array([[2.0, 0.5], [0.5, 1]])), (_ROWS[:1], 10, np.eye(2))],
        "Expand the squares: the zero terms add nothing to the sum of squares, or to the sum.",
        {
            "Every squared norm needs E.": lambda rows, size, E: _spread(rows, size, np.eye(2)),
            "The sample variance divides by size − 1.": (
                lambda rows, size, E: _spread(rows, size, E) * (size - 1) / size
            ),
        },
    ),
}

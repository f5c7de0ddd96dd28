"""The answer keys of chapter 12."""

from collections.abc import Callable
from itertools import count, product

import numpy as np

from ...checks import Array
from ...risk import cvar
from .checking import Answer, Behaviour, Exercise, numbers, require

_WORST = np.array([7.0, 2.0, 11.0, 3.0, 5.0, 4.0])


def _padded(losses: Array, size: int, beta: float) -> float:
    return cvar(np.pad(losses, (0, size - len(losses))), beta)


def _along(shape: Answer, best: float) -> Callable[[float], float]:
    calls = count(1)

    def value(length: float) -> float:
        require(
            next(calls) <= 40, "That took over 40 calls. Change the length by a factor each time."
        )
        return 5 + shape(length / best) if length < 20 * best else np.nan

    return value


def _searches(search: Answer) -> None:
    shapes = [lambda x: (x - 1) ** 2, lambda x: max(1 - x, 30 * (x - 1))]  # from 1 down to 0
    for best, shape in product([1.3, 2e-6, 7e5, 0.04], shapes):
        length = float(numbers(search(_along(shape, best)), (), "The length"))
        case = f"The best length was {best:g}, and yours is {length:g}"
        require(length < 20 * best, f"{case}, where the value is NaN. NaN fails every comparison.")
        advice = "Can your search lengthen a step?" if length < best else "The step is too long."
        require(shape(length / best) <= 0.5, f"{case}, which gains less than half. {advice}")


def _only_shortens(value: Callable[[float], float]) -> float:
    start = value(0.0)
    return next(2.0**-k for k in range(40) if value(2.0**-k) < start)


def _doubles(value: Callable[[float], float]) -> float:
    """A wrong search, which accepts a length where the value is NaN."""
    length = 1.0
    last = value(length)
    if np.isnan(last):
        return length
    trial = value(2 * length)
    while trial < last:
        length *= 2
        last = trial
        trial = value(2 * length)
    return length


def _noise(gradient_samples: Array, hessian: Array) -> float:
    """By the definition: the cost of each row's own displacement, over N for their mean."""
    moves = np.linalg.solve(hessian, (gradient_samples - gradient_samples.mean(axis=0)).T)
    return float(np.sum(moves * (hessian @ moves)) / 2 / len(gradient_samples) ** 2)


def _predicts(noise: Answer) -> None:
    rng = np.random.default_rng(0)
    for size, n in (500, 3), (2000, 2):
        gradient_samples = rng.standard_normal((size, n)) @ (1 + 3 * np.eye(n) * rng.random(n))
        root = np.eye(n) + rng.random((n, n))
        hessian = root.T @ root
        ratio = float(numbers(noise(gradient_samples, hessian), ())) / _noise(
            gradient_samples, hessian
        )
        require(abs(ratio / size - 1) > 0.02, "That is for one sample. A mean of N has less.")
        require(abs(ratio - 2) > 0.04, "That is twice too large. A quadratic has a factor ½.")
        require(
            abs(ratio - 1) < 0.02, f"That is {ratio:.3g} times the expected gap. Use all of H⁻¹."
        )


EXERCISES = {
    "12.1": Exercise(
        _padded,
        [(_WORST, 40, 0.9), (_WORST, 50, 0.95)],
        "The tail holds (1 − β) size draws, and the last of them may count only in part.",
        {"β is the level of the whole sample, not of the working set.": lambda f, _, b: cvar(f, b)},
    ),
    "12.2": Behaviour(
        _searches,
        "Call value(length) with one number at a time, and return one number.",
        {
            "over 40 calls": lambda value: min(np.linspace(0, 2, 100), key=value),
            "NaN fails every comparison": _doubles,
            "which gains less than half": _only_shortens,
        },
    ),
    "12.3": Behaviour(
        _predicts,
        "np.cov needs one variable in each row.",
        {
            "A mean of N has less": lambda v, hessian: len(v) * _noise(v, hessian),
            "a factor ½": lambda v, hessian: 2 * _noise(v, hessian),
            "Use all of H⁻¹": lambda v, hessian: _noise(v, np.diag(np.diag(hessian))),
        },
    ),
}

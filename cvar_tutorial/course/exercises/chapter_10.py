"""The answer keys of chapter 10."""

import numpy as np

from ...checks import Array
from .checking import Exercise

_LOSSES = np.array([1.0, 2, 3, 10])
_APPROX = np.arange(10.0)


def _mixture(scores: Array, share: float) -> Array:
    return share + (1 - share) * scores / scores.mean()


EXERCISES = {
    "10.1": Exercise(
        lambda scores, share: 1 / _mixture(scores, share),
        [(np.array([0.0, 1, 2, 9]), 0.2), (np.array([3.0, 3]), 0.5)],
        "The weight is the old probability, 1/N, over the new one.",
        {"That is the density ratio upside down: a favoured draw gets a small weight.": _mixture},
    ),
    "10.2": Exercise(
        lambda pool, full, reduced: pool.mean() + full.mean() - reduced.mean(),
        [(_APPROX, _LOSSES, _LOSSES + 0.3)],
        "Start from the pool's mean and add the mean error seen on the paired samples.",
        {
            "The correction has the wrong sign.": lambda p, f, r: p.mean() - (f - r).mean(),
            "Without the correction, the model's bias stays.": lambda p, f, r: p.mean(),
        },
    ),
    "10.3": Exercise(
        lambda pool, difference, price: np.sqrt(pool * price / difference),
        [(4.0, 0.01, 400.0), (1.0, 2.0, 50.0)],
        "At the best split, one more unit of time lowers the variance equally on either side.",
        {
            "That is M / N, the other way up.": lambda v, d, price: np.sqrt(d / (v * price)),
            "That gives both the same variance, whatever a solve costs.": lambda v, d, _: v / d,
            "The derivative of 1 / N is −1 / N², so a square root is missing.": (
                lambda v, d, price: v * price / d
            ),
        },
    ),
}

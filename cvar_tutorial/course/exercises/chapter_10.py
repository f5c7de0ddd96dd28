"""The answer keys of chapter 10."""

import numpy as np

from ...checks import Array
from .checking import Exercise

_POOL = np.arange(10.0)
_FULL = np.array([1.0, 2, 3, 10])
_REDUCED = np.array([1.2, 2.1, 3.7, 10.2])


def _relative_density(scores: Array, share: float) -> Array:
    return share + (1 - share) * scores / scores.mean()


def _gain(eta: float, nu: float, distance: float) -> float:
    return eta * distance - nu * distance**2 / 2


EXERCISES = {
    "10.1": Exercise(
        lambda scores, share: 1 / _relative_density(scores, share),
        [(np.array([0.0, 1, 2, 9]), 0.2), (np.array([3.0, 3]), 0.5)],
        "The likelihood ratio is a draw's old probability, 1/N, over its new one. The new "
        "probabilities must add up to 1.",
        {
            "That is the inverse: a draw that is picked often gets a small ratio.": (
                _relative_density
            ),
            "That is 1 over the new probability. The old probability is 1/N, not 1.": (
                lambda scores, share: len(scores) / _relative_density(scores, share)
            ),
            "That is the new probability. Divide the old one, 1/N, by it.": (
                lambda scores, share: _relative_density(scores, share) / len(scores)
            ),
            "`share` belongs to the uniform part, and 1 − share to the scores.": (
                lambda scores, share: 1 / _relative_density(scores, 1 - share)
            ),
        },
    ),
    "10.2": Exercise(
        lambda pool, full, reduced: pool.mean() + full.mean() - reduced.mean(),
        [(_POOL, _FULL, _REDUCED)],
        "Start from the pool's mean, and add the mean of full − reduced.",
        {
            "The correction has the wrong sign.": (
                lambda pool, full, reduced: pool.mean() - (full - reduced).mean()
            ),
            "Without the correction, the model's bias stays.": (
                lambda pool, full, reduced: pool.mean()
            ),
            "That is the plain mean, which does not use the pool.": (
                lambda pool, full, reduced: full.mean()
            ),
        },
    ),
    "10.3": Exercise(
        lambda pool, difference, price: np.sqrt(pool * price / difference),
        [(4.0, 0.01, 400.0), (1.0, 2.0, 50.0)],
        "At the best ratio, one more unit of time lowers the variance equally for N and for M.",
        {
            "That is M / N. Divide the other way.": (
                lambda pool, difference, price: np.sqrt(difference / (pool * price))
            ),
            "That gives both parts the same variance, and ignores the price.": (
                lambda pool, difference, price: pool / difference
            ),
            "That is right only if the price is 1.": (
                lambda pool, difference, price: np.sqrt(pool / difference)
            ),
            "The derivative of 1 / N is −1 / N², so a square root is missing.": (
                lambda pool, difference, price: pool * price / difference
            ),
        },
    ),
    "10.4": Exercise(
        lambda eta, nu, farthest: _gain(eta, nu, min(eta / nu, farthest)),
        [(0.2, 0.5, 3.0), (3.0, 0.1, 2.0)],
        "At the distance d, the objective is lower by at most η d − ν d² / 2. Maximise this.",
        {
            "That is right only if the best distance is not beyond `farthest`.": (
                lambda eta, nu, farthest: eta**2 / (2 * nu)
            ),
            "The gain can be largest at a smaller distance than `farthest`.": _gain,
        },
    ),
}

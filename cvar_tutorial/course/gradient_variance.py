"""Formulas (11), (12) and (17) beside the exact variances that they approximate, by quadrature."""

import numpy as np

from ..checks import Array
from ..heat.reference import Quadrature
from ..risk import Tail, threshold


def gradient_statistics(rule: Quadrature, z: Array, beta: float, eps: float) -> dict[str, float]:
    """Exact variances of one gradient sample, and the two parts of formula (11)."""
    weights = rule.weights
    losses = rule.losses(z)
    squares = rule.squared_gradient_norms(z)
    tail = Tail(losses, weights, 1 - beta, eps)
    factors = tail.slopes / (1 - beta)

    def squared_mean(factors: Array) -> float:
        return rule.problem.norm(rule.gradient_sum(z, weights * factors)) ** 2

    second_moment = weights @ (factors**2 * squares)
    squared_gradient = squared_mean(factors)
    region = weights[factors > 0].sum()
    sharp = losses >= threshold(losses, weights, 1 - beta, 1e-14) - 1e-14  # the tail G of (11)
    given_tail = sharp / weights[sharp].sum()
    return dict(
        threshold=tail.threshold,
        gradient_norm=np.sqrt(squared_gradient),
        risk_region_probability=region,
        variance_risk_neutral=weights @ squares - squared_mean(np.ones(len(weights))),
        variance_plain=second_moment - squared_gradient,
        variance_ideal_biasing=region * second_moment - squared_gradient,
        variance_gradient_weighted=(weights @ (factors * np.sqrt(squares))) ** 2 - squared_gradient,
        first_term=weights @ (given_tail * squares) / (1 - beta),
        second_term=squared_mean(given_tail),
    )

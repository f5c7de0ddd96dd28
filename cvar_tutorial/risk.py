"""Risk measures of a sample of losses. A larger loss is worse.

Numbers in brackets are equations of Pieraccini and Vanzan, arXiv:2502.10084.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from . import checks
from .checks import Array

# Masses this close count as equal: in floating point, ten times 1 - 0.9 is not 1.
ROUNDOFF = 1e-12


def value_at_risk(losses: ArrayLike, beta: float, weights: ArrayLike | None = None) -> float:
    """The lower beta-quantile: the smallest t with P(loss <= t) >= beta.

    Parameters
    ----------
    losses : (M,) array
    beta : float, strictly between 0 and 1
    weights : (M,) array, optional
        Relative probabilities of the losses. They need not sum to 1. Two pandas Series are
        matched by their labels.
    """
    values, mass = _distribution(losses, weights)
    order = np.argsort(values)
    below = np.cumsum(mass[order])
    index = np.searchsorted(below, checks.level(beta) * below[-1] * (1 - ROUNDOFF))
    return float(values[order[index]])


def cvar(losses: ArrayLike, beta: float, weights: ArrayLike | None = None) -> float:
    """The mean of the worst 1 - beta of the distribution; arguments as in `value_at_risk`.

    This is the minimum over t of t + E[(loss - t)+] / (1 - beta), equation (2), and VaR attains it.
    """
    values, mass = _distribution(losses, weights)
    t = value_at_risk(values, beta, mass)
    return float(t + np.average(np.maximum(values - t, 0), weights=mass) / (1 - beta))


def smoothed_cvar(
    losses: ArrayLike, beta: float, eps: float, weights: ArrayLike | None = None
) -> float:
    """`cvar` with `smooth_plus` for (.)+, as in (4): larger by at most 3 eps / (32 (1 - beta))."""
    values, mass = _distribution(losses, weights)
    beta = checks.level(beta)
    eps = checks.positive("eps", eps)
    return Tail(values, mass, (1 - beta) * mass.sum(), eps).value


def smooth_plus(x: ArrayLike, eps: float, derivative: int = 0) -> Array:
    """The twice differentiable version g of max(x, 0), or its first or second derivative.

    With u = x / eps + 1/2, g = eps (u^3 - u^4 / 2) for |x| < eps / 2, and max(x, 0) elsewhere.
    """
    x = checks.finite("x", x)
    eps = checks.positive("eps", eps)
    u = np.clip(x, -eps / 2, eps / 2) / eps + 0.5
    if derivative == 0:
        return np.where(u < 1, eps * u**3 * (1 - u / 2), x)[()]
    if derivative == 1:
        return u**2 * (3 - 2 * u)
    if derivative == 2:
        return 6 * u * (1 - u) / eps
    raise ValueError(f"derivative must be 0, 1 or 2, got {derivative!r}")


def threshold(losses: Array, weights: Array, tail: float, eps: float) -> float:
    """Step (5): the largest t with sum_j weights_j g'(losses_j - t) = tail.

    For probability weights, `tail` is 1 - beta. The roots can fill an interval, or a half-line
    when the weights sum to `tail`, but the largest is always finite. Weights that sum to less
    than `tail` are treated as if they just reached it.
    """
    tail = tail / weights.max()
    weights = weights / weights.max()  # equal weights now add exactly
    order = np.argsort(-losses)
    above = np.cumsum(weights[order])
    tail = min(tail, above[-1]) * (1 - ROUNDOFF)

    # Without smoothing the answer is a quantile. Smoothing moves it by at most eps / 2,
    # so only the losses within eps of that quantile take part in the search.
    quantile = losses[order[np.searchsorted(above, tail)]]
    if not eps:
        return float(quantile)
    gap = losses - quantile
    near = np.abs(gap) < eps
    missing = tail - weights[gap >= eps].sum()
    gap = gap[near] / eps
    weights = weights[near]

    def excess(shift: float) -> float:
        return float(weights @ smooth_plus(gap - shift, 1.0, 1) - missing)

    if excess(-0.5) <= 0:
        return float(quantile - eps / 2)
    if excess(0.5) >= 0:
        return float(quantile + eps / 2)
    return float(quantile + eps * brentq(excess, -0.5, 0.5, xtol=1e-14, maxiter=500))


def smoothed_slopes(losses: Array, t: float, eps: float) -> Array:
    """g'(f - t) of each loss: 0 below the threshold t, 1 above it, and smooth in between."""
    return smooth_plus(losses - t, eps, derivative=1)


class Tail:
    """The smoothed CVaR (4) of weighted losses, with its threshold (5) and its derivatives.

    `mass` is the weight of the tail: 1 - beta if the weights are probabilities, and
    (1 - beta) M if each of M draws has weight 1. Losses below the tail may be left out.

    Examples
    --------
    >>> tail = Tail(np.array([1.0, 2.0, 3.0, 10.0]), np.ones(4), mass=2, eps=0.1)
    >>> round(tail.value, 6), tail.shares.round(6).tolist()
    (6.5, [0.0, 0.0, 0.5, 0.5])
    """

    def __init__(self, losses: Array, weights: Array, mass: float, eps: float) -> None:
        self.losses = losses
        self.weights = weights
        self.mass = mass
        self.eps = eps
        self.threshold = threshold(losses, weights, mass, eps)
        self._inside = np.flatnonzero(losses - self.threshold > -eps / 2)  # elsewhere g is 0

    @cached_property
    def value(self) -> float:
        """t + sum_j weights_j g(f_j - t) / mass."""
        excess = smooth_plus(self.losses[self._inside] - self.threshold, self.eps)
        return float(self.threshold + self.weights[self._inside] @ excess / self.mass)

    @cached_property
    def slopes(self) -> Array:
        """g'(f - t) of each loss."""
        slopes = np.zeros(len(self.losses))
        slopes[self._inside] = smoothed_slopes(self.losses[self._inside], self.threshold, self.eps)
        return slopes

    @property
    def shares(self) -> Array:
        """The derivative of `value` in each loss, so that the gradient is shares @ gradients."""
        return self.weights * self.slopes / self.mass


def _distribution(losses: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """The losses that can occur, and their weights scaled so that the largest is 1."""
    values = checks.vector("losses", losses)
    weights = checks.aligned("weights", weights, "losses", losses)
    mass = checks.weights("weights", weights, len(values), "losses")
    return values[mass > 0], mass[mass > 0]

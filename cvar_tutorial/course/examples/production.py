"""The factory of chapters 00 and 05: one control, two normal inputs, and exact answers.

The factory makes a quantity z at the cost z² / 2. It sells at the price ξ₂, and it pays a repair
bill ξ₁. At z = 0 the loss is ξ₁ and its gradient is -ξ₂. They are independent, so the gradients
in the tail have the same distribution at every level.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

from ...checks import Array
from ...problems.custom import CustomProblem
from ...risk import Tail, threshold

MEAN_INPUT = np.array([0.0, 1.0])  #: both inputs have standard deviation 1
MEAN_SQUARED_GRADIENT = 2.0  #: at z = 0: the squared mean of ξ₂ plus its variance
ROUNDING = 0.1  #: we imitate a cheap model by rounding the loss to a multiple of this

# A quadrature rule for ξ₁. Its spacing is far below every smoothing width of the explorers.
NODES = np.linspace(-7, 7, 14_000)
WEIGHTS = norm.pdf(NODES) / norm.pdf(NODES).sum()


def loss(z: Array, xi: Array) -> Array:
    """The repair bill, plus the cost of production, minus the income."""
    return xi[:, 0] + z[0] ** 2 / 2 - z[0] * xi[:, 1]


def rounded(losses: Array) -> tuple[Array, Array]:
    """The approximate losses of the cheap model, and the bound on their errors."""
    return ROUNDING * np.round(losses / ROUNDING), np.full(len(losses), ROUNDING / 2)


def production_problem() -> CustomProblem:
    """The factory, starting from no production."""
    return CustomProblem(
        loss=loss,
        gradient=lambda z, xi: z - xi[:, 1:],
        sample=lambda rng, size: MEAN_INPUT + rng.standard_normal((size, 2)),
        z0=[0.0],
        surrogate=lambda z, xi: rounded(loss(z, xi)),
    )


def normal_cvar(beta: float) -> float:
    """The CVaR of a standard normal loss."""
    return float(norm.pdf(norm.ppf(beta)) / (1 - beta))


def best_quantity(beta: float) -> float:
    """The z with the least CVaR, without smoothing.

    The loss is normal, with mean z² / 2 - z and variance 1 + z².
    """
    return float(brentq(lambda z: z - 1 + normal_cvar(beta) * z / np.hypot(1, z), 0, 1))


@dataclass(frozen=True)
class AtStart:
    """Exact values at z = 0, where the gradient of the smoothed CVaR has norm 1."""

    threshold: float
    smoothed_cvar: float
    variance: float  #: of one gradient sample drawn from ρ
    region_start: float  #: the certified region is the half-line of ξ₁ that starts here
    w: float  #: the probability of the certified region
    biased_variance: float  #: of one gradient sample drawn from the biasing density


@cache
def at_start(beta: float, eps: float) -> AtStart:
    """The threshold, the variances and the certified region (15), by quadrature."""
    tail = Tail(NODES, WEIGHTS, 1 - beta, eps)
    factors = tail.slopes / (1 - beta)
    mean_square = MEAN_SQUARED_GRADIENT * WEIGHTS @ factors**2

    approx, bound = rounded(NODES)
    cut_off = threshold(approx - bound, WEIGHTS, 1 - beta, eps) - eps / 2
    accepted = approx + bound >= cut_off
    w = WEIGHTS[accepted].sum()
    return AtStart(
        threshold=tail.threshold,
        smoothed_cvar=tail.value,
        variance=mean_square - 1,
        region_start=NODES[accepted][0],
        w=w,
        biased_variance=w * mean_square - 1,
    )

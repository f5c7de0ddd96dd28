"""The newsvendor problem, with its CVaR and its optimum in closed form."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import brentq

from ...checks import Array
from ...problems.custom import CustomProblem

DEMAND = stats.norm(5000, 1200)
SURPLUS = 4.0  #: the cost of one copy too many
SHORTAGE = 7.0  #: the cost of one copy too few


def order_loss(z: ArrayLike, demand: Array) -> Array:
    return np.maximum(SURPLUS * (z - demand), SHORTAGE * (demand - z))


def newsvendor_problem(sobol: bool = True) -> CustomProblem:
    """Order z copies before the demand is known. Without `sobol`, the points are random."""
    return CustomProblem(
        loss=lambda z, xi: order_loss(z, xi)[:, 0],
        gradient=lambda z, xi: np.where(z > xi, SURPLUS, -SHORTAGE),
        sample=[DEMAND] if sobol else lambda rng, size: DEMAND.rvs((size, 1), rng),
        z0=[0.0],
        bounds=[(0, None)],
    )


def newsvendor_cvar(z: float, beta: float) -> float:
    """The tail is the demands below z - t / SURPLUS and those above z + t / SHORTAGE."""
    prices = np.array([SURPLUS, SHORTAGE])
    mean, deviation = DEMAND.args

    def ends(t: float) -> Array:
        """Where each side of the tail begins, in standard deviations from the mean."""
        return (t / prices + np.array([mean - z, z - mean])) / deviation

    t = brentq(lambda t: stats.norm.sf(ends(t)).sum() - (1 - beta), 0, 1e7)
    beyond = stats.norm.pdf(ends(t)) - ends(t) * stats.norm.sf(ends(t))
    return float(t + deviation * prices @ beyond / (1 - beta))


def newsvendor_optimum(beta: float) -> float:
    """The derivative is zero when SURPLUS P(low side) = SHORTAGE P(high side) of the tail."""
    total = SURPLUS + SHORTAGE
    low = DEMAND.ppf(SHORTAGE * (1 - beta) / total)
    high = DEMAND.isf(SURPLUS * (1 - beta) / total)
    return float((SURPLUS * low + SHORTAGE * high) / total)

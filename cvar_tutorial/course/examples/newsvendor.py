"""The newsvendor problem, with its CVaR and its optimum in closed form."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import brentq

from ...checks import Array
from ...problems.custom import CustomProblem

DEMAND = stats.norm(5000, 1200)
SURPLUS, SHORTAGE = 4.0, 7.0  #: the price of one copy too many, and of one too few


def order_loss(z: ArrayLike, demand: Array) -> Array:
    return np.maximum(SURPLUS * (z - demand), SHORTAGE * (demand - z))


def newsvendor_problem(sobol: bool = True) -> CustomProblem:
    """Order z copies before the demand is known. A function hides the input from Sobol points."""
    return CustomProblem(
        loss=lambda z, xi: order_loss(z, xi)[:, 0],
        gradient=lambda z, xi: np.where(z > xi, SURPLUS, -SHORTAGE),
        sample=[DEMAND] if sobol else lambda rng, size: DEMAND.rvs((size, 1), rng),
        z0=[0.0],
        bounds=[(0, None)],
    )


def newsvendor_cvar(z: float, beta: float) -> float:
    """The tail is the demands below z - t / SURPLUS and those above z + t / SHORTAGE."""
    prices, (mean, deviation) = np.array([SURPLUS, SHORTAGE]), DEMAND.args

    def ends(t: float) -> Array:
        """How many deviations out each side of the tail begins."""
        return (t / prices + np.array([mean - z, z - mean])) / deviation

    t = brentq(lambda t: stats.norm.sf(ends(t)).sum() - (1 - beta), 0, 1e7)
    beyond = stats.norm.pdf(ends(t)) - ends(t) * stats.norm.sf(ends(t))
    return float(t + deviation * prices @ beyond / (1 - beta))


def newsvendor_optimum(beta: float) -> float:
    """The slope vanishes when the two sides of the tail pull equally."""
    total = SURPLUS + SHORTAGE
    low, high = DEMAND.ppf(SHORTAGE * (1 - beta) / total), DEMAND.isf(SURPLUS * (1 - beta) / total)
    return float((SURPLUS * low + SHORTAGE * high) / total)

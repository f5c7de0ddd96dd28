"""Rockafellar and Uryasev's portfolio of three assets, with its CVaR in closed form, and
simulated returns for more assets."""

from functools import cache

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.special import ndtri

from ...checks import Array
from ...problems.constraints import Polyhedron
from ...problems.custom import CustomProblem

# Monthly returns of the S&P 500, government bonds and small-cap stocks, from Rockafellar and
# Uryasev, "Optimization of Conditional Value-at-Risk" (2000).
MEAN = np.array([0.0101110, 0.0043532, 0.0137058])
COVARIANCE = np.array(
    [
        [0.00324625, 0.00022983, 0.00420395],
        [0.00022983, 0.00049937, 0.00019247],
        [0.00420395, 0.00019247, 0.00764097],
    ]
)
REQUIRED_RETURN = 0.011


def nearest_portfolio(z: Array) -> Array:
    """Project onto z >= 0, sum(z) = 1, MEAN @ z >= REQUIRED_RETURN: a small quadratic program."""
    return _portfolios(tuple(MEAN), REQUIRED_RETURN).project(np.asarray(z, dtype=float), None)


@cache
def _portfolios(mean: tuple[float, ...], required: float) -> Polyhedron:
    if required > max(mean):
        raise ValueError(
            f"a return of {required:g} is infeasible: the best asset gives {max(mean):g}"
        )
    limits = LinearConstraint([np.ones(len(mean)), mean], [1, required], [1, np.inf])
    return Polyhedron((0, None), limits, np.zeros(len(mean)))


def portfolio_problem() -> CustomProblem:
    root = np.linalg.cholesky(COVARIANCE)
    return CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        sample=lambda rng, size: MEAN + rng.standard_normal((size, 3)) @ root.T,
        z0=[0.0, 0.0, 1.0],
        project=nearest_portfolio,
    )


def portfolio_cvar(z: Array, beta: float) -> Array:
    """The exact CVaR of a normal loss, for one portfolio or for one a row."""
    deviation = np.sqrt(np.einsum("...i,ij,...j", z, COVARIANCE, z))
    return deviation * np.exp(-(ndtri(beta) ** 2) / 2) / np.sqrt(2 * np.pi) / (1 - beta) - z @ MEAN


@cache
def portfolio_optimum() -> Array:
    """The least variance at exactly the required return, which is optimal at every high level."""
    rows = np.array([np.ones(3), MEAN])
    directions = np.linalg.solve(COVARIANCE, rows.T)
    return directions @ np.linalg.solve(rows @ directions, [1, REQUIRED_RETURN])


def simulated_returns(months: int, assets: int) -> Array:
    """Monthly returns with heavy tails. The assets follow one market, some more than others."""
    rng = np.random.default_rng(0)
    market = 0.03 * rng.standard_t(4, (months, 1))
    own = 0.03 * rng.standard_t(4, (months, assets))
    return 0.008 + market * np.linspace(0.4, 1.6, assets) + own

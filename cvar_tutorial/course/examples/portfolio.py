"""Rockafellar and Uryasev's portfolio of three assets, with its CVaR in closed form, and
simulated returns for more assets."""

import numpy as np
from scipy.special import ndtri

from ...checks import Array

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


def portfolio_cvar(z: Array, beta: float) -> Array:
    """The exact CVaR of a normal loss, for one portfolio or for one a row."""
    deviation = np.sqrt(np.einsum("...i,ij,...j", z, COVARIANCE, z))
    return deviation * np.exp(-(ndtri(beta) ** 2) / 2) / np.sqrt(2 * np.pi) / (1 - beta) - z @ MEAN


def simulated_returns(months: int, assets: int) -> Array:
    """Monthly returns with heavy tails. The assets follow one market, some more than others."""
    rng = np.random.default_rng(0)
    market = 0.03 * rng.standard_t(4, (months, 1))
    own = 0.03 * rng.standard_t(4, (months, assets))
    return 0.008 + market * np.linspace(0.4, 1.6, assets) + own

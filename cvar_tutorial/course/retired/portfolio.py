"""The portfolio with a projection of its own, as earlier editions of the chapters use it."""

from functools import cache

import numpy as np
from scipy.optimize import LinearConstraint

from ...checks import Array
from ...problems.constraints import Polyhedron
from ...problems.custom import CustomProblem
from ..examples import portfolio

REQUIRED_RETURN = 0.011


def nearest_portfolio(z: Array) -> Array:
    """Project onto z >= 0, sum(z) = 1 and MEAN @ z >= REQUIRED_RETURN."""
    feasible = _portfolios(tuple(portfolio.MEAN), REQUIRED_RETURN)
    return feasible.project(np.asarray(z, dtype=float), None)


@cache
def _portfolios(mean: tuple[float, ...], required: float) -> Polyhedron:
    if required > max(mean):
        raise ValueError(
            f"a return of {required:g} is infeasible: the best asset gives {max(mean):g}"
        )
    limits = LinearConstraint([np.ones(len(mean)), mean], [1, required], [1, np.inf])
    return Polyhedron((0, None), limits, np.zeros(len(mean)))


def portfolio_problem() -> CustomProblem:
    root = np.linalg.cholesky(portfolio.COVARIANCE)
    return CustomProblem(
        loss=lambda z, xi: -xi @ z,
        gradient=lambda z, xi: -xi,
        sample=lambda rng, size: portfolio.MEAN + rng.standard_normal((size, 3)) @ root.T,
        z0=[0.0, 0.0, 1.0],
        project=nearest_portfolio,
    )


@cache
def portfolio_optimum() -> Array:
    """The least variance at exactly the required return, which is optimal at every high level."""
    rows = np.array([np.ones(3), portfolio.MEAN])
    directions = np.linalg.solve(portfolio.COVARIANCE, rows.T)
    return directions @ np.linalg.solve(rows @ directions, [1, REQUIRED_RETURN])

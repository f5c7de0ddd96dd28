"""Problems for the tuning-free algorithms, each with a way to score a control.

The tests and benchmarks/recipe.py both use them. The recipe was developed on `DEVELOPMENT`.
"""

from functools import cache

import numpy as np
from dense_models import pipes
from known_problems import Known, onto_simplex
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

import cvar_tutorial as ct
from cvar_tutorial.course.examples.cantilever import cantilever
from cvar_tutorial.course.examples.thermal_block import thermal_block
from cvar_tutorial.course.retired.network import network


def custom(loss, **options):
    """With a surrogate that is wrong by up to 1%, and says so."""

    def surrogate(z, xi):
        exact = loss(z, xi)
        return exact * (1 + np.sin(100 * xi[:, 0]) / 100), abs(exact) / 100

    return ct.CustomProblem(loss=loss, surrogate=surrogate, **options)


def on_sobol_points(problem, beta, tail=200):
    """The truth is the CVaR of full solves at Sobol points. `ct.solve` supplies the optimum."""
    size = 2 ** round(np.log2(max(tail / (1 - beta), 4000)))
    if hasattr(problem.inputs, "from_unit"):
        points = stats.qmc.Sobol(problem.inputs.dimension, seed=1).random(size)
        xi = problem.inputs.from_unit(points + 2.0**-31)
    else:
        xi = problem.sample(np.random.default_rng(1), size)

    def truth(z):
        return ct.cvar(problem.losses(z, xi), beta)

    return Known(problem, beta, truth, truth(ct.solve(problem, beta).z))


def normal_cvar(beta):
    return stats.norm.pdf(stats.norm.ppf(beta)) / (1 - beta)


def block(beta, **changes):
    return on_sobol_points(thermal_block(**changes), beta)


def beam_with_bounds(beta):
    return on_sobol_points(cantilever(), beta)


def resistors(beta):
    return on_sobol_points(network().as_problem(), beta, tail=600)


def water_pipes(beta):
    return on_sobol_points(pipes().as_problem(), beta, tail=600)


def separable(beta, n=3000, units=3, bounded=True):
    """A normal loss, so its CVaR has a closed form. The controls' units span 10^(2 units)."""
    rng = np.random.default_rng(0)
    a, w = rng.uniform(0.5, 5, n), rng.standard_normal((3, n)) * 0.2 + 0.1
    unit = 10 ** rng.uniform(-units, units, n)

    def both(x):
        spread = np.linalg.norm(w @ x)
        value = a @ x**2 / 2 - x.sum() + normal_cvar(beta) * spread
        return value, a * x - 1 + normal_cvar(beta) * (w @ x) @ w / spread

    problem = custom(
        lambda z, xi: a @ (z * unit) ** 2 / 2 - z @ unit + xi @ (w @ (z * unit)),
        gradient=lambda z, xi: (a * z * unit - 1 + xi @ w) * unit,
        sample=[stats.norm()] * 3,
        z0=np.zeros(n),
        bounds=[(0, 0.5 / each) for each in unit] if bounded else None,
    )
    box = [(0, 0.5)] * n if bounded else None
    least = minimize(both, np.full(n, 0.1), jac=True, method="L-BFGS-B", bounds=box).fun
    return Known(problem, beta, lambda z: both(z * unit)[0], least)


def least_squares(beta):
    """The 442 patients of the diabetes data (Efron and others, 2004), in their own units."""
    from known_problems import regression
    from sklearn.datasets import load_diabetes

    features, target = load_diabetes(return_X_y=True, scaled=False)
    known = regression(features, target, beta)
    plain = known.problem
    table = plain.inputs.rows
    known.problem = custom(plain.losses, gradient=plain.gradients, scenarios=table, z0=plain.z0)
    return known


def exponentials(beta):
    """Not quadratic, and nearly linear at the start."""
    problem = custom(
        lambda z, xi: np.exp(z + xi).sum(axis=1) - z @ [3, 1, 2] + 10,
        gradient=lambda z, xi: np.exp(z + xi) - [3, 1, 2],
        sample=[stats.norm(0, 0.5)] * 3,
        z0=[-30, 6, 0],
    )
    return on_sobol_points(problem, beta, tail=2000)


def tracking(beta, n=8, project=False):
    """Weights on the simplex whose return follows an index."""
    root = np.random.default_rng(2).standard_normal((n + 1, n + 1)) / 3 + np.eye(n + 1) + 0.5
    covariance = root @ root.T
    square = stats.chi2.sf(stats.chi2.ppf(beta, 1), 3) / (1 - beta)

    def truth(z):
        return square * np.r_[z, -1] @ covariance @ np.r_[z, -1] / 2

    limits = dict(bounds=[(0, 1)] * n, constraints=LinearConstraint(np.ones(n), 1, 1))
    problem = custom(
        lambda z, xi: (xi @ np.r_[z, -1]) ** 2 / 2,
        gradient=lambda z, xi: (xi @ np.r_[z, -1])[:, None] * xi[:, :-1],
        sample=lambda rng, size: rng.standard_normal((size, n + 1)) @ root.T,
        z0=np.eye(n)[0],
        **(dict(project=onto_simplex) if project else limits),
    )
    return Known(problem, beta, truth, minimize(truth, problem.z0, tol=1e-12, **limits).fun)


DEVELOPMENT = {
    "thermal block": block,
    "thermal block, bounds": lambda beta: block(beta, bounds=(-2, 2)),
    "thermal block, ν = 1e-5": lambda beta: block(beta, nu=1e-5),
    "cantilever, bounds": beam_with_bounds,
    "resistor network": resistors,
    "water pipes": water_pipes,
    "3,000 controls, bounds, mixed units": separable,
    "regression on a table": least_squares,
    "sum of exponentials": exponentials,
    "tracking, linear constraints": tracking,
    "tracking, project=": lambda beta: tracking(beta, project=True),
}


@cache
def known(name, beta):
    return DEVELOPMENT[name](beta)

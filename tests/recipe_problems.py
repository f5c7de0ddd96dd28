"""Problems for the tuning-free algorithms, each with a way to score a control.

The tests and benchmarks/recipe.py both use them. The recipe was developed on `DEVELOPMENT`.
`HELD_OUT` was written after its design was fixed.
"""

from functools import cache

import numpy as np
from dense_models import beam, building, ring
from known_problems import Known, onto_simplex
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

import cvar_tutorial as ct
from cvar_tutorial.course.examples.cantilever import cantilever
from cvar_tutorial.course.examples.heat_sink import heat_sink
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
    "thermal block, ν = 1e-5": lambda beta: block(beta, nu=1e-5),
    "cantilever, bounds": beam_with_bounds,
    "resistor network": resistors,
    "3,000 controls, bounds, mixed units": separable,
    "regression on a table": least_squares,
    "sum of exponentials": exponentials,
    "tracking, linear constraints": tracking,
    "tracking, project=": lambda beta: tracking(beta, project=True),
}


def steel_beam(beta):
    """Forces in newtons, of which the first may only push and the last is limited."""
    bounds = [(0, None), (None, None), (-500, 500)]
    return on_sobol_points(beam().as_problem(bounds=bounds), beta, tail=600)


def heated_rooms(beta):
    """Six heaters share a limited power, and two of them are on one switch."""
    limits = [LinearConstraint(np.ones(6), ub=6000), LinearConstraint([1, -1, 0, 0, 0, 0], 0, 0)]
    problem = building().as_problem(bounds=(0, None), constraints=limits)
    return on_sobol_points(problem, beta, tail=600)


def counts(beta, rows=5000):
    """Poisson regression with a ridge, on a made-up table with uneven probabilities."""
    rng = np.random.default_rng(11)
    units = np.array([1, 100, 0.01, 1])
    features = np.column_stack([rng.uniform(-1, 1, (rows, 3)), np.ones(rows)])
    table = np.column_stack([features * units, rng.poisson(np.exp(features @ [0.8, -0.5, 0, 1]))])
    p = rng.uniform(0.2, 1, rows)

    def loss(z, xi):
        mean, count = np.exp(xi[:, :-1] @ z), xi[:, -1]
        return -stats.poisson.logpmf(count, mean) + np.sum((z * units) ** 2) / 10

    def gradient(z, xi):
        return (np.exp(xi[:, :-1] @ z) - xi[:, -1])[:, None] * xi[:, :-1] + z * units**2 / 5

    def truth(z):
        return ct.cvar(loss(z, table), beta, p)

    problem = custom(loss, gradient=gradient, scenarios=table, probabilities=p, z0=np.zeros(4))
    x = np.array([0.5, -0.5, 0, 1])
    for _ in range(4):  # at a kink, Nelder and Mead's method stops early, so it starts again
        x = minimize(lambda x: truth(x / units), x + 0.01, method="Nelder-Mead", tol=1e-6).x
    return Known(problem, beta, truth, truth(x / units))


def smooth_profile(beta, n=1000):
    """A profile within a ball follows a random curve, and pays for its slope."""
    x = np.linspace(0, 1, n)
    modes = np.sin(np.pi * np.outer(np.arange(1, 5), x)) / np.arange(1, 5)[:, None]

    def loss(z, xi):
        misfit = z - 1 - x
        squares = misfit @ misfit - 2 * xi @ (modes @ misfit) + np.sum(xi @ gram * xi, axis=1)
        return (squares + 5 * np.sum(np.diff(z) ** 2)) / (2 * n)

    def gradient(z, xi):
        return (z - 1 - x - xi @ modes - 5 * np.diff(np.pad(np.diff(z), 1))) / n

    gram = modes @ modes.T
    problem = custom(
        loss,
        gradient=gradient,
        sample=[stats.gamma(4, scale=0.2)] * 4,
        z0=np.zeros(n),
        project=lambda z: z / max(1, np.linalg.norm(z) / (2 * n**0.5)),
    )
    return on_sobol_points(problem, beta, tail=2000)


def utility(beta, n=6):
    """Exponential utility of normal returns. The loss is lognormal, so the truth is exact."""
    rng = np.random.default_rng(12)
    mean, root = rng.uniform(0.02, 0.15, n), rng.standard_normal((n, n)) / 20 + np.eye(n) / 6

    def truth(z):
        m, s = -6 * mean @ z, 6 * np.linalg.norm(z @ root)
        return np.exp(m + s**2 / 2) * stats.norm.cdf(s - stats.norm.ppf(beta)) / (1 - beta)

    limits = dict(bounds=[(0, 0.4)] * n, constraints=LinearConstraint(np.ones(n), 1, 1))
    problem = custom(
        lambda z, xi: np.exp(-6 * xi @ z),
        gradient=lambda z, xi: -6 * np.exp(-6 * xi @ z)[:, None] * xi,
        sample=stats.multivariate_normal(mean, root @ root.T),
        z0=np.eye(n)[0],
        **limits,
    )
    return Known(problem, beta, truth, minimize(truth, np.ones(n) / n, tol=1e-12, **limits).fun)


def reservoir(beta, days=40):
    """Daily releases hold a level against a random inflow. The cost has a fourth power."""
    decay = np.tril(0.85 ** np.subtract.outer(np.arange(days), np.arange(days)))
    seasons = np.cos(np.outer(np.arange(3), np.linspace(0, np.pi, days)))

    def levels(z, xi):
        return (1 + xi @ seasons / 4 - z) @ decay.T

    problem = custom(
        lambda z, xi: np.mean(levels(z, xi) ** 4, axis=1) + np.mean(z**2),
        gradient=lambda z, xi: (-4 * levels(z, xi) ** 3 @ decay + 2 * z) / days,
        sample=[stats.gumbel_r(0, 0.5), stats.norm(), stats.uniform(-1, 2)],
        z0=np.zeros(days),
        bounds=(0, 1.3),
    )
    return on_sobol_points(problem, beta, tail=1000)


HELD_OUT = {
    "heat sink": lambda beta: on_sobol_points(heat_sink(), beta, tail=150),
    "κ₂, ν = 0.001": lambda beta: on_sobol_points(ct.HeatProblem("kappa2", nu=1e-3, cells=8), beta),
    "beam, SI units, bounds": steel_beam,
    "rooms, linear constraints": heated_rooms,
    "pipes, discrete inputs": lambda beta: on_sobol_points(ring().as_problem(), beta, tail=600),
    "Poisson regression on a table": counts,
    "1,000 controls, project=": smooth_profile,
    "exponential utility, linear constraints": utility,
    "fourth power, 40 controls, bounds": reservoir,
}
PROBLEMS = DEVELOPMENT | HELD_OUT


@cache
def known(name, beta):
    return PROBLEMS[name](beta)

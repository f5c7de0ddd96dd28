"""Quadrature against sampling as the number of parameters grows. `reproduce.py` runs this.

Each method estimates the CVaR gradient of a patchwork plate at z = 0 from at most 4,400 real
solves, counted as in the paper. The truth is the mean over two scramblings of 16,384 Sobol points.
"""

from functools import reduce
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import cvar_tutorial as ct
from cvar_tutorial.algorithms.minimize import METHODS
from cvar_tutorial.algorithms.sampling import Sampler, Setup
from cvar_tutorial.checks import Array
from cvar_tutorial.heat.coefficients import patchwork
from cvar_tutorial.heat.interpolant import tensor_grid
from cvar_tutorial.problems.budget import Budget
from cvar_tutorial.study.store import write_archive

BETA = 0.95
EPS = 1e-4
POINTS = 4096
SOLVES = 4400  #: the states of all the points, and the adjoints of their tail
DIMENSIONS = range(2, 16, 2)
SEEDS = range(6)


def sampler_for(problem: ct.HeatProblem, method: str, seed: int, solves: int = SOLVES) -> Sampler:
    return METHODS[method](Setup(problem, BETA, EPS, np.random.default_rng(seed), Budget(solves)))


def on_points(problem: ct.HeatProblem, z: Array, xi: Array, weights: Array) -> Array:
    """The gradient from given points, whose weights have mean 1."""
    sampler = sampler_for(problem, "plain", 0, 2 * len(xi))
    return sampler.weighted_estimate(sampler.solve(z, xi), weights).gradient


def sobol(problem: ct.HeatProblem, seed: int, size: int, z: Array) -> Array:
    xi = qmc.Sobol(problem.model.dimension, seed=seed).random(size)
    return on_points(problem, z, xi, np.ones(size))


def gauss(problem: ct.HeatProblem) -> tuple[int, Array]:
    """The most nodes that fit on each axis, and the gradient from that grid."""
    d = problem.model.dimension
    nodes, weights = np.polynomial.legendre.leggauss(int(POINTS ** (1 / d) + 1e-9))
    weights = reduce(np.kron, [weights / weights.mean()] * d)
    with np.errstate(invalid="ignore"):  # a single point has no variance, and we need none
        return len(nodes), on_points(problem, problem.z0, tensor_grid((nodes + 1) / 2, d), weights)


def measure(problem: ct.HeatProblem, seed: int, truth: Array) -> dict[str, float]:
    """Algorithm 2 pays for its model: a plain batch, and three small ones to set the tolerance."""
    sampler = sampler_for(problem, "importance", seed)
    for _ in range(4):
        sampler.estimate(problem.z0, 40)
    screened = sampler.estimate(problem.z0, (SOLVES - sampler.budget.solves - 40) // 2)
    gradients = dict(
        plain=sampler_for(problem, "plain", seed).estimate(problem.z0, POINTS).gradient,
        importance=screened.gradient,
        sobol=sobol(problem, seed, POINTS, problem.z0),
    )
    errors = {name: problem.norm(g - truth) / problem.norm(truth) for name, g in gradients.items()}
    return errors | dict(weight=screened.weight, basis_size=screened.basis_size)


def column(dimension: int) -> dict[str, object]:
    problem = ct.HeatProblem(patchwork(dimension // 2))
    a, b = (sobol(problem, seed, 2**14, problem.z0) for seed in (100, 101))
    truth = (a + b) / 2
    nodes, on_grid = gauss(problem)
    rows = [measure(problem, seed, truth) for seed in SEEDS]
    return {name: [row[name] for row in rows] for name in rows[0]} | dict(
        dimension=dimension,
        truth=truth,
        truth_error=problem.norm(a - b) / 2 / problem.norm(truth),
        nodes_per_axis=nodes,
        gauss=problem.norm(on_grid - truth) / problem.norm(truth),
    )


def write_dimensions(path: Path) -> None:
    columns = [column(dimension) for dimension in DIMENSIONS]
    write_archive(path, **{name: [c[name] for c in columns] for name in columns[0]})

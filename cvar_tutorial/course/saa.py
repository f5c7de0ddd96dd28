"""What most people would do instead: fix a sample, and hand its smoothed CVaR to L-BFGS."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from ..checks import Array
from ..problems.base import Problem
from ..problems.inputs import Independent
from ..risk import smooth_plus, threshold


@dataclass(frozen=True, eq=False)
class Path:
    """One row for each iteration of L-BFGS. Solves and seconds are cumulative."""

    z: Array
    solves: Array
    seconds: Array


def fixed_sample(
    problem: Problem, beta: float, size: int, *, sobol: bool, eps: float = 1e-4, seed: int = 0
) -> Path:
    """Minimise on `size` random or Sobol points, without constraints, until L-BFGS stops.

    It is given every fair advantage: variables in which the problem's norm is the Euclidean one,
    a loss scaled to 1 at the start, and adjoints only where g' > 0. Solves count as in the paper.
    """
    start, rng = time.perf_counter(), np.random.default_rng(seed)
    xi = problem.sample(rng, size)
    if sobol:  # without scipy.stats inputs, the problem must be uniform on the unit cube
        xi = qmc.Sobol(xi.shape[1], seed=rng).random(size) + 2.0**-31
        xi = problem.inputs.from_unit(xi) if isinstance(problem.inputs, Independent) else xi
    eye = np.eye(len(problem.z0))
    root = np.linalg.cholesky([problem.inner(eye, row) for row in eye]).T
    to_z, solves, scale, rows = np.linalg.inv(root), 0, 0.0, []

    def objective(u: Array) -> tuple[float, Array]:
        nonlocal solves, scale
        full = problem.evaluate(problem.z0 + to_z @ u, xi, eager=beta < 0.8)
        t = threshold(full.losses, np.ones(size), (1 - beta) * size, eps)
        value = t + smooth_plus(full.losses - t, eps).mean() / (1 - beta)
        slopes = smooth_plus(full.losses - t, eps, 1)
        gradient = slopes[slopes > 0] @ full.gradients(slopes > 0) / ((1 - beta) * size)
        solves, scale = solves + size + int(np.count_nonzero(slopes)), scale or abs(value) or 1.0
        return value / scale, root @ gradient / scale

    def record(u: Array) -> None:
        rows.append((problem.z0 + to_z @ u, solves, time.perf_counter() - start))

    options = dict(ftol=1e-14, gtol=1e-8, maxiter=200)
    minimize(
        objective, 0 * problem.z0, jac=True, method="L-BFGS-B", callback=record, options=options
    )
    return Path(*map(np.array, zip(*rows, strict=True)))

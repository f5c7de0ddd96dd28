"""Sample average approximation (SAA): keep one sample, and minimise its smoothed CVaR by L-BFGS."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from ..checks import Array
from ..problems.base import Problem
from ..problems.inputs import Independent
from ..risk import Tail

#: Tight, so that the error which remains belongs to the sample and not to the optimiser.
STOPPING_RULE = dict(ftol=1e-14, gtol=1e-8, maxiter=200)
HALF_CELL = 2.0**-31  #: SciPy's Sobol points are multiples of 2⁻³⁰; this keeps them away from 0
#: Below this level so many samples need an adjoint that it is quickest to solve for all at once.
EAGER_BELOW = 0.8


@dataclass(frozen=True, eq=False)
class Path:
    """One row for each iteration of L-BFGS. Solves and seconds are cumulative."""

    z: Array
    solves: Array
    seconds: Array
    total_solves: int  #: until L-BFGS stopped, with any line search after its last iteration


def fixed_sample(
    problem: Problem, beta: float, size: int, *, sobol: bool, eps: float = 1e-4, seed: int = 0
) -> Path:
    """Minimise on `size` random or Sobol points, without constraints, until L-BFGS stops.

    It is given every fair advantage: variables in which the problem's norm is the Euclidean one,
    a loss scaled to 1 at the start, and adjoints only where g' > 0. Solves count as in the paper.
    """
    start = time.perf_counter()
    xi = _points(problem, size, sobol, np.random.default_rng(seed))
    identity = np.eye(len(problem.z0))
    root = np.linalg.cholesky([problem.inner(identity, row) for row in identity]).T
    to_z = np.linalg.inv(root)  # z = z0 + to_z @ u, and the norm of z - z0 is the length of u
    solves = 0
    scale = 0.0
    rows = []

    def objective(u: Array) -> tuple[float, Array]:
        nonlocal solves, scale
        full = problem.evaluate(problem.z0 + to_z @ u, xi, eager=beta < EAGER_BELOW)
        tail = Tail(full.losses, np.ones(size), (1 - beta) * size, eps)
        in_tail = tail.slopes > 0
        gradient = tail.shares[in_tail] @ full.gradients(in_tail)
        solves += size + int(in_tail.sum())
        if scale == 0:  # the first call
            scale = abs(tail.value) or 1.0
        return tail.value / scale, root @ gradient / scale

    def record(u: Array) -> None:
        rows.append((problem.z0 + to_z @ u, solves, time.perf_counter() - start))

    u0 = np.zeros_like(problem.z0)
    minimize(objective, u0, jac=True, method="L-BFGS-B", callback=record, options=STOPPING_RULE)
    z, cumulative_solves, seconds = (np.array(column) for column in zip(*rows, strict=True))
    return Path(z, cumulative_solves, seconds, total_solves=solves)


def _points(problem: Problem, size: int, sobol: bool, rng: np.random.Generator) -> Array:
    """For Sobol points, the inputs must be scipy.stats distributions, or uniform on (0, 1)."""
    xi = problem.sample(rng, size)
    if not sobol:
        return xi
    in_unit_cube = qmc.Sobol(xi.shape[1], seed=rng).random(size) + HALF_CELL
    if isinstance(problem.inputs, Independent):
        return problem.inputs.from_unit(in_unit_cube)
    return in_unit_cube

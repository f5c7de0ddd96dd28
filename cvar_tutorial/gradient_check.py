"""A test of a problem's gradient against differences of its loss."""

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .problem import Problem


def check_gradient(problem: Problem, z: ArrayLike | None = None, *, seed: int = 0) -> float:
    """The relative mismatch between `gradients` and central differences of `losses`.

    It tries five samples and three random directions at z (by default `z0`), with the difference
    step that agrees best. A right gradient gives about 1e-6 or less; a wrong one, nearer to 1.
    """
    z = problem.z0 if z is None else checks.shaped("z", z, problem.z0.shape)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    xi, directions = problem.sample(rng, 5), rng.standard_normal((3, len(z)))
    gradients = problem.gradients(z, xi)
    claimed = np.array([problem.inner(gradients, d) for d in directions])
    mismatches = []
    for h in (np.abs(z).max() or 1.0) * np.logspace(-3, -7, 5):
        rises = [problem.losses(z + h * d, xi) - problem.losses(z - h * d, xi) for d in directions]
        measured = np.array(rises) / (2 * h)
        scale = max(np.abs(measured).max(), np.abs(claimed).max())
        mismatches.append(np.abs(measured - claimed).max() / scale if scale else 0.0)
    return float(min(mismatches))

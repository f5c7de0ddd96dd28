"""A test of a problem's gradient against differences of its loss."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .base import Problem, checked

RANKS = np.array([0, 0.002, 0.01, 0.04, 0.1, 0.5, 0.9])  #: of the samples tried, from the worst
GROUPS = 32  #: with more controls than this, those with gradients of like size move together


def check_gradient(
    problem: Problem, z: ArrayLike | None = None, *, seed: int = 0, draws: int = 1000
) -> float:
    """The largest relative mismatch between `gradients` and central differences of `losses`.

    It ranks `draws` samples by their loss at z (by default `z0`) and tries seven, most of them in
    the tail. Each entry is judged on its own scale. A right gradient gives about 1e-6 or less; a
    wrong one, nearer to 1.
    """
    z0 = checked(problem).z0
    z = z0 if z is None else checks.shaped("z", z, z0.shape)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    xi = problem.sample(rng, checks.integer("draws", draws, 1))
    losses = problem.smooth_losses(z, xi)
    order = np.argsort(-losses)[: np.isfinite(losses).sum()]
    xi = xi[order[np.unique((RANKS * len(order)).astype(int))]]
    gradients = problem.smooth_gradients(z, xi)
    xi, gradients = (part[np.isfinite(gradients[:, 0])] for part in (xi, gradients))

    results = []
    for group in np.array_split(np.abs(gradients).max(axis=0).argsort(), min(len(z), GROUPS)):
        direction = np.zeros(len(z))
        direction[group] = rng.uniform(0.5, 1, len(group)) * rng.choice([-1, 1], len(group))
        results.append([problem.inner(gradients, direction), *_slopes(problem, z, xi, direction)])
    claimed, measured, doubt, slack = np.swapaxes(results, 0, 1)
    sizes = np.maximum(np.abs(claimed), np.abs(measured))
    excused = np.minimum(3 * doubt, 1e-3 * sizes.max()) + slack  # a noisy loss must not pass
    scales = np.maximum(sizes, 1e-3 * sizes.max(axis=1, keepdims=True))
    mismatch = np.maximum(np.abs(measured - claimed) - excused, 0)
    return float(np.max(mismatch / np.where(scales > 0, scales, 1)))


def _slopes(problem: Problem, z: Array, xi: Array, direction: Array) -> Array:
    """Each sample's slope, its error, and what a kink or round-off excuses, at the surest step.

    The step is chosen without a look at the claimed gradient, so it cannot flatter it.
    """
    longest = np.ceil(np.log10(max(np.abs(z).max(), 1)))
    shortest = np.log10(np.abs(z[direction * z != 0]).min(initial=1).clip(1e-12))
    steps = 10.0 ** np.arange(longest - 1, shortest - 10, -1)
    ends = np.full((2, len(steps), len(xi)), np.nan)
    with np.errstate(all="ignore"):
        for i, h in enumerate(steps):
            with suppress(ValueError, ArithmeticError):  # too far for the user's function
                ends[:, i] = [problem.smooth_losses(z + s * direction, xi) for s in (h, -h)]
        slopes = (ends[0] - ends[1]) / (2 * steps[:, None])
        roundoff = (4e-16 * np.abs(ends).max(axis=0) / steps[:, None])[:-1]
        doubt = np.abs(np.diff(slopes, axis=0))
        # At a kink, any slope between the two sides' is right. Their gap does not shrink with h.
        gaps = np.abs(ends[0] + ends[1] - 2 * problem.smooth_losses(z, xi)) / (2 * steps[:, None])
        kinks = np.where(np.abs(gaps[1:] / gaps[:-1] - 1) < 0.1, 1.1 * gaps[1:], 0)
    if np.isnan(doubt).all(axis=0).any():
        raise ValueError("the loss fails on one side of z, however near. Check at another z")
    surest = np.nanargmin(doubt + roundoff, axis=0)
    return np.array([slopes[:-1], doubt, roundoff + kinks])[:, surest, np.arange(len(xi))]

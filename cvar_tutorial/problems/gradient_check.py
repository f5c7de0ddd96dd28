"""Tests of a problem's gradient against finite differences of its loss.

`check_gradient` measures the mismatch finely, for the user. `gradient_is_wrong` is for the
optimisers: it is cheap, keeps to the feasible set, and reports only what it is sure of.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from .base import Problem, checked
from .budget import Budget

RANKS = np.array([0, 0.002, 0.01, 0.04, 0.1, 0.5, 0.9])  #: of the samples tried, from the worst
GROUPS = 32  #: with more controls than this, those with gradients of similar size move together
SMALL = 1e-3  #: a derivative below this share of the largest is judged on that larger scale
DOUBLE = 4e-16  #: the relative round-off of a loss that is computed in float64
SINGLE = 2e-7  #: the same in float32
MOST_NOISE = 1e-5  #: relative noise above this is a fault of the loss, and excuses nothing
NOISE_MARGIN = 4  #: the few errors that are observed can be this much below the worst possible
KINK = 0.1  #: at a kink, the jump in the derivative changes by less than this share with the step
LENGTHS = 10.0 ** -np.arange(1, 10)  #: of the steps of `gradient_is_wrong`, as shares of z's size
HARMLESS = 0.01  #: a relative error of the gradient raises the least loss by about its square
STEADY = 0.1  #: the error of a wrong gradient changes by less than this share with the step


class Differences(NamedTuple):
    """Central differences along one direction, with one entry for each sample."""

    derivative: Array
    truncation: Array  #: how much it changes with the step
    allowance: Array  #: the mismatch that round-off or a kink explains


def check_gradient(
    problem: Problem, z: ArrayLike | None = None, *, seed: int = 0, draws: int = 1000
) -> float:
    """The largest relative mismatch between the gradient and central differences of the loss.

    It ranks `draws` samples by their loss at z and tries seven, most of them in the tail. Each
    entry is judged on its own scale. A right gradient gives about 1e-6 or less (1e-3 in float32),
    and a wrong one gives nearer to 1. An L1 term is left out.

    With no z, it tries `z0` and a second control, since a forgotten term may vanish at `z0`.
    """
    z0 = checked(problem).z0
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    xi = problem.sample(rng, checks.integer("draws", draws, 1))
    if z is not None:
        return _mismatch(problem, checks.shaped("z", z, z0.shape), xi, rng)

    mismatch = _mismatch(problem, z0, xi, rng)
    step = rng.uniform(0.25, 0.5, len(z0)) * np.where(z0 == 0, 1.0, z0)
    ends = problem.project(z0 + step), problem.project(z0 - step)
    for end in sorted(ends, key=lambda end: -problem.norm(end - z0)):
        with np.errstate(all="ignore"), suppress(ValueError, ArithmeticError):  # it may fail there
            return max(mismatch, _mismatch(problem, end, xi, rng))
    return mismatch


def _mismatch(problem: Problem, z: Array, xi: Array, rng: np.random.Generator) -> float:
    losses = problem.smooth_losses(z, xi)
    order = np.argsort(-losses)[: np.isfinite(losses).sum()]
    xi = xi[order[np.unique((RANKS * len(order)).astype(int))]]
    gradients = problem.smooth_gradients(z, xi)
    succeeded = np.isfinite(gradients[:, 0])
    xi, gradients = xi[succeeded], gradients[succeeded]

    by_size = np.abs(gradients).max(axis=0).argsort()
    results = []
    for group in np.array_split(by_size, min(len(z), GROUPS)):
        direction = np.zeros(len(z))
        direction[group] = rng.uniform(0.5, 1, len(group)) * rng.choice([-1, 1], len(group))
        results.append([problem.inner(gradients, direction), *_along(problem, z, xi, direction)])
    claimed, measured, truncation, allowance = np.swapaxes(results, 0, 1)

    sizes = np.maximum(np.abs(claimed), np.abs(measured))
    excused = (
        np.minimum(3 * truncation, SMALL * sizes.max()) + allowance
    )  # limited, or noise passes
    scales = np.maximum(sizes, SMALL * sizes.max(axis=1, keepdims=True))
    mismatch = np.maximum(np.abs(measured - claimed) - excused, 0)
    return float(np.max(mismatch / np.where(scales > 0, scales, 1)))


def _along(problem: Problem, z: Array, xi: Array, direction: Array) -> Differences:
    """Try steps of many lengths, and keep for each sample the one with the least error.

    The step is chosen without the claimed gradient, so the choice cannot favour that gradient.
    """
    longest = np.ceil(np.log10(max(np.abs(z).max(), 1)))
    shortest = np.log10(np.abs(z[direction * z != 0]).min(initial=1).clip(1e-12))
    steps = 10.0 ** np.arange(longest - 1, shortest - 10, -1)[:, None]
    ends = np.full((2, len(steps), len(xi)), np.nan)
    with np.errstate(all="ignore"):
        for i, step in enumerate(steps * direction):
            with suppress(ValueError, ArithmeticError):  # too far for the user's function
                ends[:, i] = [problem.smooth_losses(point, xi) for point in (z + step, z - step)]
        forward, backward = ends
        derivatives = (forward - backward) / (2 * steps)
        truncation = np.abs(np.diff(derivatives, axis=0))
        if np.isnan(truncation).all(axis=0).any():
            raise ValueError("the loss fails on one side of z, however near. Check at another z")
        roundoff = (_noise(ends, truncation * steps[1:]) / steps)[:-1]
        # At a kink, any value between the two one-sided derivatives is right.
        jumps = np.abs(forward + backward - 2 * problem.smooth_losses(z, xi)) / (2 * steps)
        kinks = np.where(np.abs(jumps[1:] / jumps[:-1] - 1) < KINK, (1 + KINK) * jumps[1:], 0)
    best = np.nanargmin(truncation + roundoff, axis=0), np.arange(len(xi))
    return Differences(derivatives[best], truncation[best], (roundoff + kinks)[best])


def _noise(ends: Array, errors: Array) -> Array:
    """The round-off in the losses `ends`, for each step and sample.

    `errors` are the changes of loss that the next longer step did not predict. At the shortest
    steps that change the loss at all, they are round-off. This finds float32 inside a function
    that returns float64.
    """
    sizes = np.abs(ends).max(axis=0)
    is_single = np.array_equal(ends, ends.astype(np.float32), equal_nan=True)
    observed = np.array([column[column > 0][-2:].max(initial=0) for column in errors.T])
    observed = np.maximum(observed, np.median(observed))  # two errors can be small by chance
    observed = np.minimum(NOISE_MARGIN * observed, MOST_NOISE * np.fmax.reduce(sizes[-1]))
    return np.fmax((SINGLE if is_single else DOUBLE) * sizes, observed)


def gradient_is_wrong(problem: Problem, z: Array, xi: Array, budget: Budget) -> bool:
    """Whether the losses of a few samples `xi` contradict their gradients at the feasible z.

    It pays about 25 solves for each sample from `budget`, which may raise `Stop`. It pays nothing
    for a problem with `exact_gradient`.
    """
    if problem.exact_gradient:
        return False
    losses = _paid(problem.smooth_losses, z, xi, budget, ())
    gradients = _paid(problem.smooth_gradients, z, xi, budget, z.shape)
    worked = np.isfinite(losses + gradients[:, 0])
    xi, losses, gradients = xi[worked], losses[worked], gradients[worked]
    if not len(xi):
        return False

    # Each entry moves by its own size, or far enough to matter if it is near zero.
    sizes = np.abs(gradients).max(axis=0)
    with np.errstate(all="ignore"):
        reach = np.fmin(np.abs(losses).max() / sizes, np.abs(z).max() or 1.0)
    first, second = np.random.default_rng(0).uniform(-1, 1, (2, len(z))) * np.fmax(abs(z), reach)
    unfelt = first * (sizes == 0)  # an entry may have been left out
    for step in (-z, first, -first, second, unfelt, -unfelt):  # -z shows a forgotten penalty
        direction = problem.project(z + step) - z if step.any() else step
        slopes = problem.inner(gradients, direction)
        if direction.any() and _contradicts(problem, z, xi, direction, losses, slopes, budget):
            return True
    return False


def _contradicts(
    problem: Problem,
    z: Array,
    xi: Array,
    direction: Array,
    losses: Array,
    slopes: Array,
    budget: Budget,
) -> bool:
    """Compare (f(z + h d) - f(z)) / h with the claimed slopes at both ends, for ever shorter h.

    A sample passes when the quotient agrees with either end: at a kink, that is the far end. It
    fails if it never passes, and its error is the same for three lengths in a row. The error that
    noise or round-off causes grows like 1 / h, and that of the curvature shrinks with h.
    """
    size = max(np.abs(slopes).max(), HARMLESS * np.abs(losses).max()) if slopes.any() else 0.0
    errors = np.full((len(LENGTHS), len(xi)), np.nan)
    passed = np.zeros(len(xi), dtype=bool)
    for error, length in zip(errors, LENGTHS, strict=True):
        rows, end = np.flatnonzero(~passed), z + length * direction
        changes = _paid(problem.smooth_losses, end, xi[rows], budget, ()) - losses[rows]
        quotients = changes / length
        gradients = _paid(problem.smooth_gradients, end, xi[rows], budget, z.shape)
        ends = np.array([slopes[rows], problem.inner(gradients, direction)])
        felt = (quotients != 0) | (length == LENGTHS[0])  # a short step can be lost in round-off
        passed[rows] = felt & (np.abs(quotients - ends) <= HARMLESS * size).any(axis=0)
        if passed.all():
            return False
        outside = (quotients < ends.min(axis=0)) | (quotients > ends.max(axis=0))
        error[rows] = np.where(outside & (quotients != 0), quotients - ends.mean(axis=0), np.nan)
    steady = np.abs(np.diff(errors, axis=0)) < STEADY * np.abs(errors[1:])
    return bool((steady[1:] & steady[:-1] & ~passed).any())


def _paid(
    function: Callable[[Array, Array], Array],
    z: Array,
    xi: Array,
    budget: Budget,
    shape: tuple[int, ...],
) -> Array:
    """NaN where the function fails."""
    budget.spend(solves=len(xi))
    with np.errstate(all="ignore"), suppress(ValueError, ArithmeticError):
        return function(z, xi)
    return np.full((len(xi), *shape), np.nan)

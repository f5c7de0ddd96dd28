"""The mean Hessian H of the tail's losses, from differences of their gradients."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...checks import Array
from ...problems.base import Problem
from ...problems.curvature import column_scales, hessian_rows, measured_spectrum
from ...problems.inner_product import Metric
from .preconditioner import Preconditioner
from .tail_loss import DIFFERENCE, SHORTER_TRIES, TailLoss

FEW_CONTROLS = 25  #: up to so many, one difference for each is no dearer than Lanczos's method
MOST_LANCZOS_STEPS = 100  #: limits the cost of one measurement to that of a few iterations
RESIDUAL = 0.1  #: over sqrt(n): an eigenvalue far below those found would leave a larger one
POWER_STEPS = 3  #: enough to find the size of the curvature that Lanczos's method did not reach
WELL_SCALED = 10  #: that curvature may be this many times the least, or the controls are rescaled
SCALING_PROBES = 8  #: random differences for the size of each row of H, to within a factor of 2
STRETCH = 10  #: a longer difference could reach a steep part, far beyond the tolerance
MISFIT = 2.5  #: H may be wrong by this factor before it is measured again
FLAT = 1e-8  #: the share of a typical curvature that stands for none


@dataclass
class Hessian:
    """Where H was not measured, `lower` assumes little curvature and `upper` much."""

    lower: Preconditioner  #: for the stopping test
    upper: Preconditioner  #: for the steps
    rank: int  #: the number of directions in which curvature was found
    complete: bool  #: there is curvature in every direction
    concave: bool  #: there is negative curvature in some direction
    rescaled: bool = False  #: the base is a diagonal matrix, and not the problem's inner product

    @property
    def uncertainty(self) -> float:
        """The ratio of the two in the directions that were not measured."""
        return self.upper.floor / self.lower.floor if self.complete else np.inf


def measure_hessian(tail: TailLoss, rng: np.random.Generator, last: Hessian | None) -> Hessian:
    if len(tail.z) <= FEW_CONTROLS:
        return _by_axes(tail)
    if last and last.rescaled:
        return replace(_by_lanczos(tail, _equilibrated(tail, rng), rng), rescaled=True)
    own = _by_lanczos(tail, own_metric(tail.problem), rng)
    if own.uncertainty <= WELL_SCALED or tail.problem.has_own_projection:
        return own
    if last and own.complete and own.uncertainty <= WELL_SCALED * last.uncertainty:
        return own  # rescaling was tried before, and did not help
    rescaled = replace(_by_lanczos(tail, _equilibrated(tail, rng), rng), rescaled=True)
    return min(rescaled, own, key=lambda hessian: hessian.uncertainty)


def spot_check(
    tail: TailLoss, hessian: Hessian, upper: Preconditioner, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether the samples' mean Hessian lies between `hessian.lower` and `upper`, and its scatter.

    The scatter is a relative variance: the mean of k samples has the error sqrt(scatter / k).
    Both are found along one direction, the step that a random mixture of the samples would take.
    """
    v = upper.solve(rng.standard_normal(len(tail.xi)) @ tail.derivatives)
    if not v.any():
        return True, 0.0
    images = tail.hessians_times(v)
    image = tail.mean(images)
    deviations = images - image
    squares = tail.mean(np.sum(hessian.upper.solve(deviations) * deviations, axis=1))
    is_larger = image @ upper.solve(image) > MISFIT**2 * v @ upper.times(v)
    is_smaller = hessian.rank > 0 and MISFIT * (v @ image) < v @ hessian.lower.times(v)
    return not (is_larger or is_smaller), float(squares / (v @ hessian.upper.times(v)))


def own_metric(problem: Problem) -> Metric:
    return problem.metric or Metric.diagonal(np.ones(len(problem.z0)))


def _by_axes(tail: TailLoss) -> Hessian:
    """One difference for each control."""
    n = len(tail.z)
    low, high = tail.bounds
    lengths = np.minimum(DIFFERENCE * tail.scale / tail.slopes, (high - low) / 2)
    lengths = np.where(lengths > 0, lengths, 1.0)  # a fixed control is not differenced
    for _ in range(SHORTER_TRIES):
        rows, concave = hessian_rows(tail.gradient_change, tail.z, lengths, tail.bounds, STRETCH)
        bends = np.sum((rows * lengths) ** 2, axis=0) / tail.scale
        if len(rows) and bends.max() <= DIFFERENCE:
            break
        # A control with little effect at first order can have much at second order.
        lengths = np.where(bends > DIFFERENCE, DIFFERENCE / np.sqrt(bends.clip(FLAT)), 1) * lengths
        if not len(rows):
            lengths /= 100
    if tail.problem.has_own_projection:
        base = own_metric(tail.problem)
    else:
        curvatures = np.sum(rows**2, axis=0)
        linear = tail.slopes**2 / tail.scale
        base = Metric.diagonal(np.where(curvatures > FLAT * linear, curvatures, linear))
    root = sparse.csr_array(base.root).toarray()
    _, sizes, vectors = np.linalg.svd(np.linalg.solve(root.T, rows.T).T, full_matrices=False)
    complete = len(rows) == n
    return _assembled(tail, base, sizes**2, vectors @ root, complete, 0.0, concave)


def _assembled(
    tail: TailLoss,
    base: Metric,
    values: Array,
    rows: Array,
    complete: bool,
    unreached: float,
    concave: bool,
) -> Hessian:
    """From eigenvalues of H relative to the base, and B times their eigenvectors."""

    def with_floor(floor: float) -> Preconditioner:
        return Preconditioner(base, floor, np.sqrt(np.maximum(values - floor, 0))[:, None] * rows)

    if complete:
        lower, upper = values.min(), max(values.min(), unreached)
    else:  # a step along a flat direction may change the loss by about its own size
        gradients = base.riesz(tail.derivatives)
        linear = tail.shares @ np.sum(gradients * tail.derivatives, axis=1) / tail.scale
        each_control = tail.slopes**2 / tail.scale / base.matrix.diagonal()
        lower = FLAT * min(values.max(initial=0) or np.inf, each_control.min())
        upper = max(unreached, lower, min(linear, values.min(initial=np.inf)))
    return Hessian(with_floor(lower), with_floor(upper), len(values), complete, concave)


def _product(tail: TailLoss, v: Array) -> Array:
    """H v. A control that its bounds fix never moves, so any curvature will do for it."""
    low, high = tail.bounds
    return np.where(high > low, tail.mean(tail.hessians_times(v)), tail.slopes**2 / tail.scale * v)


def _equilibrated(tail: TailLoss, rng: np.random.Generator) -> Metric:
    """A diagonal inner product that cancels the units of the controls."""
    scales = tail.slopes
    for _ in range(2):  # Ruiz's equilibration: the rows of H / (scales scales') get equal norms
        signs = rng.choice([-1.0, 1.0], (SCALING_PROBES, len(scales)))
        squares = np.mean([(_product(tail, v / scales) / scales) ** 2 for v in signs], axis=0)
        scales = scales * np.sqrt(column_scales(squares))
    return Metric.diagonal(scales**2)


def _by_lanczos(tail: TailLoss, base: Metric, rng: np.random.Generator) -> Hessian:
    """Lanczos's method in the inner product of the base, from a random vector.

    It stops when the conjugate gradient method would have converged for that vector. The least
    Ritz value is then near the least eigenvalue.
    """
    n = len(tail.z)
    basis, images = np.empty((2, 0, n))

    def orthonormal(v: Array) -> tuple[Array, float]:
        for _ in range(2):  # the second pass removes the round-off of the first
            v = v - (basis @ base.dual(v)) @ basis
        length = float(np.sqrt(v @ base.dual(v)))
        return v / (length or 1), length

    def random_vector() -> Array:
        return orthonormal(base.riesz(rng.standard_normal(n) @ base.root))[0]

    v = random_vector()
    for _ in range(min(n, MOST_LANCZOS_STEPS)):
        basis, images = np.vstack([basis, v]), np.vstack([images, _product(tail, v)])
        values, vectors, error = measured_spectrum(basis @ images.T)
        v, length = orthonormal(base.riesz(images[-1]))
        real = values > error
        residual = length * abs(vectors[-1] @ (vectors[0] / np.maximum(values, error or 1)))
        if not real.all() or residual < RESIDUAL / np.sqrt(n):
            break
    complete = bool(real.all() and (residual < RESIDUAL / np.sqrt(n) or len(basis) == n))

    unreached, v = 0.0, random_vector()
    for _ in range(POWER_STEPS if len(basis) < n else 0):
        v, unreached = orthonormal(base.riesz(_product(tail, v)))
    # H V (V' H V)^-1 V' H, Nyström's approximation, never exceeds H.
    rows = vectors[:, real].T @ images / values[real, None]
    concave = bool(values[0] < -max(error, DIFFERENCE * values[-1]))
    return _assembled(tail, base, values[real], rows, complete, unreached, concave)

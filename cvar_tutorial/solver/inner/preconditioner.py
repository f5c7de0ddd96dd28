"""Norms |R step| in which the problem may look well conditioned.

A linear change of variables changes the gradients and the curvature in a known way. So a norm that
is built from them measures the same steps as long or short, whichever variables the user chose.
Each class has the same methods, for a vector or for each row of a matrix: `steps` multiplies by R,
`gradients` by R^-T, and `restore` by R^-1.
"""

import numpy as np

from ...checks import Array
from ...problems.inner_product import Metric
from ..constants import RANK_TOLERANCE, ROUNDOFF
from .function import TOO_FAR, Function, Point

DIFFERENCE_STEP = 1e-6  #: This relative step balances round-off against a changing curvature.
MOST_STRETCH = 1e3  #: Longer differences would go too far beyond the constraints.
NOISE_MARGIN = 2  #: A measured curvature counts if it is this many times its own error.


class Diagonal:
    def __init__(self, scales: Array) -> None:
        self.scales = scales

    def steps(self, steps: Array) -> Array:
        return steps * self.scales

    def gradients(self, gradients: Array) -> Array:
        return gradients / self.scales

    def restore(self, steps: Array) -> Array:
        return steps / self.scales


class InnerProduct:
    """The problem's own norm."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def steps(self, steps: Array) -> Array:
        return (self.metric.root @ steps.T).T

    def gradients(self, gradients: Array) -> Array:
        return self.steps(self.metric.riesz(gradients))

    def restore(self, steps: Array) -> Array:
        return self.metric.riesz(steps @ self.metric.root)


class Whitening:
    """The norm |rows @ step|."""

    def __init__(self, rows: Array) -> None:
        scales = column_scales(np.sum(rows**2, axis=0))
        sizes, axes = principal_axes(rows / scales)
        self.root = sizes[:, None] * axes * scales
        self.inverse = (axes / sizes[:, None] / scales).T

    def steps(self, steps: Array) -> Array:
        return steps @ self.root.T

    def gradients(self, gradients: Array) -> Array:
        return gradients @ self.inverse

    def restore(self, steps: Array) -> Array:
        return steps @ self.inverse.T


Preconditioner = Diagonal | InnerProduct | Whitening


def column_scales(squares: Array) -> Array:
    """Square roots. A control that has had no effect so far gets a typical scale."""
    felt = squares > 0
    typical = np.median(squares[felt]) if felt.any() else 1.0
    return np.sqrt(np.where(felt, squares, typical))


def principal_axes(rows: Array) -> tuple[Array, Array]:
    """Singular values and a full set of right singular vectors, one a row.

    The rows say nothing about their null space, so it gets the smallest size that they do show.
    """
    count, n = rows.shape
    if count > n:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    _, sizes, axes = np.linalg.svd(rows)
    sizes = sizes[sizes > RANK_TOLERANCE * sizes.max(initial=0)]
    smallest = sizes[-1] if len(sizes) else 1.0
    return np.concatenate([sizes, np.full(n - len(sizes), smallest)]), axes


def measure_curvature(
    function: Function, point: Point, scales: Array, bounds: tuple[Array, Array]
) -> Array:
    """Rows whose summed outer product is a typical Hessian, by differences of rough gradients.

    Where the terms of the function have nearly equal gradients, only this shows its shape. The
    first differences are along the axes. If their error hides the curvature in some directions,
    they are taken again along the eigenvectors, with longer steps where the function is flatter.
    """
    lengths = DIFFERENCE_STEP * np.maximum(np.abs(point.z), point.spread / scales)
    steps = np.diag(lengths)
    rows = np.empty((0, len(lengths)))
    for _ in range(2):
        hessian = _differences(function, point, steps, bounds)
        if hessian is None:
            break
        # A Hessian is symmetric, so what is not symmetric measures the error of the differences.
        noise = NOISE_MARGIN * np.linalg.norm(hessian - hessian.T, 2)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        real = values > max(noise, ROUNDOFF * np.abs(values).max())
        rows = np.linalg.solve(steps, vectors[:, real] * np.sqrt(values[real])).T
        if real.all() or not real.any():
            break
        flatness = values[-1] / np.maximum(values, values[-1] / MOST_STRETCH**2)
        steps = np.sqrt(flatness)[:, None] * vectors.T @ steps
    return rows


def _differences(
    function: Function, point: Point, steps: Array, bounds: tuple[Array, Array]
) -> Array | None:
    """steps @ Hessian @ steps'. None if that would need a control beyond the bounds."""
    z = point.z

    def fits(steps: Array) -> Array:
        inside = (z + steps >= bounds[0]) & (z + steps <= bounds[1])
        return np.asarray(inside.all(axis=1))

    signs = np.where(fits(steps), 1.0, -1.0)[:, None]
    usable = fits(signs * steps)
    if not usable.all() and np.count_nonzero(steps) > len(steps):
        return None
    changes = np.zeros_like(steps)
    try:
        gradient = function.rough_gradient(point, z)
        for i in np.flatnonzero(usable):
            changes[i] = function.rough_gradient(point, z + signs[i] * steps[i]) - gradient
    except TOO_FAR:
        return None
    return (signs * changes) @ steps.T * usable

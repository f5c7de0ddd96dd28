"""Norms |R step| in which the problem may look well conditioned.

A linear change of variables changes the gradients and the curvature in a known way. So a norm that
is built from them measures the same steps as long or short, whichever variables the user chose.
Each class has the same methods, for a vector or for each row of a matrix: `steps` multiplies by R,
`gradients` by R^-T, and `restore` by R^-1.
"""

from functools import partial

import numpy as np

from ...checks import Array
from ...problems.curvature import column_scales, hessian_rows
from ...problems.inner_product import Metric
from ..constants import RANK_TOLERANCE
from .function import Function, Point

DIFFERENCE_STEP = 1e-6  #: This relative step balances round-off against a changing curvature.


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

    Where the terms of the function have nearly equal gradients, only this shows its shape.
    """
    lengths = DIFFERENCE_STEP * np.maximum(np.abs(point.z), point.spread / scales)
    return hessian_rows(partial(function.rough_gradient, point), point.z, lengths, bounds)[0]

"""Norms |R step| in which the problem may look well conditioned.

A linear change of variables changes the gradients and the curvature in a known way. So a norm that
is built from them measures the same steps as long or short, whichever variables the user chose.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...problems.curvature import column_scales
from ...problems.inner_product import Metric
from ..constants import RANK_TOLERANCE


@dataclass(frozen=True)
class Preconditioner:
    """Each map acts on a vector, or on each row of a matrix."""

    steps: Callable[[Array], Array]  #: R step
    gradients: Callable[[Array], Array]  #: R^-T gradient
    restore: Callable[[Array], Array]  #: R^-1 step


def diagonal(scales: Array) -> Preconditioner:
    return Preconditioner(lambda x: x * scales, lambda x: x / scales, lambda x: x / scales)


def own_norm(metric: Metric) -> Preconditioner:
    """R' R is the problem's inner product."""
    return Preconditioner(
        steps=lambda x: (metric.root @ x.T).T,
        gradients=lambda x: (metric.root @ metric.riesz(x).T).T,
        restore=lambda x: metric.riesz(x @ metric.root),
    )


def whitening(rows: Array) -> Preconditioner:
    """R' R = rows' rows."""
    scales = column_scales(np.sum(rows**2, axis=0))
    sizes, axes = principal_axes(rows / scales)
    root = sizes[:, None] * axes * scales
    inverse = (axes / sizes[:, None] / scales).T
    return Preconditioner(lambda x: x @ root.T, lambda x: x @ inverse, lambda x: x @ inverse.T)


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

"""A Hessian from differences of a gradient, for the solver and for the recipe alike."""

from collections.abc import Callable

import numpy as np

from ..checks import Array

#: A function that raises one of these at a trial point asks for a shorter step.
TOO_FAR = (ValueError, ArithmeticError)
MOST_STRETCH = 1e3  #: longer differences would go too far beyond the constraints
NOISE_MARGIN = 2  #: a measured curvature counts if it is this many times its own error
ROUNDOFF = 1e-14  #: a smaller share of the largest curvature is round-off


def column_scales(squares: Array) -> Array:
    """Square roots. A control that has had no effect so far gets a typical scale."""
    felt = squares > 0
    typical = np.median(squares[felt]) if felt.any() else 1.0
    return np.sqrt(np.where(felt, squares, typical))


def measured_spectrum(hessian: Array) -> tuple[Array, Array, float]:
    """Eigenvalues, eigenvectors, and the size below which an eigenvalue may be only an error.

    A Hessian is symmetric, so what is not symmetric measures the error of the differences.
    """
    noise = NOISE_MARGIN * np.linalg.norm(hessian - hessian.T, 2)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return values, vectors, max(noise, ROUNDOFF * np.abs(values).max())


def hessian_rows(
    gradient: Callable[[Array], Array],
    z: Array,
    lengths: Array,
    bounds: tuple[Array, Array],
    stretch: float = MOST_STRETCH,
) -> tuple[Array, bool]:
    """Rows W with W' W the positive part of the Hessian, and whether it has a negative part.

    The first differences are along the axes, with the given lengths. If their error hides the
    curvature in some directions, they are taken again along the eigenvectors, with steps up to
    `stretch` times longer where the function is flatter.
    """
    steps = np.diag(lengths)
    rows, concave = np.empty((0, len(z))), False
    for _ in range(2):
        hessian = _differences(gradient, z, steps, bounds)
        if hessian is None:
            break
        values, vectors, error = measured_spectrum(hessian)
        real = values > error
        concave = bool(values[0] < -max(error, values[-1] / MOST_STRETCH))
        rows = np.linalg.solve(steps, vectors[:, real] * np.sqrt(values[real])).T
        if real.all() or not real.any():
            break
        flatness = values[-1] / np.maximum(values, values[-1] / stretch**2)
        steps = np.sqrt(flatness)[:, None] * vectors.T @ steps
    return rows, concave


def _differences(
    gradient: Callable[[Array], Array], z: Array, steps: Array, bounds: tuple[Array, Array]
) -> Array | None:
    """steps @ Hessian @ steps'. None if that would need a control beyond the bounds."""

    def fits(steps: Array) -> Array:
        inside = (z + steps >= bounds[0]) & (z + steps <= bounds[1])
        return np.asarray(inside.all(axis=1))

    signs = np.where(fits(steps), 1.0, -1.0)[:, None]
    usable = fits(signs * steps)
    if not usable.all() and np.count_nonzero(steps) > len(steps):
        return None
    changes = np.zeros_like(steps)
    try:
        at_z = gradient(z)
        for i in np.flatnonzero(usable):
            changes[i] = gradient(z + signs[i] * steps[i]) - at_z
    except TOO_FAR:
        return None
    return (signs * changes) @ steps.T * usable

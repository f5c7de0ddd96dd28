"""Calibrating a sensor: an ill-conditioned straight-line fit, with its CVaR in closed form."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ...checks import Array
from ...problems.custom import CustomProblem

READING = stats.norm(200, 30)
TRUE_LINE = np.array([60.0, 0.5])
SCATTER = 8.0  #: the standard deviation of the temperature about that line


def sensor_problem() -> CustomProblem:
    """Calibrate a sensor: fit temperature = z[0] + z[1] reading. A sample is that pair."""

    def residual(z: Array, xi: Array) -> Array:
        return z[0] + z[1] * xi[:, 0] - xi[:, 1]

    def sample(rng: np.random.Generator, size: int) -> Array:
        reading = READING.rvs(size, rng)
        temperature = TRUE_LINE[0] + TRUE_LINE[1] * reading + rng.normal(0, SCATTER, size)
        return np.column_stack([reading, temperature])

    return CustomProblem(
        loss=lambda z, xi: residual(z, xi) ** 2 / 2,
        gradient=lambda z, xi: np.column_stack([residual(z, xi), residual(z, xi) * xi[:, 0]]),
        sample=sample,
        z0=[0.0, 0.0],
    )


def sensor_cvar(z: ArrayLike, beta: float) -> Array:
    """For one line, or one a row. The squared residual is noncentral chi-squared."""
    offset, tilt = (z - TRUE_LINE).T
    variance = (tilt * READING.std()) ** 2 + SCATTER**2
    shift = np.maximum((offset + tilt * READING.mean()) ** 2 / variance, 1e-12)
    t = stats.ncx2.ppf(beta, 1, shift)
    above = stats.ncx2.sf(t, 3, shift) + shift * stats.ncx2.sf(t, 5, shift)
    return variance * above / (1 - beta) / 2

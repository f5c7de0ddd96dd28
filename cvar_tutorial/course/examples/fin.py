"""A cooling fin with lognormal coefficients, as dense matrices."""

import numpy as np

from .dense_model import Model, mass, stiffness


def fin(cells: int = 24) -> Model:
    """Keep the far half of a fin at temperature 1 with three heaters, of unequal cost.

    It has y = 0 at its root (Dirichlet), and a fixed source. The conductivity of each half, and
    the rate at which it loses heat to the air, are lognormal.
    """
    halves = np.repeat(np.eye(2), cells // 2, axis=1)
    whole = mass(np.ones(cells))[1:, 1:]
    return Model(
        terms=np.array([*(stiffness(half)[1:, 1:] for half in halves), 4 * whole]),
        coefficients=lambda xi: np.exp(0.4 * xi),
        sample=lambda rng, size: rng.standard_normal((size, 3)),
        b=whole.sum(axis=1),
        B=np.eye(cells)[:, [cells // 3 - 1, 2 * cells // 3 - 1, cells - 1]],
        C=mass(halves[1])[1:, 1:],
        target=np.ones(cells),
        E=np.diag([0.5, 1.0, 2.0]),
        nu=0.02,
    )

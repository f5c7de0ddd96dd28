"""The heated rod of chapters 03 to 14, as dense matrices."""

import numpy as np

from .dense_model import Model, mass, stiffness


def rod(cells: int = 64) -> Model:
    """Heat a rod of four random pieces to temperature 1, with y = 0 at both ends (Dirichlet)."""
    pieces = np.repeat(np.eye(4), cells // 4, axis=1)
    E = mass(np.ones(cells))[1:-1, 1:-1]
    return Model(
        terms=np.array([stiffness(piece)[1:-1, 1:-1] for piece in pieces]),
        coefficients=lambda xi: 0.1 + xi,
        sample=lambda rng, size: rng.random((size, 4)),
        b=np.zeros(cells - 1),
        B=E,
        C=E,
        target=np.ones(cells - 1),
        E=E,
        nu=1e-3,
    )

"""A small linear PDE as dense matrices, and linear finite elements in one dimension."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...checks import Array


@dataclass(frozen=True)
class Model:
    """The state solves A(xi) y = b + B z, where A(xi) = sum_i coefficients(xi)[i] terms[i].

    The loss is (y - target)' C (y - target) / 2 + nu z' E z / 2. The terms are symmetric and
    positive semidefinite, their sum is invertible, and the coefficients are positive.
    """

    terms: Array
    coefficients: Callable[[Array], Array]  #: one row a sample, one column a term
    sample: Callable[[np.random.Generator, int], Array]
    b: Array
    B: Array
    C: Array
    target: Array
    E: Array
    nu: float


def _assemble(block: list[list[float]], factors: Array) -> Array:
    """Add up one 2 by 2 block a cell, each times its factor. The ends are nodes too."""
    matrix = np.zeros((len(factors) + 1, len(factors) + 1))
    for cell, factor in enumerate(factors):
        matrix[cell : cell + 2, cell : cell + 2] += factor * np.array(block)
    return matrix


def stiffness(kappa: Array) -> Array:
    """The integrals of kappa times the slopes of two hats, for one conductivity a cell."""
    return _assemble([[1, -1], [-1, 1]], kappa * len(kappa))


def mass(density: Array) -> Array:
    """The integrals of a density times two hats, for one density a cell."""
    return _assemble([[2, 1], [1, 2]], density / (6 * len(density)))

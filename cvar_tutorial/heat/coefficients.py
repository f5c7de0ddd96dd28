"""Conductivities that are affine in the random parameters."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy import cos, exp, pi, sin
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array

#: A constant, or a function of the coordinate arrays x and y.
Field = float | Callable[[Array, Array], ArrayLike]


def field_values(name: str, field: Field, x: Array, y: Array) -> Array:
    values = checks.finite(name, field(x, y) if callable(field) else field)
    one_for_each_point = callable(field) and values.shape == x.shape
    if values.ndim and not one_for_each_point:
        raise ValueError(f"{name} must give one value a point, got shape {values.shape}")
    return np.broadcast_to(values, x.shape)


class AffineCoefficient:
    """kappa(x, y, xi) = base(x, y) + sum_i xi_i terms[i](x, y), with xi uniform on (0, 1)^d.

    Each part is a number or a function of coordinate arrays x and y on the unit square.
    A coefficient that is not positive for every xi is refused.
    """

    def __init__(self, base: Field, terms: Sequence[Field]) -> None:
        if not isinstance(terms, Sequence) or not terms:
            raise ValueError("terms must be a list with one function or number per parameter")
        self.base = base
        self.terms = tuple(terms)
        self.parts(*np.meshgrid(np.linspace(0, 1, 129), np.linspace(0, 1, 129)))

    def parts(self, x: Array, y: Array) -> Array:
        """The base and then each term at the given points, after a check of positivity there."""
        named = [("base", self.base), *((f"terms[{i}]", f) for i, f in enumerate(self.terms))]
        parts = np.array([field_values(name, field, x, y) for name, field in named])
        lowest = lowest_over_xi(parts).ravel()
        if lowest.min() <= 0:
            j = lowest.argmin()
            xi = [int(term.flat[j] < 0) for term in parts[1:]]
            raise ValueError(
                f"the coefficient must be positive for every xi, but it is {lowest[j]:.3g} "
                f"at x = {x.flat[j]:.3g}, y = {y.flat[j]:.3g} for xi = {xi}"
            )
        return parts


def lowest_over_xi(parts: Array) -> Array:
    """At each point, the least value of kappa: xi_i is 1 where its term is negative, else 0."""
    return parts[0] + np.minimum(parts[1:], 0).sum(axis=0)


def patchwork(columns: int) -> AffineCoefficient:
    """Two rows of patches, each with its own conductivity between 0.2 and 1.2."""

    def patch(row: int, column: int) -> Field:
        def indicator(x: Array, y: Array) -> Array:
            in_row = (y > 0.5) == row
            in_column = np.minimum(np.floor(x * columns), columns - 1) == column
            return in_row & in_column

        return indicator

    return AffineCoefficient(0.2, [patch(r, c) for c in range(columns) for r in (0, 1)])


COEFFICIENTS = {
    "kappa1": AffineCoefficient(
        1.0,
        [
            lambda x, y: sin(pi * x) * sin(pi * y) / 2,
            lambda x, y: sin(pi * x) * sin(2 * pi * y) / 5,
        ],
    ),
    "kappa2": AffineCoefficient(
        0.01,
        [
            lambda x, y: exp(sin(pi * x) * sin(pi * y)),
            lambda x, y: exp(cos(pi * x) * cos(pi * y)),
        ],
    ),
    "patchwork": patchwork(5),
}

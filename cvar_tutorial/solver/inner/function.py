"""What the inner solver asks of the function that it minimises."""

from dataclasses import dataclass
from typing import Any, Protocol

from ...checks import Array


@dataclass(frozen=True)
class Point:
    """The function at one control. Both values include the L1 term."""

    z: Array
    value: float  #: of the function itself
    smoothed: float  #: of a smooth function close to it, which BFGS minimises
    spread: float  #: a positive number: the size of a large change in the value
    losses: Array  #: that the function is made of
    solved: Any  #: whatever else it needs to find its derivatives here


@dataclass(frozen=True)
class Iterate:
    """A point with the partial derivatives of the smoothed function, without the L1 term."""

    point: Point
    gradient: Array
    errors: Array  #: rows whose mean outer product is the covariance of the gradient's error
    examples: Array  #: rows whose summed outer product is the second moment S of its terms
    squares: Array  #: the diagonal of S


@dataclass(frozen=True)
class Planes:
    """Tangent planes of the terms h_k of a function min over t of c t + sum_k h_k(z, t).

    Plane i lies below the term `terms[i]`, if that is convex. At the point (z, t) where they were
    taken, the highest plane of each term touches it.
    """

    terms: Array
    values: Array
    slopes: Array  #: a row for each plane: its slopes in z, and then in t
    sizes: Array  #: the weight of each plane's term; slopes / sizes are comparable
    t: float
    c: float


class Function(Protocol):
    def at(self, z: Array) -> Point: ...

    def derivatives(self, point: Point) -> Iterate: ...

    def planes(self, point: Point) -> Planes: ...

"""An interpolant for the full solves of a problem with one or two random parameters.

The loss is a quadratic form in (1, z) whose matrix is smooth in xi. Interpolating that matrix
gives losses and gradients at any control in microseconds.
"""

from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..checks import Array
from ..pde.model import SNAPSHOTS
from ..problems.base import Evaluation
from .problem import HeatProblem, model_of

OFFSET = 0.005  #: xi is graded as log(xi + OFFSET), which resolves kappa2's spike at the origin
TOLERANCE = 1e-9  #: on the relative error at fresh points
DEGREES = 30, 45, 70  #: tried in turn, until the error is within the tolerance
CHUNK = 2048  #: draws at a time, so that their polynomials stay in cache


def to_xi(s: Array) -> Array:
    """Map [-1, 1] onto [0, 1], crowding the points towards 0."""
    return np.clip(OFFSET * np.expm1((s + 1) / 2 * np.log1p(1 / OFFSET)), 0, 1)


def from_xi(xi: Array) -> Array:
    return 2 * np.log1p(xi / OFFSET) / np.log1p(1 / OFFSET) - 1


def tensor_grid(points: Array, dimension: int) -> Array:
    return np.stack(np.meshgrid(*[points] * dimension, indexing="ij"), -1).reshape(-1, dimension)


class Interpolant(HeatProblem):
    """Behaves as `problem` does, to within `error`, which is measured against real solves."""

    def __init__(self, problem: HeatProblem) -> None:
        self.model = model_of(problem)
        self.z0 = problem.z0
        self.inputs = problem.inputs
        self.metric = problem.metric
        self.known_step = problem.known_step
        if self.model.dimension > 2:
            raise ValueError(
                f"problem has {self.model.dimension} random parameters; quadrature and "
                "interpolation are offered for at most 2. Use minimize_cvar with a large budget"
            )
        for degree in DEGREES:
            self.degree = degree
            self.forms = self._interpolate()
            self.error = self._error_against(problem)
            if self.error <= TOLERANCE:
                return
        raise ValueError(
            f"problem's loss varies too sharply with xi to interpolate: the error is still "
            f"{self.error:.1e} at degree {self.degree}. Use minimize_cvar with a large budget"
        )

    def smooth_losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        z = self.model.check_z(z)
        return self._series(self.loss_series(z)[:, None], xi)[:, 0] + self.model.penalty(z)

    def smooth_gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        z = self.model.check_z(z)
        return self._series(self.gradient_series(z), xi) + self.model.nu * z

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """The reduced-order model still gets its snapshots from real solves."""
        result = super().evaluate(z, xi, eager=False)
        result.snapshots = lambda: self.model.solve(z, xi[:SNAPSHOTS], adjoint=True)
        return result

    def loss_series(self, z: Array) -> Array:
        """Chebyshev coefficients of the loss without its penalty."""
        return self.forms @ np.r_[1, z] @ np.r_[1, z] / 2

    def gradient_series(self, z: Array) -> Array:
        return (self.forms @ np.r_[1, z])[:, 1:] @ np.linalg.inv(self.model.edge_mass)

    def polynomials(self, xi: Array) -> Array:
        return chebyshev.chebvander(from_xi(xi), self.degree)

    def _series(self, coefficients: Array, xi: ArrayLike) -> Array:
        """Sum a Chebyshev series with vector coefficients, one parameter at a time."""
        xi = self.model.check_xi(xi)
        values = np.empty((len(xi), coefficients.shape[1]))
        for start in range(0, len(xi), CHUNK):
            first, *others = map(self.polynomials, xi[start : start + CHUNK].T)
            part = first @ coefficients.reshape(self.degree + 1, -1)
            for other in others:
                part = np.einsum("mj,mjk->mk", other, part.reshape(*other.shape, -1))
            values[start : start + CHUNK] = part
        return values

    def _interpolate(self) -> Array:
        model = self.model
        nodes = chebyshev.chebpts1(self.degree + 1)
        forms = [model.quadratic_form(xi) for xi in tensor_grid(to_xi(nodes), model.dimension)]
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, self.degree))
        return np.tensordot(reduce(np.kron, [inverse] * model.dimension), forms, 1)

    def _error_against(self, problem: HeatProblem) -> float:
        """The worst relative error over the corners, uniform points and points near the origin."""
        rng = np.random.default_rng(0)
        d = self.model.dimension
        corners = tensor_grid(np.array([0.0, 1.0]), d)
        xi = np.vstack([corners, rng.random((30, d)), to_xi(rng.uniform(-1, 1, (30, d)))])
        z = rng.standard_normal(len(self.z0))
        true = self.model.solve(z, xi, adjoint=True)
        loss_error = np.abs(self.losses(z, xi) / true.losses - 1)
        difference = self.gradients(z, xi) - true.gradients
        gradient_error = self.norm(difference) / self.norm(true.gradients)
        return float(max(loss_error.max(), gradient_error.max()))

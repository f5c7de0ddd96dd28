"""A preconditioner is only another inner product, and a problem can be seen through it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

from ...checks import Array
from ...problems.base import Evaluation, Modeller, Problem, Surrogate
from ...problems.constraints import Polyhedron
from ...problems.inner_product import Metric

NEGLIGIBLE = 1e-6  #: curvature that adds less than this share to that of the base is left out
MISSED = 1e-7  #: the share of its terms by which a projection may miss a constraint
MOST_CONDITION = 1e12  #: leaves four digits
DUAL_TOLERANCE = 1e-7  #: relative accuracy of a projection that is built from the user's


class Preconditioner:
    """H = floor B + rows' rows, where B is a sparse `base` and there are few rows.

    It is kept as H = floor (B + U' U), with rows of U that are orthogonal in the inner product of
    B^-1. The Woodbury formula then gives H^-1 without any n by n matrix.
    """

    def __init__(self, base: Metric, floor: float, rows: Array) -> None:
        self.base = base
        self.floor = floor
        self.rows = rows
        self._gains = np.empty(0)  # the eigenvalues of U B^-1 U'
        self._inverse_rows = rows
        if len(rows):
            gains, vectors = np.linalg.eigh(rows @ base.riesz(rows).T / floor)
            kept = gains > max(NEGLIGIBLE, 1e-14 * gains[-1])
            self.rows = vectors[:, kept].T @ rows
            self._gains = gains[kept]
            self._inverse_rows = base.riesz(self.rows) if kept.any() else self.rows

    def plus(self, rows: Array) -> "Preconditioner":
        """H + rows' rows, with a floor that is high enough for `solve` to keep some digits."""
        rows = np.vstack([self.rows, rows])
        trace = np.sum(rows * self.base.riesz(rows)) if len(rows) else 0.0
        return Preconditioner(self.base, max(self.floor, trace / MOST_CONDITION), rows)

    def times(self, vectors: Array) -> Array:
        return self.floor * self.base.dual(vectors) + (vectors @ self.rows.T) @ self.rows

    def solve(self, derivatives: Array) -> Array:
        along = derivatives @ self._inverse_rows.T / (self.floor * (1 + self._gains))
        return (self.base.riesz(derivatives) - along @ self._inverse_rows) / self.floor


class Preconditioned(Problem):
    """`problem` with the inner product of H. Its gradients are H^-1 times the derivatives.

    Its projection is the nearest point in the norm of H. In any other norm, the projected
    gradient method would stop at a control that is not the optimum.
    """

    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        self.problem = problem
        self.preconditioner = preconditioner
        self.z0 = problem.z0
        self.inputs = problem.inputs
        self.certified = problem.certified

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.problem.sample(rng, size)

    def smooth_losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        return self.problem.smooth_losses(z, xi)

    def smooth_gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        return self.convert(self.problem.smooth_gradients(z, xi))

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        full = self.problem.evaluate(z, xi, eager=eager)
        return replace(full, gradients=lambda rows: self.convert(full.gradients(rows)))

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        return self.problem.modeller(gradients=gradients, recycle=recycle)

    def surrogate_gradients(self, surrogate: Surrogate, xi: Array) -> Array:
        return self.convert(surrogate.gradients(xi))

    def convert(self, gradients: Array) -> Array:
        """From the inner product of `problem` to that of H."""
        return self.preconditioner.solve(self.problem.derivatives(gradients))

    def derivatives(self, gradients: Array) -> Array:
        return self.preconditioner.times(gradients)

    def project(self, z: Array) -> Array:
        """If H is too ill-conditioned to find the nearest point, another admissible one."""
        nearest = self.nearest(z)
        return self.problem.project(z) if nearest is None else nearest

    def nearest(self, z: Array) -> Array | None:
        if self.problem.has_own_projection:
            return self._project_by_duality(z)
        polyhedron = self.problem.polyhedron
        if polyhedron is None or polyhedron.contains(z):
            return z
        scales, rows, lifted, metric = self._lifted
        x = scales * z
        try:
            found = lifted.project(np.r_[x, rows @ x], metric)[: len(z)] / scales
        except ValueError:
            return None
        found = np.clip(found, polyhedron.lower, polyhedron.upper)
        return found if polyhedron.contains(found, MISSED) else None

    @cached_property
    def _lifted(self) -> tuple[Array, Array, Polyhedron, Metric]:
        """The constraints and the norm in the variables x = scales z and y = rows x.

        There the norm's matrix is sparse, and the controls' units have cancelled.
        """
        H, polyhedron = self.preconditioner, self.problem.polyhedron
        assert polyhedron is not None
        base = H.floor * sparse.csr_array(H.base.matrix)
        scales = np.sqrt(base.diagonal() + np.sum(H.rows**2, axis=0))
        unscale = sparse.diags(1 / scales)
        rows = H.rows / scales
        k = len(rows)
        limits = polyhedron.limits
        low = np.where(np.arange(len(limits)) < polyhedron.equalities, limits, -np.inf)
        own = sparse.hstack([polyhedron.rows @ unscale, sparse.csr_array((len(limits), k))])
        constraints = [LinearConstraint(own, low, limits)]
        if k:
            constraints.append(LinearConstraint(np.hstack([rows, -np.eye(k)]), 0, 0))
        lifted = Polyhedron(Bounds(), constraints, np.zeros(len(scales) + k), feasible=True)
        blocks = [unscale @ base @ unscale, sparse.identity(k)]
        return scales, rows, lifted, Metric(sparse.block_diag(blocks[: 1 + bool(k)], "csc"))

    def _project_by_duality(self, z: Array) -> Array:
        """From the projection P in the norm of the base, which is the problem's own.

        The nearest point is P(z - B^-1 U' y), where y maximises a concave function of a few
        variables: the dual of the problem with the constraint y = U (nearest - z).
        """
        H, project = self.preconditioner, self.problem.project
        first = project(z)
        distance = np.sqrt(self.inner(first - z, first - z) / H.floor)
        if not distance or not len(H.rows):
            return first
        rows = H.rows / np.sqrt(H.floor)
        moves = H.base.riesz(rows)
        scales = distance / np.sqrt(1 + np.sum(rows * moves, axis=1))

        def negative_dual(x: Array) -> tuple[float, Array]:
            y = scales * x
            step = project(z - y @ moves) - z
            value = step @ H.base.dual(step) / 2 + y @ (rows @ step) - y @ y / 2
            return -value / distance**2, scales * (y - rows @ step) / distance**2

        start = np.zeros(len(rows))
        found = minimize(negative_dual, start, jac=True, method="BFGS", tol=DUAL_TOLERANCE)
        return project(z - (scales * found.x) @ moves)

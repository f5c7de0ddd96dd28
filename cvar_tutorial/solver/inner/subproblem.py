"""The quadratic subproblem: the feasible step with the least g' step + step' B step / 2 + L1."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from ...checks import Array
from ..constants import QP_ACCURACY, SNAP_SHARE
from .curvature import Hessian
from .effort import effort
from .feasible_set import FeasibleSet, Step
from .interior_point import Program, feasible_solution

DUAL_ITERATIONS = 200  #: An inexact step does no harm, since the line search checks it.


class QuadraticModel:
    """The model around z. A gain below `small` is of no interest."""

    def __init__(
        self, feasible: FeasibleSet, hessian: Hessian, z: Array, scales: Array, small: float
    ) -> None:
        self.feasible = feasible
        self.hessian = hessian
        self.z = z
        self.small = small
        self.snap_distances = SNAP_SHARE * small / (scales + feasible.weights)

    def slope_to(self, target: Array, gradient: Array) -> float:
        """The change on the way to `target`, were there no curvature."""
        l1_change = self.feasible.l1(target) - self.feasible.l1(self.z)
        return float(gradient @ (target - self.z)) + l1_change

    def gain_at(self, target: Array, gradient: Array, length: float = 1.0) -> float:
        return -self.slope_to(target, gradient) - self.hessian.rise(target - self.z) / length

    def step(self, gradient: Array, length: float = 1.0) -> Step:
        """With B divided by `length`. Without constraints, that makes the step so much longer."""
        method = self._by_interior_point if effort(len(self.z)).dense else self._by_dual
        gain_at = partial(self.gain_at, gradient=gradient, length=length)
        return self.feasible.best_step(self.z, partial(method, gradient, length), gain_at)

    @cached_property
    def _basis(self) -> Array:
        """Columns that span the steps which keep the equalities, and on which B is the identity."""
        return self.feasible.along_equalities(self.hessian.unwhiten(np.eye(len(self.z))).T)

    def _by_interior_point(self, gradient: Array, length: float) -> Step:
        feasible, z = self.feasible, self.z
        pull = gradient @ self._basis
        size = float(np.linalg.norm(pull) + np.linalg.norm(feasible.weights[:, None] * self._basis))
        if not np.isfinite(size**2):
            raise OverflowError("the loss or its gradient is too large for floating point")
        if size == 0:
            return Step(z, 0.0)

        # In these variables the slope is at most 1, and the free step gains at most scale / 2.
        basis = self._basis / size
        scale = length * size**2
        x = -scale * pull / size
        rows, room = feasible.inequalities(z)
        if feasible.weights.any() or (rows @ (basis @ x) > room).any():
            empty = np.empty((0, len(x)))
            program = Program(1 / scale, pull / size, empty, np.empty(0), np.empty(0, dtype=int))
            x = feasible_solution(feasible.add_to(program, z, basis), scale, self.small).x
        target = feasible.snapped(z + basis @ x, self.snap_distances)
        return Step(target, max(self.gain_at(target, gradient, length), 0.0))

    def _by_dual(self, gradient: Array, length: float) -> Step:
        """For many controls: minimise |g + A' y|^2 / 2 + y' room over a box, in B^-1's norm."""
        feasible, z, hessian = self.feasible, self.z, self.hessian
        inequalities, room = feasible.inequalities(z)
        charged = np.flatnonzero(feasible.weights)
        identity = sparse.csr_array(sparse.identity(len(z)))
        parts = [inequalities, sparse.csr_array(feasible.equalities), identity[charged]]
        rows = sparse.vstack(parts, format="csr")
        count = len(feasible.equalities)
        room = np.concatenate([room, np.zeros(count), (feasible.centre - z)[charged]])
        highest = np.concatenate(
            [np.full(len(room) - len(charged), np.inf), feasible.weights[charged]]
        )
        lowest = np.where(np.arange(len(room)) < inequalities.shape[0], 0.0, -highest)

        def gain_and_step(multipliers: Array) -> tuple[float, Array]:
            pull = hessian.whiten(gradient + multipliers @ rows)
            gain = length * pull @ pull / 2 + multipliers @ room + feasible.l1(z)
            return float(gain), -length * hessian.unwhiten(pull)

        gain, step = gain_and_step(np.zeros(len(room)))
        if not len(room) or gain == 0:
            return Step(z + step, gain)

        # Units in which the dual function and its curvature are about 1.
        widths = np.abs(hessian.preconditioner.gradients(np.ones(len(z))))
        widths = np.where(widths > 0, widths, widths.max()) * np.sqrt(length / hessian.rest)
        units = np.sqrt(gain / (rows.multiply(rows) @ widths**2))

        def dual(x: Array) -> tuple[float, Array]:
            value, step = gain_and_step(units * x)
            return value / gain, units * (room - rows @ step) / gain

        options = dict(maxiter=DUAL_ITERATIONS, ftol=0, gtol=QP_ACCURACY / np.sqrt(len(z)))
        box = Bounds(lowest / units, highest / units)
        x = minimize(dual, 0 * room, jac=True, method="L-BFGS-B", bounds=box, options=options).x
        gain, step = gain_and_step(units * x)
        target = z + step
        at_centre = charged[(np.abs(x) < box.ub)[len(room) - len(charged) :]]
        target[at_centre] = feasible.centre[at_centre]
        target = feasible.snapped(target, self.snap_distances)
        if feasible.problem.polyhedron and not feasible.problem.polyhedron.is_box:
            target = feasible.problem.polyhedron.project(target, None)
        return Step(target, max(gain, 0.0))

"""The mean loss of a few fixed samples of the tail, as a function of the control."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...checks import Array
from ...problems.base import Problem
from ...problems.budget import Budget
from ...problems.curvature import TOO_FAR, column_scales
from ..batch import Batch

DIFFERENCE = 1e-3  #: the share by which a difference changes the loss; float32 still resolves it
ROUNDOFF = 1e-13  #: relative, of a derivative
UNIT_RANGE = 1e-15  #: a smaller share of the largest derivative is not a matter of units
SHORTER_TRIES = 4  #: each time that the loss fails, a difference is a hundred times shorter


class TailLoss:
    """The same samples at every control, so that differences hold no sampling noise."""

    def __init__(
        self, problem: Problem, batch: Batch, count: int, budget: Budget, also: int | None = None
    ) -> None:
        """`count` samples that represent the batch, and its row `also` with its own share."""
        rows, self.shares = batch.pick(count)
        if also is not None and also not in rows:
            rows, self.shares = np.r_[rows, also], np.r_[self.shares, batch.shares[also]]
        self.problem = problem
        self.budget = budget
        self.z = batch.z
        self.xi = batch.xi[rows]
        self.losses = batch.losses[rows]
        self.derivatives = batch.derivatives[rows]
        slopes = column_scales(batch.shares @ batch.derivatives**2)
        #: a typical size of the loss. If all losses are 0, a unit change of a control supplies it
        self.scale = batch.scale or float(np.median(slopes * np.maximum(abs(self.z), 1)))
        widths = problem.polyhedron.widths if problem.polyhedron else np.inf
        least = DIFFERENCE * self.scale / np.where(widths > 0, widths, np.inf)
        #: the root mean square of each partial derivative, which gives each control a unit.
        #: A control that has almost no effect here takes its unit from its constraints.
        self.slopes = np.maximum(slopes, np.maximum(least, UNIT_RANGE * slopes.max()))

    @property
    def bounds(self) -> tuple[Array, Array]:
        """A user's loss may be undefined beyond them."""
        polyhedron = self.problem.polyhedron
        if polyhedron is None or self.problem.exact_gradient:
            return np.full(len(self.z), -np.inf), np.full(len(self.z), np.inf)
        return polyhedron.lower, polyhedron.upper

    def rise(self, z: Array) -> float:
        """How much higher the mean loss is at z than at the batch's control."""
        self.budget.spend(solves=len(self.xi))
        with np.errstate(all="ignore"):
            return float(self.mean(self.problem.smooth_losses(z, self.xi) - self.losses))

    def derivatives_at(self, z: Array, rows: slice = slice(None)) -> Array:
        """One row for each sample, which takes two solves."""
        xi = self.xi[rows]
        self.budget.spend(solves=2 * len(xi))
        with np.errstate(all="ignore"):
            full = self.problem.evaluate(z, xi, eager=True)
            return self.problem.derivatives(full.gradients(np.ones(len(xi), dtype=bool)))

    def changes(self, start: Array, end: Array) -> Array:
        """Of each sample's partial derivatives. A change that may be round-off becomes zero."""
        if np.array_equal(start, end):
            return np.zeros_like(self.derivatives)
        before = self._at_z if np.array_equal(start, self.z) else self.derivatives_at(start)
        changes = self.derivatives_at(end) - before
        return np.where(abs(changes) <= ROUNDOFF * abs(before), 0.0, changes)

    @cached_property
    def _at_z(self) -> Array:
        """`derivatives` have passed through the preconditioner, which costs digits."""
        return self.derivatives_at(self.z)

    def gradient_change(self, z: Array) -> Array:
        return self.mean(self.changes(self.z, z))

    def hessians_times(self, v: Array) -> Array:
        """Each sample's Hessian times v, by a short difference that stays within the bounds."""
        low, high = self.bounds
        length = DIFFERENCE * self.scale / np.linalg.norm(self.slopes * v)
        v = np.where(high > low, v, 0.0)
        length = np.min((high - low)[v != 0] / abs(v[v != 0]), initial=length)

        def difference(length: float) -> Array:
            step = length * v
            start = np.clip(self.z, low - np.minimum(step, 0), high - np.maximum(step, 0))
            end = np.clip(start + step, low, high)
            return self.changes(start, end) / length

        for _ in range(SHORTER_TRIES):
            with suppress(*TOO_FAR):
                images = difference(length)
                # A direction with little effect at first order can have much at second order.
                if self.mean(images) @ v * length**2 <= DIFFERENCE * self.scale:
                    return images
            length /= 100
        return difference(length)

    def mean(self, rows: Array) -> Array:
        """Over the samples that did not fail."""
        worked = np.isfinite(rows.reshape(len(rows), -1)).all(axis=1)
        if not worked.any():
            raise ArithmeticError("the loss failed for every sample")
        return self.shares[worked] @ rows[worked] / self.shares[worked].sum()

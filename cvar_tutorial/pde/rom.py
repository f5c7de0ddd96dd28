"""The certified reduced-order model (ROM): a Galerkin projection with an a posteriori bound."""

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from .galerkin import Projection
from .model import AffineModel
from .online import FullSize, FullSizeAdjoint, Precomputed, PrecomputedAdjoint, ReducedState

#: From theta, the reduced state and alpha to results, with one column for each draw.
Formula = Callable[[Array, ReducedState, Array], Array]


class ReducedModel:
    """A problem at one control z, solved in the span of the columns of `basis`.

    The bounds hold for any basis that is zero at the fixed nodes. They use D = |r|_* / alpha,
    which bounds the error d = y - y_r in the norm of X, and gamma D, which bounds it in that of C.
    """

    def __init__(self, model: AffineModel, z: Array, basis: Array) -> None:
        self.model = model
        self.z = z
        online = FullSize(model, z) if model.full_size else Precomputed(model, z)
        self._online = online.extended(basis)
        self._adjoint: FullSizeAdjoint | PrecomputedAdjoint | None = None

    @property
    def basis(self) -> Array:
        return self._online.states.basis

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.basis.shape[1]

    @property
    def gram(self) -> Array:
        """The inner products of the basis functions, in the size matrix of `Stability`."""
        return self._online.gram

    def predict(self, xi: ArrayLike) -> tuple[Array, Array]:
        """Approximate losses, and bounds with |loss - approx| <= bound. Each has shape (M,)."""
        if self.model.dual_corrected:
            return self.predict_corrected(xi)
        return self.predict_uncorrected(xi)

    def predict_uncorrected(self, xi: ArrayLike) -> tuple[Array, Array]:
        """The loss of y_r, with the bound of chapter 06, which is proportional to the residual."""

        def formula(theta: Array, state: ReducedState, alpha: Array) -> Array:
            loss, roundoff = self._loss(state)
            error = self._state_error(state, alpha)
            delta = self.model.stability.constant * error
            bound = self._sensitivity(state, roundoff) * error + delta**2 / 2
            return np.array([loss, bound + roundoff])

        approx, bound = self._in_batches(formula, xi, rows=2)
        return approx, bound

    def predict_corrected(self, xi: ArrayLike) -> tuple[Array, Array]:
        """The dual-corrected loss, whose bound is a product of two residuals.

        For any p_r, loss(y) = loss(y_r) + p_r' r + s' d + d' C d / 2 exactly. Here |s' d| is at
        most |s|_* D. The last part lies between 0 and (gamma D)^2 / 2, and we take the middle.
        """
        adjoint = self._reduced_adjoint()

        def formula(theta: Array, state: ReducedState, alpha: Array) -> Array:
            loss, roundoff = self._loss(state)
            error = self._state_error(state, alpha)
            correction, adjoint_residual_norm = adjoint.correction(theta, state)
            middle = (self.model.stability.constant * error) ** 2 / 4
            bound = adjoint_residual_norm * error + middle
            # Round-off in r enters the correction directly, and not times a small residual.
            roundoff += self._sensitivity(state, roundoff) * state.residual_roundoff / alpha
            return np.array([loss + correction + middle, bound + roundoff])

        approx, bound = self._in_batches(formula, xi, rows=2)
        return approx, bound

    def state_bound(self, xi: ArrayLike) -> Array:
        """Delta = gamma D. If the loss is only linear, it is the bound |l|_* D on l' d."""

        def formula(theta: Array, state: ReducedState, alpha: Array) -> Array:
            return self.model.stability.unit * self._state_error(state, alpha)[None]

        return self._in_batches(formula, xi, rows=1)[0]

    def coordinates(self, xi: ArrayLike) -> Array:
        """The reduced states in terms of the basis, one a row."""
        return self._in_batches(lambda theta, state, alpha: state.coordinates, xi, self.size).T

    def gradients(self, xi: ArrayLike) -> Array:
        """Approximate gradients, from the reduced adjoint. They have no error bound."""
        adjoint = self._reduced_adjoint()
        traces = (self.model.trace @ adjoint.adjoints.basis).T  # B' w for each basis function w
        if len(traces):
            traces = self.model.metric.riesz(traces)

        def formula(theta: Array, state: ReducedState, alpha: Array) -> Array:
            return adjoint.coordinates(theta, state)

        return self._in_batches(formula, xi, len(traces)).T @ traces + self.model.nu * self.z

    def use_adjoint_basis(self, basis: Array) -> None:
        """Give the adjoint a basis of its own. Without one, it uses the basis of the states."""
        adjoints = Projection.onto(self.model.terms.transposed(), basis)
        self._adjoint = self._online.with_adjoints(adjoints)

    def extended(self, columns: Array) -> "ReducedModel":
        """With more basis functions, and without the adjoint's own basis."""
        return self._with(self.z, self._online.extended(columns))

    def at(self, z: Array) -> "ReducedModel":
        """With the same basis at another control, and without the adjoint's own basis."""
        return self._with(z, self._online.at(z))

    def _with(self, z: Array, online: FullSize | Precomputed) -> "ReducedModel":
        new = copy(self)
        new.z = z
        new._online = online
        new._adjoint = None
        return new

    def _reduced_adjoint(self) -> FullSizeAdjoint | PrecomputedAdjoint:
        if self._adjoint is None:
            self.use_adjoint_basis(self.basis)
        assert self._adjoint is not None
        return self._adjoint

    def _loss(self, state: ReducedState) -> tuple[Array, Array]:
        """The loss of y_r, and an allowance for its round-off."""
        squares = state.squared_misfit / 2 + self.model.penalty(self.z)
        roundoff = self.model.stability.roundoff * (squares + abs(state.linear))
        return squares + state.linear, roundoff + state.misfit_roundoff

    def _state_error(self, state: ReducedState, alpha: Array) -> Array:
        """D."""
        return (state.residual_norm + state.residual_roundoff) / alpha

    def _sensitivity(self, state: ReducedState, roundoff: Array) -> Array:
        """A bound on the dual norm of the loss's derivative at y_r."""
        stability = self.model.stability
        return stability.constant * np.sqrt(state.squared_misfit + roundoff) + stability.linear_norm

    def _in_batches(self, formula: Formula, xi: ArrayLike, rows: int) -> Array:
        """Solve the reduced equation for some draws at a time, and apply the formula."""
        xi = self.model.check_xi(xi)
        results = [np.empty((rows, 0))]
        for start in range(0, len(xi), self._online.batch_size):
            batch = xi[start : start + self._online.batch_size]
            theta = self.model.theta(batch)
            alpha = self.model.alpha(batch, theta)
            theta = theta.T.copy()
            with np.errstate(all="ignore"):
                result = formula(theta, self._online.state(batch, theta), alpha)
            finite = np.isfinite(result).all(axis=0)
            if not finite.all():
                worst = theta[:, finite.argmin()]
                raise ValueError(f"the coefficients {worst} are too extreme for working precision")
            results.append(result)
        return np.hstack(results[1:] or results)

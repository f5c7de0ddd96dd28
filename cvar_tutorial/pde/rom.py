"""The certified reduced-order model (ROM): a Galerkin projection with an a posteriori bound."""

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from .galerkin import Projection
from .model import AffineModel
from .online import FullSize, Precomputed, ReducedState

#: From the reduced states and kappa_min to results, with one column for each draw.
Formula = Callable[[ReducedState, Array], ArrayLike]


class ReducedModel:
    """A problem at one control z, solved in the span of the columns of `basis`.

    The bounds hold for any basis that is zero at the fixed nodes. They use D = |q|_* / kappa_min,
    which bounds the error d = y - y_r in the norm of K, and gamma D, which bounds it in that of C.
    See Quarteroni, Manzoni and Negri, Reduced Basis Methods for Partial Differential Equations.
    """

    def __init__(self, model: AffineModel, z: Array, basis: Array) -> None:
        self.model = model
        self.z = z
        self._online = FullSize(model, z) if model.full_size else Precomputed(model, z)
        self._online.extend(basis)

    @property
    def basis(self) -> Array:
        return self._online.states.basis

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.basis.shape[1]

    def predict(self, xi: ArrayLike) -> tuple[Array, Array]:
        """Approximate losses, and bounds with |loss - approx| <= bound. Each has shape (M,)."""
        if self.model.dual_corrected:
            return self.predict_corrected(xi)
        return self.predict_uncorrected(xi)

    def predict_uncorrected(self, xi: ArrayLike) -> tuple[Array, Array]:
        """f_r, with chapter 06's bound |y_r - target|_C Delta + |l|_* D + Delta^2 / 2."""

        def formula(state: ReducedState, kappa_min: Array) -> ArrayLike:
            loss, roundoff = self._loss(state)
            error = self._state_error(state, kappa_min)
            delta = self.model.stability.constant * error
            bound = self._sensitivity(state, roundoff) * error + delta**2 / 2
            return loss, bound + roundoff

        approx, bound = self._in_batches(formula, xi, rows=2)
        return approx, bound

    def predict_corrected(self, xi: ArrayLike) -> tuple[Array, Array]:
        """The dual-corrected loss f_r + lambda_r' q + Delta^2 / 4, and |s|_* D + Delta^2 / 4.

        For any lambda_r, f = f_r + lambda_r' q + s' d + d' C d / 2 exactly. Here |s' d| is at most
        |s|_* D. The last part lies between 0 and Delta^2 / 2, and we take the middle. The method
        is that of Becker and Rannacher (Acta Numerica, 2001).
        """
        _, approx, bound, _ = self._in_batches(self._corrected, xi, rows=4)
        return approx, bound

    def errors(self, xi: ArrayLike) -> tuple[Array, Array, Array]:
        """f_r, a bound e on its error, and a bound g on the error of `gradients`, in the norm of E.

        The adjoint's error solves A' (lambda - lambda_r) = s + C d, and the gradient's error is
        E^-1 B' times it. So g = |B| (|s|_* + gamma^2 D) / kappa_min.
        """
        loss, approx, bound, adjoint_error = self._in_batches(self._corrected, xi, rows=4)
        return loss, abs(approx - loss) + bound, self.model.control_norm * adjoint_error

    def state_bound(self, xi: ArrayLike) -> Array:
        """Delta = gamma D. If the loss is only linear, it is the bound |l|_* D on l' d."""
        return self.model.stability.unit * self._in_batches(self._state_error, xi, rows=1)[0]

    def coordinates(self, xi: ArrayLike) -> Array:
        """The reduced states in terms of the basis, one a row."""
        return self._in_batches(lambda state, _: state.coordinates, xi, self.size).T

    def losses(self, xi: ArrayLike) -> Array:
        """f_r, the loss of y_r. It needs no residual, and so costs less than a prediction."""
        return self._in_batches(lambda state, _: self._loss(state)[0], xi, rows=1)[0]

    def gradients(self, xi: ArrayLike) -> Array:
        """E^-1 B' lambda_r + nu z. Unless the adjoint has its own basis, it is that of f_r."""
        online = self._online
        traces = (self.model.trace @ online.adjoints.basis).T  # B' w for each basis function w
        if len(traces):
            traces = self.model.metric.riesz(traces)
        adjoints = self._in_batches(lambda y, _: online.adjoint_coordinates(y), xi, len(traces))
        return adjoints.T @ traces + self.model.nu * self.z

    def use_adjoint_basis(self, basis: Array) -> None:
        """Give the adjoint a basis of its own. Without one, it uses the basis of the states."""
        self._online.use_adjoints(Projection.onto(self.model.terms.transposed(), basis))

    def extended(self, columns: Array) -> "ReducedModel":
        """With more basis functions, and without the adjoint's own basis."""
        new = copy(self)
        new._online = copy(self._online)
        new._online.extend(columns)
        return new

    def at(self, z: Array) -> "ReducedModel":
        """With the same bases at another control."""
        new = copy(self)
        new.z, new._online = z, copy(self._online)
        new._online.move_to(z)
        return new

    def _corrected(self, state: ReducedState, kappa_min: Array) -> ArrayLike:
        """f_r, the corrected loss, its bound, and a bound on the adjoint's error."""
        gamma = self.model.stability.constant
        loss, roundoff = self._loss(state)
        error = self._state_error(state, kappa_min)
        correction, s_norm = self._online.correction(state)
        middle = (gamma * error) ** 2 / 4
        bound = s_norm * error + middle
        # Round-off in q enters the correction directly, and not times a small residual.
        roundoff += self._sensitivity(state, roundoff) * state.residual().roundoff / kappa_min
        adjoint_error = (s_norm + gamma**2 * error) / kappa_min
        return loss, loss + correction + middle, bound + roundoff, adjoint_error

    def _loss(self, state: ReducedState) -> tuple[Array, Array]:
        """f_r, and an allowance for its round-off."""
        squares = state.squared_misfit / 2 + self.model.penalty(self.z)
        roundoff = self.model.stability.roundoff * (squares + abs(state.linear))
        return squares + state.linear, roundoff + state.misfit_roundoff

    def _state_error(self, state: ReducedState, kappa_min: Array) -> Array:
        """D."""
        return (state.residual().norm + state.residual().roundoff) / kappa_min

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
            a = self.model.coefficients(batch)
            kappa_min = self.model.kappa_min(batch, a)
            with np.errstate(all="ignore"):
                result = np.atleast_2d(formula(self._online.state(batch, a.T.copy()), kappa_min))
            finite = np.isfinite(result).all(axis=0)
            if not finite.all():
                worst = a[finite.argmin()]
                raise ValueError(f"the coefficients {worst} are too extreme for working precision")
            results.append(result)
        return np.hstack(results[1:] or results)

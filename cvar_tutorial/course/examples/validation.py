"""A large fixed sample, to measure how good a control of a dense model is."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize

from ...checks import Array
from ...risk import Tail, smoothed_cvar
from .dense_model import Model

RELATIVE_EPS = 1e-4  #: the smoothing width over the mean loss: far below any excess that we report


class ValidationSample:
    """Scores controls on one large sample: `xi` if it is given, and else `size` random draws.

    The matrices of all the draws form one banded matrix, which is factorised once.
    """

    def __init__(
        self, model: Model, beta: float, size: int = 8000, *, xi: Array | None = None
    ) -> None:
        self.model = model
        self.beta = beta
        self.xi = model.sample(np.random.default_rng(2025), size) if xi is None else xi
        self.size = len(self.xi)
        bands = np.einsum("ji,idn->djn", model.coefficients(self.xi), _lower_bands(model.terms))
        self._factor = cholesky_banded(bands.reshape(len(bands), -1), lower=True)
        self._start = model.optimum(model.typical_matrix(self.xi))
        self._scale = self.losses(self._start).mean()
        self.eps = RELATIVE_EPS * self._scale

    def states(self, z: Array) -> Array:
        return self._solve(np.tile(self.model.b + self.model.B @ z, self.size))

    def losses(self, z: Array) -> Array:
        return self._losses_and_adjoint_loads(z)[0]

    def objective(self, z: Array) -> tuple[float, Array]:
        """The smoothed CVaR and its partial derivatives."""
        model = self.model
        losses, adjoint_loads = self._losses_and_adjoint_loads(z)
        tail = Tail(losses, np.ones(self.size), (1 - self.beta) * self.size, self.eps)
        adjoint = tail.shares @ self._solve(adjoint_loads.ravel())
        return tail.value, model.B.T @ adjoint + model.nu * model.E @ z

    @cached_property
    def best(self) -> tuple[float, Array]:
        """The least smoothed CVaR of the sample, and the control that has it.

        L-BFGS works on u, with z = start + S u. In u a typical loss has the identity as its
        Hessian, and a size of about 1, whatever the units of the model.
        """
        H = self.model.hessian(self.model.typical_matrix(self.xi))
        S = np.linalg.inv(np.linalg.cholesky(H / self._scale)).T

        def scaled_objective(u: Array) -> tuple[float, Array]:
            value, partial_derivatives = self.objective(self._start + S @ u)
            return value / self._scale, S.T @ partial_derivatives / self._scale

        found = minimize(scaled_objective, np.zeros(len(S)), jac=True, method="L-BFGS-B", tol=1e-7)
        return found.fun * self._scale, self._start + S @ found.x

    def excess(self, z: Array) -> float:
        """How far a control's CVaR is above the least, as a fraction of it."""
        return smoothed_cvar(self.losses(z), self.beta, self.eps) / self.best[0] - 1

    def _solve(self, loads: Array) -> Array:
        solutions = cho_solve_banded((self._factor, True), loads, check_finite=False)
        return solutions.reshape(self.size, -1)

    def _losses_and_adjoint_loads(self, z: Array) -> tuple[Array, Array]:
        model = self.model
        misfit = self.states(z) - model.target
        adjoint_loads = misfit @ model.C
        squared_misfit = np.einsum("jn,jn->j", adjoint_loads, misfit)
        return (squared_misfit + model.nu * z @ model.E @ z) / 2, adjoint_loads


def _lower_bands(terms: Array) -> Array:
    """Each term in LAPACK's band storage: row d holds diagonal -d, followed by d zeros."""
    rows, columns = np.nonzero(terms.any(axis=0))
    offsets = range((rows - columns).max() + 1)
    return np.array([[np.pad(np.diagonal(A, -d), (0, d)) for d in offsets] for A in terms])

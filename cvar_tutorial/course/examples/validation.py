"""A large fixed sample, to measure how good a control of a dense model is."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

from ...checks import Array
from ...risk import smooth_plus, smoothed_cvar, threshold
from .dense_model import Model


class ValidationSample:
    """Scores controls on one large sample, by solving all its systems as one sparse system."""

    def __init__(self, model: Model, beta: float, size: int = 8000) -> None:
        self.model, self.beta, self.size = model, beta, size
        self.xi = model.sample(np.random.default_rng(2025), size)
        parts = zip(model.coefficients(self.xi).T, model.terms, strict=True)
        blocks = (sparse.kron(sparse.diags(k), sparse.coo_matrix(A), "csc") for k, A in parts)
        self._factor = splu(sum(blocks), permc_spec="NATURAL")

    def states(self, z: Array) -> Array:
        return self._solve(np.tile(self.model.b + self.model.B @ z, self.size))

    def losses(self, z: Array) -> Array:
        return self._losses(z, self.states(z) - self.model.target)

    def objective(self, z: Array) -> tuple[float, Array]:
        """The smoothed CVaR and its partial derivatives."""
        model, tail = self.model, (1 - self.beta) * self.size
        miss = self.states(z) - model.target
        losses = self._losses(z, miss)
        t = threshold(losses, np.ones(self.size), tail, 1e-4)
        adjoint = smooth_plus(losses - t, 1e-4, 1) @ self._solve((miss @ model.C).ravel()) / tail
        value = t + smooth_plus(losses - t, 1e-4).sum() / tail
        return value, model.B.T @ adjoint + model.nu * model.E @ z

    @cached_property
    def best(self) -> tuple[float, Array]:
        """The least smoothed CVaR of the sample, and the control that has it."""
        start = np.zeros(len(self.model.E))
        found = minimize(self.objective, start, jac=True, method="L-BFGS-B", tol=1e-8)
        return found.fun, found.x

    def excess(self, z: Array) -> float:
        """How far a control's CVaR is above the least, as a fraction of it."""
        return smoothed_cvar(self.losses(z), self.beta, 1e-4) / self.best[0] - 1

    def _solve(self, loads: Array) -> Array:
        return self._factor.solve(loads).reshape(self.size, -1)

    def _losses(self, z: Array, miss: Array) -> Array:
        model = self.model
        return (np.sum(miss @ model.C * miss, axis=1) + model.nu * z @ model.E @ z) / 2

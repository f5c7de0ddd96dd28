"""The certified reduced model: a Galerkin projection with a bound on its own error."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from .fem import HeatModel

ROUNDOFF = 1e-12  #: relative allowance that keeps the bound true when the residual is noise


class ReducedModel:
    """The heat problem at one control z, solved in the span of the columns of `basis`."""

    def __init__(self, model: HeatModel, z: Array, basis: Array) -> None:
        self.model, self.z, self.basis = model, z, basis
        load, images = model.load(z), [term @ basis for term in model.terms]
        self._terms = np.array([basis.T @ image for image in images])
        self._load = basis.T @ load
        self._observation = basis.T @ (model.observation @ basis)
        # The residual is a combination of these columns. Its norm comes from their QR factor:
        # expanding the square instead would lose half the digits.
        columns = model.whiten(np.column_stack([load, *images]))
        self._residual = np.asarray(np.linalg.qr(columns, mode="r"))
        self._column_norms = np.linalg.norm(self._residual, axis=0)
        self._adjoint_terms, self._adjoint_load = self._terms, self._observation
        self._adjoint_trace = basis[model.edge]

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.basis.shape[1]

    def predict(self, xi: ArrayLike) -> tuple[Array, Array]:
        """Approximate losses, and bounds with |loss - approx| <= bound. Each has shape (M,)."""
        squared_norm, delta = self._in_chunks(self._norm_and_bound, xi)
        approx = squared_norm / 2 + self.model.penalty(self.z)
        return approx, np.sqrt(squared_norm) * delta + delta**2 / 2 + ROUNDOFF * approx

    def state_bound(self, xi: ArrayLike) -> Array:
        """Delta, a bound on the L2 error of the reduced state."""
        return self._in_chunks(self._norm_and_bound, xi)[1]

    def coordinates(self, xi: ArrayLike) -> Array:
        """The reduced states in terms of the basis, one a row."""
        return self._in_chunks(self._coordinates, xi).T

    def gradients(self, xi: ArrayLike) -> Array:
        """Approximate gradients, from a reduced adjoint. They carry no bound."""
        adjoints = self._in_chunks(self._adjoint_coordinates, xi)
        return adjoints.T @ self._adjoint_trace.T + self.model.nu * self.z

    def use_adjoint_basis(self, basis: Array) -> None:
        """Adjoints look unlike states, so `gradients` is better with a basis of their own."""
        self._adjoint_terms = np.array([basis.T @ (term @ basis) for term in self.model.terms])
        self._adjoint_load = basis.T @ (self.model.observation @ self.basis)
        self._adjoint_trace = basis[self.model.edge]

    # Below, samples run along the last axis, so that every operation sweeps a whole batch.

    def _coordinates(self, theta: Array) -> Array:
        return solve_batch(self._terms, theta, self._load[:, None])

    def _adjoint_coordinates(self, theta: Array) -> Array:
        return solve_batch(
            self._adjoint_terms, theta, self._adjoint_load @ self._coordinates(theta)
        )

    def _norm_and_bound(self, theta: Array) -> Array:
        c = self._coordinates(theta)
        squared_norm = np.maximum(np.einsum("im,im->m", c, self._observation @ c), 0)
        products = (theta[:, None] * c).reshape(len(theta) * self.size, theta.shape[1])
        residual = self._residual[:, :1] - self._residual[:, 1:] @ products
        norm = np.sqrt(np.einsum("im,im->m", residual, residual))
        norm += ROUNDOFF * (self._column_norms[0] + self._column_norms[1:] @ np.abs(products))
        return np.array([squared_norm, norm / (np.pi * self.model.kappa_min(theta[1:].T))])

    def _in_chunks(self, compute: Callable[[Array], Array], xi: ArrayLike) -> Array:
        """Apply `compute` to theta = (1, xi), in chunks small enough to stay in the cache."""
        xi = self.model.check_xi(xi)
        theta = np.vstack([np.ones(len(xi)), xi.T])
        chunk = max(128, 2**16 // (self.size**2 + 8))
        return np.hstack([compute(theta[:, i : i + chunk]) for i in range(0, len(xi) or 1, chunk)])


def solve_batch(terms: Array, theta: Array, loads: Array) -> Array:
    """Solve (sum_q theta[q, m] terms[q]) c[:, m] = loads[:, m] for every sample m.

    The matrices are positive definite, so a Cholesky factorisation does it. Written across the
    batch, it is several times faster for small matrices than one LAPACK call each.
    """
    size, count = terms.shape[1], theta.shape[1]
    if size > 20:
        matrices = np.tensordot(theta.T, terms, 1)
        return np.linalg.solve(matrices, loads.T[..., None])[..., 0].T
    lower = (terms.reshape(len(terms), size**2).T @ theta).reshape(size, size, count)
    c = np.broadcast_to(loads, (size, count)).copy()
    for k in range(size):
        lower[k:, k] -= np.einsum("ijm,jm->im", lower[k:, :k], lower[k, :k])
        lower[k:, k] /= np.sqrt(lower[k, k])
        c[k] = (c[k] - np.einsum("jm,jm->m", lower[k, :k], c[:k])) / lower[k, k]
    for k in reversed(range(size)):
        c[k] = (c[k] - np.einsum("jm,jm->m", lower[k + 1 :, k], c[k + 1 :])) / lower[k, k]
    return c

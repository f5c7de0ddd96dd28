"""Galerkin projection: the terms in the coordinates of a basis, and solves with them."""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from .terms import Terms

SMALL = 20  #: up to this size, a Cholesky factorisation across the batch is quicker than LAPACK


@dataclass(frozen=True, eq=False)
class Projection:
    """A basis Phi, and the small matrices Phi' A_i Phi."""

    terms: Terms
    basis: Array
    matrices: Array  #: of shape (Q, n, n)

    @classmethod
    def onto(cls, terms: Terms, basis: Array) -> "Projection":
        return cls(terms, basis, terms.project(basis, basis))

    def extended(self, columns: Array) -> "Projection":
        """With more basis functions. Only the new rows and columns are computed."""
        basis, old = np.hstack([self.basis, columns]), self.basis.shape[1]
        matrices = np.empty((len(self.terms), basis.shape[1], basis.shape[1]))
        matrices[:, :old, :old] = self.matrices
        matrices[:, :, old:] = self.terms.project(basis, columns)
        above = matrices[:, :old, old:]
        if not self.terms.symmetric:
            above = self.terms.transposed().project(self.basis, columns)
        matrices[:, old:, :old] = above.swapaxes(1, 2)
        return Projection(self.terms, basis, matrices)

    def transposed(self) -> "Projection":
        """That of the adjoint equation, on the same basis."""
        if self.terms.symmetric:
            return self
        return Projection(self.terms.transposed(), self.basis, self.matrices.swapaxes(1, 2).copy())

    def solve(self, a: Array, loads: Array) -> Array:
        """Solve (sum_i a[i, m] matrices[i]) c[:, m] = loads[:, m] for every draw m."""
        size, count = self.matrices.shape[1], a.shape[1]
        if size > SMALL or not self.terms.symmetric:
            matrices = np.tensordot(a.T, self.matrices, 1)
            return np.linalg.solve(matrices, loads.T[..., None])[..., 0].T

        # Cholesky's method, in which every operation acts on all draws at once.
        lower = (self.matrices.reshape(len(a), size**2).T @ a).reshape(size, size, count)
        c = np.broadcast_to(loads, (size, count)).copy()
        for k in range(size):  # column k of the factor, and the forward substitution
            lower[k:, k] -= np.einsum("ijm,jm->im", lower[k:, :k], lower[k, :k])
            lower[k:, k] /= np.sqrt(lower[k, k])
            c[k] = (c[k] - np.einsum("jm,jm->m", lower[k, :k], c[:k])) / lower[k, k]
        for k in reversed(range(size)):  # the backward substitution
            c[k] = (c[k] - np.einsum("jm,jm->m", lower[k + 1 :, k], c[k + 1 :])) / lower[k, k]
        return c

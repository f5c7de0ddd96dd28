"""An inner product a' E b between controls."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.sparse.linalg import splu

from .. import checks
from ..checks import Array

DENSE = 300  #: up to this size, dense matrices are the quicker ones
ASYMMETRY = 1e-10  #: relative; more than this is not the round-off of assembling a matrix


class Metric:
    """A positive definite `matrix` E, and a `root` R with E = R' R, so that |v|_E = |R v|."""

    def __init__(self, matrix: Any) -> None:
        if sparse.issparse(matrix) and matrix.shape[0] > DENSE:
            self.matrix = sparse.csc_array(matrix)
            pivots = self._factor.U.diagonal()
            order = self._factor.perm_c
            if pivots.min() <= 0 or (order != self._factor.perm_r).any():
                raise np.linalg.LinAlgError
            self.root = sparse.csc_array(self._factor.U.multiply(pivots[:, None] ** -0.5))[:, order]
        else:
            self.matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
            self.root = np.linalg.cholesky(self.matrix).T

    @classmethod
    def checked(cls, matrix: Any, n: int) -> "Metric":
        """From a user's `inner`."""
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix)
            checks.finite("inner", matrix.data)
        else:
            matrix = checks.finite("inner", matrix)
        if matrix.shape != (n, n):
            raise ValueError(f"inner must have shape {(n, n)} for {n} controls, got {matrix.shape}")
        if abs(matrix - matrix.T).max() > ASYMMETRY * abs(matrix).max():
            raise ValueError("inner must be symmetric, as a mass matrix is")
        try:
            return cls(matrix.astype(float))
        except (np.linalg.LinAlgError, RuntimeError):
            raise ValueError("inner must be positive definite; it is singular or worse") from None

    @classmethod
    def diagonal(cls, entries: Array) -> "Metric":
        return cls(sparse.diags(entries) if len(entries) > DENSE else np.diag(entries))

    def dual(self, rows: Array) -> Array:
        """E times each row: from the gradient in this inner product to partial derivatives."""
        return np.asarray(rows @ self.matrix)

    def riesz(self, rows: Array) -> Array:
        """E^-1 times each row: from partial derivatives to the gradient in this inner product."""
        if sparse.issparse(self.matrix):
            return self._factor.solve(np.asarray(rows, dtype=float).T).T
        return cho_solve((self.root, False), rows.T, check_finite=False).T

    @cached_property
    def _factor(self) -> Any:
        return splu(
            sparse.csc_matrix(self.matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"matrix": self.matrix, "root": self.root}  # SuperLU's factor cannot be pickled

"""The parts of the error bound that depend on the problem: a matrix X and a constant gamma.

If v' A(xi) v >= alpha(xi) v' X v for all v, then a state with the residual r has an error of at
most D = |r|_* / alpha(xi) in the norm of X. Here |r|_*^2 = r' X^-1 r is the dual norm.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array, Mask
from .factor import Factoriser, definite
from .terms import Terms

SINGULAR = 1e14  #: above this condition number, X is singular to working precision


class Stability:
    """Factorises X on the `free` nodes, and finds gamma. Raises LinAlgError if X is singular.

    Attributes
    ----------
    norm : the matrix X
    constant : gamma, with v' C v <= gamma^2 v' X v. It is found unless it is given.
    linear_norm : the dual norm of l, the vector of the loss's linear term
    unit : the factor in Delta = unit D, which bounds the error of what the loss observes.
        It is gamma, or |l|_* if the loss is only linear.
    size_matrix : the matrix G by which POD measures a state, sqrt(y' G y), in the units of Delta
    roundoff : a relative allowance that keeps the bound true when the residual is only round-off
    """

    def __init__(
        self,
        norm: Any,
        observation: Any,
        *,
        linear: Array | None = None,
        free: Mask | None = None,
        constant: float | None = None,
    ) -> None:
        solver = Factoriser(Terms.of([norm]), free)
        factor = solver.factor(np.ones(1))

        def largest_eigenvalue(matrix: Any, steps: int) -> float:
            """Of the matrix against X, from below, by the power method."""
            v = np.random.default_rng(0).random(norm.shape[0])
            for _ in range(steps):
                v = solver.solve(factor, matrix @ v)
                size = np.sqrt(v @ (matrix @ v))
                v /= size
            return float(size)

        condition = largest_eigenvalue(sparse.diags(norm.diagonal()), 4)
        if not condition < SINGULAR:
            raise np.linalg.LinAlgError
        if constant is None and not observation.diagonal()[solver.order].any():
            constant = 0.0
        if constant is None:
            squared = 1.01 * largest_eigenvalue(observation, 30)
            while not definite(squared * norm - observation, free):  # proves it large enough
                squared *= 1.1
            constant = float(np.sqrt(squared))

        self.norm = norm
        self.constant = constant
        self.cholesky = solver.cholesky(factor)
        self.fill = solver.fill
        self.linear_norm = 0.0 if linear is None else float(self.dual_norms(linear[:, None])[0])
        self.unit = constant or self.linear_norm
        self.size_matrix = self.unit**2 * norm
        self.roundoff = max(1e-12, 1e-15 * condition)

    def dual_norms(self, columns: Array) -> Array:
        """|v|_* for each column v. Its entries at fixed nodes do not count."""
        solved = self.cholesky.solve(columns)
        return np.sqrt(np.einsum("im,im->m", solved, solved))

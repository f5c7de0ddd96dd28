"""The parts of the error bound that depend on the problem: a matrix K and a constant gamma.

If v' A(xi) v >= kappa_min(xi) v' K v for all v, then a state with the residual q has an error of
at most D = |q|_* / kappa_min(xi) in the norm of K. Here |q|_*^2 = q' K^-1 q is the dual norm.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array, Mask
from ..problems.inner_product import Metric
from .factor import Factoriser, definite
from .terms import Terms

SINGULAR = 1e14  #: above this condition number, K is singular to working precision
FEW_CONTROLS = 200  #: up to this many, a triangular solve for each is quick


class Stability:
    """Factorises K on the `free` nodes, and finds gamma. Raises LinAlgError if K is singular.

    Attributes
    ----------
    norm : the matrix K
    constant : gamma, with v' C v <= gamma^2 v' K v. It is found unless it is given.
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
            """Of the matrix against K, from below, by the power method."""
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
        self.free = np.ones(norm.shape[0], dtype=bool) if free is None else free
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

    def control_norm(self, control: Any, metric: Metric) -> float:
        """A bound |B| with |B z|_* <= |B| |z|_E for every z.

        Its square must be at least the largest eigenvalue of E^-1 B' K^-1 B. That holds if
        [[|B| K, B], [B', |B| E]] is positive definite, by the Schur complement.
        """
        count = control.shape[1]
        if count <= FEW_CONTROLS:
            solved = self.cholesky.solve(control.toarray())
            return float(np.sqrt(abs(np.linalg.eigvals(metric.riesz(solved.T @ solved))).max()))
        z = np.random.default_rng(0).random(count)
        bound = self.dual_norms(control @ z[:, None])[0] / np.linalg.norm(metric.root @ z)
        unknowns = np.append(self.free, np.ones(count, dtype=bool))
        while bound:
            bound *= 1.5
            blocks = [[bound * self.norm, control], [control.T, bound * metric.matrix]]
            if definite(sparse.bmat(blocks), unknowns):
                break
        return float(bound)

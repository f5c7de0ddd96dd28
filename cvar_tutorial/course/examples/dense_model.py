"""A small linear PDE as dense matrices, and linear finite elements in one dimension."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from ...pde.problem import AffineProblem


@dataclass(frozen=True)
class Model:
    """The state solves A(xi) y = b + B z, where A(xi) = sum_i coefficients(xi)[i] terms[i].

    The loss is (y - target)' C (y - target) / 2 + nu z' E z / 2. The terms are symmetric and
    positive semidefinite, their sum is invertible, and the coefficients are positive.
    """

    terms: Array
    coefficients: Callable[[Array], Array]  #: one row a sample, one column a term
    sample: Callable[[np.random.Generator, int], Array]
    b: Array
    B: Array
    C: Array
    target: Array
    E: Array
    nu: float

    def matrices(self, xi: Array) -> Iterator[Array]:
        """A(xi) for each row of xi, one at a time."""
        flat_terms = self.terms.reshape(len(self.terms), -1)
        for row in self.coefficients(xi):
            yield (row @ flat_terms).reshape(self.terms.shape[1:])

    @cached_property
    def poincare_constant(self) -> float:
        """The least gamma with y' C y <= gamma^2 y' K y for all y, where K is the terms' sum."""
        K = self.terms.sum(axis=0)
        return float(np.sqrt(np.linalg.eigvals(np.linalg.solve(K, self.C)).real.max()))

    @cached_property
    def condition_number(self) -> float:
        """The largest eigenvalue of the terms' sum K, divided by the least."""
        return float(np.linalg.cond(self.terms.sum(axis=0)))

    def typical_matrix(self, xi: Array) -> Array:
        """A, with each coefficient at its median over the draws."""
        return np.tensordot(np.median(self.coefficients(xi), axis=0), self.terms, 1)

    def hessian(self, A: Array) -> Array:
        """The second derivatives of the loss in z, for one matrix A. One solve for each control."""
        response = np.linalg.solve(A, self.B)
        return response.T @ self.C @ response + self.nu * self.E

    def optimum(self, A: Array) -> Array:
        """The control with the least loss for one matrix A: a Newton step from z = 0."""
        misfit = np.linalg.solve(A, self.b) - self.target
        partial_derivatives = self.B.T @ np.linalg.solve(A, self.C @ misfit)
        return -np.linalg.solve(self.hessian(A), partial_derivatives)

    def as_problem(self, **options: Any) -> AffineProblem:
        """The same problem for the package's optimisers. `options` go to `AffineProblem`."""
        return AffineProblem(
            terms=list(self.terms),
            coefficients=self.coefficients,
            sample=None if "scenarios" in options else self.sample,
            load=self.b,
            control=self.B,
            observation=self.C,
            target=self.target,
            inner=self.E,
            nu=self.nu,
            **options,
        )


def _assemble(block: list[list[float]], factors: Array) -> Array:
    """Add up one 2 by 2 block for each cell, each times its factor. The ends are nodes too."""
    matrix = np.zeros((len(factors) + 1, len(factors) + 1))
    for cell, factor in enumerate(factors):
        matrix[cell : cell + 2, cell : cell + 2] += factor * np.array(block)
    return matrix


def stiffness(kappa: Array) -> Array:
    """The integrals of kappa times the derivatives of two hat functions; one kappa a cell."""
    return _assemble([[1, -1], [-1, 1]], kappa * len(kappa))


def mass(density: Array) -> Array:
    """The integrals of a density times two hat functions; one density for each cell."""
    return _assemble([[2, 1], [1, 2]], density / (6 * len(density)))

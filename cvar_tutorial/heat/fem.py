"""Finite elements for the state equation (23), its adjoint, and the loss in (22)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import lapack
from skfem.helpers import dot, grad

from .. import checks
from ..checks import Array
from .coefficients import AffineCoefficient, Field, field_values, lowest_over_xi

SNAPSHOTS = 40  #: how many fields of a batch are kept for the reduced model


def three_sources(x: Array, y: Array) -> Array:
    return 100 * np.sum([np.exp(-np.hypot(x - 0.25, y - j / 4) / 0.05) for j in (1, 2, 3)], axis=0)


@skfem.BilinearForm
def diffusion(u: Any, v: Any, w: Any) -> Any:
    return w.weight * dot(grad(u), grad(v))


@skfem.BilinearForm
def mass(u: Any, v: Any, w: Any) -> Any:
    return w.weight * u * v


@skfem.LinearForm
def heating(v: Any, w: Any) -> Any:
    return w.weight * v


@dataclass
class Solution:
    """A batch of full solves. Only the first SNAPSHOTS states and adjoints are kept."""

    losses: Array
    gradients: Array
    states: Array
    adjoints: Array


class HeatModel:
    """The matrices of the discrete problem A(xi) y = source + B z, and solves with them."""

    def __init__(self, kappa: AffineCoefficient, source: Field, nu: float, cells: int) -> None:
        self.nu, self.cells, self.dimension = nu, cells, len(kappa.terms)
        ticks = np.linspace(0, 1, cells + 1)
        self.mesh = mesh = skfem.MeshTri.init_tensor(ticks, ticks)
        basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=6)
        right = skfem.FacetBasis(mesh, basis.elem, facets=lambda p: np.isclose(p[0], 1))
        x, y = np.asarray(basis.global_coordinates())
        parts = kappa.parts(x, y)

        # The unknowns are the nodes off the top and bottom edges, column by column. That makes
        # A banded, and puts the right edge last.
        order = np.lexsort((mesh.p[1], mesh.p[0]))
        self.free = free = order[(mesh.p[1, order] > 0) & (mesh.p[1, order] < 1)]
        self.edge = slice(-(cells - 1), None)

        def matrix(form: Any, where: Any, weight: Any) -> Any:
            return sparse.csr_array(form.assemble(where, weight=weight)[free][:, free])

        self.terms = [matrix(diffusion, basis, part) for part in parts]  # A = A_0 + sum xi_i A_i
        self.laplacian = matrix(diffusion, basis, 1.0)
        self.observation = matrix(mass, basis, 1.0 * (x > 0.5))
        self.edge_mass = matrix(mass, right, 1.0)[self.edge, self.edge].toarray()
        self.source = heating.assemble(basis, weight=field_values("source", source, x, y))[free]

        self._minima = parts.reshape(len(parts), -1).min(axis=1)
        self._lowest = lowest_over_xi(parts).min()
        self._diagonals = np.array([self._three_diagonals(term) for term in self.terms])
        self._laplacian_factor = self._cholesky(self._three_diagonals(self.laplacian))

    def solve(self, z: Array, xi: Array, *, adjoint: bool) -> Solution:
        """One factorisation a sample gives the state and, if asked for, the adjoint."""
        load, kept = self.load(z), min(len(xi), SNAPSHOTS)
        losses, traces = np.empty(len(xi)), np.zeros((len(xi) if adjoint else 0, len(z)))
        states, adjoints = np.zeros((2, kept, len(load)))
        for j, sample in enumerate(xi):
            factor = self.factor(sample)
            state = self.back_substitute(factor, load)
            observed = self.observation @ state
            losses[j] = state @ observed / 2
            if j < kept:
                states[j] = state
            if adjoint:
                field = self.back_substitute(factor, observed)
                traces[j] = field[self.edge]
                if j < kept:
                    adjoints[j] = field
        return Solution(losses + self.penalty(z), traces + self.nu * z, states, adjoints)

    def quadratic_form(self, xi: Array) -> Array:
        """The matrix Q with loss = (1, z) Q (1, z) / 2 + penalty, for one sample and every z."""
        loads = np.zeros((len(self.free), self.cells), order="F")
        loads[:, 0], loads[self.edge, 1:] = self.source, self.edge_mass
        responses = self.back_substitute(self.factor(xi), loads)
        return responses.T @ (self.observation @ responses)

    def load(self, z: Array) -> Array:
        load = self.source.copy()
        load[self.edge] += self.edge_mass @ z
        return load

    def penalty(self, z: Array) -> float:
        return float(self.nu / 2 * z @ self.edge_mass @ z)

    def factor(self, xi: Array) -> Array:
        """The banded Cholesky factor of A(xi)."""
        return self._cholesky(self._diagonals[0] + np.einsum("i,ijk", xi, self._diagonals[1:]))

    def back_substitute(self, factor: Array, load: Array) -> Array:
        return lapack.dpbtrs(factor, load, lower=1)[0]

    def whiten(self, loads: Array) -> Array:
        """Columns whose Euclidean norms are the dual norms of those of `loads`."""
        if not loads.size:
            return loads
        return lapack.dtbtrs(self._laplacian_factor, loads, uplo="L")[0]

    def kappa_min(self, xi: Array) -> Array:
        """A positive lower bound of kappa over the plate, for each row of xi."""
        return np.maximum(self._minima[0] + xi @ self._minima[1:], self._lowest)

    def check_z(self, z: ArrayLike) -> Array:
        return checks.shaped("z", z, (self.cells - 1,))

    def check_xi(self, xi: ArrayLike, name: str = "xi") -> Array:
        xi, d = checks.finite(name, xi), self.dimension
        if xi.ndim != 2 or xi.shape[1] != d:
            raise ValueError(f"{name} must have shape (M, {d}), one sample a row, got {xi.shape}")
        if xi.size and (xi.min() < 0 or xi.max() > 1):
            raise ValueError(f"{name} must lie in [0, 1], got {xi.min():g} to {xi.max():g}")
        return xi

    def _three_diagonals(self, matrix: Any) -> Array:
        """On these right triangles a node couples only to its neighbours in x and in y."""
        return np.array([np.pad(matrix.diagonal(-k), (0, k)) for k in (0, 1, self.cells - 1)])

    def _cholesky(self, diagonals: Array) -> Array:
        band = np.zeros((self.cells, diagonals.shape[1]), order="F")  # row k holds diagonal -k
        band[0], band[1], band[-1] = diagonals
        factor, info = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if info:
            raise ValueError("kappa varies too much: its matrix is singular to working precision")
        return factor

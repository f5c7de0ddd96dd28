"""Finite elements for the state equation (23) and the loss in (22)."""

from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.helpers import dot, grad

from ..checks import Array
from ..pde.model import AffineModel
from ..pde.stability import Stability
from ..pde.terms import Terms
from ..problems.inner_product import Metric
from .coefficients import AffineCoefficient, Field, field_values, lowest_over_xi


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


class HeatModel(AffineModel):
    """The plate's matrices, A = A_0 + sum xi_i A_i, and the constants of its error bound."""

    def __init__(self, kappa: AffineCoefficient, source: Field, nu: float, cells: int) -> None:
        self.cells = cells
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

        self.laplacian = matrix(diffusion, basis, 1.0)
        observation = matrix(mass, basis, 1.0 * (x > 0.5))
        control = matrix(mass, right, 1.0)
        self.edge_mass = control[self.edge, self.edge].toarray()
        self._minima = parts.reshape(len(parts), -1).min(axis=1)
        self._lowest = lowest_over_xi(parts).min()
        stability = Stability(self.laplacian, observation, constant=1 / np.pi)  # Poincaré's
        stability.size_matrix = sparse.identity(len(free), format="csr") / len(free)  # nearly L2
        super().__init__(
            terms=Terms.of([matrix(diffusion, basis, part) for part in parts]),
            coefficients=_one_and_xi,
            dimension=len(kappa.terms),
            source=heating.assemble(basis, weight=field_values("source", source, x, y))[free],
            control=control[:, self.edge],
            observation=observation,
            target=np.zeros(len(free)),
            linear=np.zeros(len(free)),
            nu=nu,
            metric=Metric(self.edge_mass),
            stability=stability,
            kappa_min=self.kappa_min,
            lift=np.zeros(len(free)),
        )

    def quadratic_form(self, xi: Array) -> Array:
        """The matrix Q with loss = (1, z) Q (1, z) / 2 + penalty, for one sample and every z."""
        loads = np.zeros((len(self.free), self.cells))
        loads[:, 0] = self.source
        loads[self.edge, 1:] = self.edge_mass
        responses = self.solver.solve(self.factorise(np.append(1, xi)), loads)
        return responses.T @ (self.observation @ responses)

    def kappa_min(self, xi: Array, a: Any = None) -> Array:
        """A positive lower bound of kappa over the plate, for each row of xi."""
        return np.maximum(self._minima[0] + xi @ self._minima[1:], self._lowest)

    def check_xi(self, xi: ArrayLike, name: str = "xi") -> Array:
        xi = super().check_xi(xi, name)
        if xi.size and (xi.min() < 0 or xi.max() > 1):
            raise ValueError(f"{name} must lie in [0, 1], got {xi.min():g} to {xi.max():g}")
        return xi


def _one_and_xi(xi: Array) -> Array:
    return np.vstack([np.ones(len(xi)), xi.T]).T

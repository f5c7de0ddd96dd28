"""A beam that bends under its own weight, held up by a bounded traction on its top edge."""

from functools import partial
from typing import Any

import numpy as np
import skfem
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

from ...checks import Array
from ...pde.problem import AffineProblem

LENGTH = 4.0  #: the height is 1
MODULUS = 1000.0  #: the median of Young's modulus; the weight of a unit area is 1
POISSON = 0.3
SPREAD = 0.4  #: the standard deviation of the logarithm of the modulus
CORRELATION_LENGTH = 1.0
MODES = 8  #: of the Karhunen-Loève expansion
MOST_TRACTION = 1.1  #: a traction of 1 everywhere would carry the weight exactly


def cantilever(rows: int = 4, **changes: Any) -> AffineProblem:
    """Plane stress on 4 `rows` by `rows` cells, clamped on the left, with a lognormal modulus.

    The loss measures the displacement. `changes` replace or add arguments of `AffineProblem`.
    """
    x, y = np.linspace(0, LENGTH, 4 * rows + 1), np.linspace(0, 1, rows + 1)
    mesh = skfem.MeshQuad.init_tensor(x, y)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    stiffness = linear_elasticity(POISSON / (1 - POISSON**2), 1 / (2 + 2 * POISSON))
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v))
    M = mass.assemble(basis)
    edge = mass.assemble(basis.boundary(mesh.facets_satisfying(lambda p: p[1] == 1)))
    upward = basis.nodal_dofs[1]
    top = upward[(mesh.p[1] == 1) & (mesh.p[0] > 0)]
    cells = [basis.with_elements(np.array([cell])) for cell in range(mesh.nelements)]
    arguments: dict[str, Any] = dict(
        terms=[sparse.coo_array(stiffness.assemble(cell)) for cell in cells],
        coefficients=partial(_moduli, _modes(mesh.p[:, mesh.t].mean(axis=1).T)),
        sample=[stats.norm()] * MODES,
        load=-M[:, upward] @ np.ones(len(upward)),
        fixed=(basis.get_dofs(lambda p: p[0] == 0).all(), 0),
        control=edge[:, top],
        observation=M,
        inner=edge[top][:, top],
        nu=1e-2,
        bounds=(0, MOST_TRACTION),
    )
    return AffineProblem(**arguments | changes)


def _modes(centres: Array) -> Array:
    """The leading modes of an exponential covariance, one a row, each times its spread."""
    covariance = SPREAD**2 * np.exp(-cdist(centres, centres) / CORRELATION_LENGTH)
    variances, vectors = np.linalg.eigh(covariance)
    modes = (vectors * np.sqrt(variances))[:, -MODES:].T
    return modes * np.sign(modes[:, :1])  # LAPACK may return either sign


def _moduli(modes: Array, xi: Array) -> Array:
    return MODULUS * np.exp(xi @ modes)

"""A heated square of four materials, with a heat source at every node as the control."""

from typing import Any

import numpy as np
import skfem
from scipy import stats
from skfem.models import laplace, mass

from ...pde.problem import AffineProblem


def thermal_block(cells: int = 12, **changes: Any) -> AffineProblem:
    """Each quarter has its own conductivity, uniform on (0.1, 1). The target temperature is 0.

    `changes` replace or add arguments of `AffineProblem`, such as `nu` or `bounds`.
    """
    side = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshTri.init_tensor(side, side)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    quarter = 2 * (x > 0.5) + (y > 0.5)
    quarters = [basis.with_elements(np.flatnonzero(quarter == q)) for q in range(4)]
    M = mass.assemble(basis)
    arguments: dict[str, Any] = dict(
        terms=[laplace.assemble(part) for part in quarters],
        coefficients=np.asarray,
        sample=[stats.uniform(0.1, 0.9)] * 4,
        load=M @ np.ones(basis.N),
        fixed=(mesh.boundary_nodes(), 0),
        control=M,
        observation=M,
        inner=M,
        nu=1e-3,
    )
    return AffineProblem(**arguments | changes)

"""Chapter 13's contaminant transport problem, after Kouri and Surowiec's example in Sandia's ROL.

On the unit square, -div(kappa grad y) + wind . grad y = sources - sum_i z_i pump_i, with y = 0 on
the left, top and bottom edges. Five sources release a contaminant, the wind carries it to the
right, and nine pumps remove it. The 37 inputs are uniform on (-1, 1): 25 for the sources, 10 for
kappa and 2 for the wind.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem
from scipy import sparse, stats
from skfem.helpers import grad
from skfem.models import laplace, mass

from ...checks import Array
from ...pde.problem import AffineProblem

INPUTS = 37
HARM = 1e5  #: the weight of the contaminant in the loss; each pump costs its rate z_i
CORRELATION_LENGTH = 1 / 16
PUMPS = np.array([(x1, x2) for x2 in (0.25, 0.5, 0.75) for x1 in (0.25, 0.5, 0.75)])
PUMP_WIDTH = 0.05

#: For each source, the range of its height, then of its centre and width in x1, and in x2.
SOURCES = np.array(
    [
        [(1.5, 2.5), (0.45, 0.55), (0.03, 0.07), (0.25, 0.35), (0.04, 0.12)],
        [(1.2, 1.8), (0.75, 0.85), (0.02, 0.04), (0.55, 0.65), (0.01, 0.05)],
        [(1.5, 1.9), (0.40, 0.60), (0.01, 0.05), (0.50, 0.70), (0.02, 0.04)],
        [(1.2, 2.6), (0.05, 0.35), (0.02, 0.04), (0.45, 0.65), (0.02, 0.04)],
        [(1.1, 1.5), (0.85, 0.95), (0.015, 0.025), (0.45, 0.55), (0.01, 0.03)],
    ]
)


def diffusivity(x1: Array, xi: Array) -> Array:
    """The random field kappa, with a row for each draw and a column for each point."""
    i = np.arange(1, 10)[:, None]
    frequency = np.pi * ((i + 1) // 2)
    waves = np.where(i % 2 == 1, np.cos(frequency * x1), np.sin(frequency * x1))
    waves = waves * np.exp(-((frequency * CORRELATION_LENGTH) ** 2) / 8)
    constant = np.full(len(x1), np.sqrt(0.5))
    modes = np.sqrt(3 * np.sqrt(np.pi) * CORRELATION_LENGTH) * np.vstack([constant, waves])
    return 0.5 + 2 * np.exp(xi[:, 25:35] @ modes - abs(modes).sum(axis=0))


def wind(xi: Array) -> Array:
    """Two columns (u, a), with wind = u (1, 0) + a (1 - x1, x2). Neither is ever negative."""
    at_left_edge = 7.5 + 2.5 * xi[:, 35]
    spreading = 2.5 * (1 + xi[:, 36])
    return np.column_stack([at_left_edge - spreading, spreading])


def gaussian(x: Array, centre: Any, width: Any) -> Array:
    """It is cut off at 1e-100, because processors are very slow near the smallest numbers."""
    return np.exp(-np.minimum(((x - centre) / width) ** 2 / 2, 230))


def sources(ticks: Array, xi: Array) -> Array:
    """The sources on a square grid, of shape (draws, points in x1, points in x2)."""
    low, high = SOURCES[..., 0], SOURCES[..., 1]
    values = low + (high - low) * (xi[:, :25].reshape(-1, 5, 5) + 1) / 2
    height, centre1, width1, centre2, width2 = np.moveaxis(values, -1, 0)[..., None]
    along_x1 = height * gaussian(ticks, centre1, width1)
    along_x2 = gaussian(ticks, centre2, width2)
    return along_x1.swapaxes(1, 2) @ along_x2  # the sum over the five sources


def pumps(x1: Array, x2: Array) -> Array:
    """The pumps, with a row for each point and a column for each pump."""
    along_x1 = gaussian(x1[:, None], PUMPS[:, 0], PUMP_WIDTH)
    return along_x1 * gaussian(x2[:, None], PUMPS[:, 1], PUMP_WIDTH)


def cell_terms(form: Any, basis: Any) -> list[Any]:
    """One sparse matrix for each cell of the mesh. Their sum is form.assemble(basis)."""
    cells = (basis.with_elements(np.array([cell])) for cell in range(basis.nelems))
    return [sparse.coo_array(form.assemble(one_cell)) for one_cell in cells]


@skfem.BilinearForm
def uniform_wind(y: Any, v: Any, w: Any) -> Any:
    return grad(y)[0] * v


@skfem.BilinearForm
def spreading_wind(y: Any, v: Any, w: Any) -> Any:
    return ((1 - w.x[0]) * grad(y)[0] + w.x[1] * grad(y)[1]) * v


@cache
def transport(cells: int = 24) -> AffineProblem:
    """On cells x cells bilinear elements. A state can be reshaped to (points in x1, in x2)."""
    ticks = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshQuad.init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, skfem.ElementQuad1())
    x1, x2 = mesh.p
    centres = x1[mesh.t].mean(axis=0)
    overlap = mass.assemble(basis)
    convection = [uniform_wind.assemble(basis), spreading_wind.assemble(basis)]
    return AffineProblem(
        terms=cell_terms(laplace, basis) + convection,
        coefficients=lambda xi: np.hstack([diffusivity(centres, xi), wind(xi)]),
        sample=[stats.uniform(-1, 2)] * INPUTS,
        fixed=(np.flatnonzero((x1 == 0) | (x2 == 0) | (x2 == 1)), 0),
        load=lambda xi: sources(ticks, xi).reshape(len(xi), -1) @ overlap,
        control=-overlap @ pumps(x1, x2),
        observation=HARM * overlap,
        nu=0,
        l1=1,
        bounds=[(0, 1)] * len(PUMPS),
    )

"""Chapter 13's heat sink, in SI units for each metre of depth. The chapter builds it in steps."""

from functools import cache
from typing import Any

import numpy as np
import skfem
from scipy import stats
from scipy.optimize import minimize
from skfem.models import laplace, mass

from ...checks import Array
from ...pde.problem import AffineProblem
from ...risk import Tail

LENGTH = 0.24  #: of the base, in metres
BASE = 0.004  #: its thickness
FIN = 0.032  #: the height of a fin
FLUX = 8000.0  #: W/m² into the base, on average
WAVES = 8  #: cosines that redistribute the flux
MEDIANS = (160, 90, 60, 45)  #: the metal's conductivity, and the cooling of three banks of fins


@cache
def sink_mesh(fineness: int = 1) -> Any:
    """Twelve fins, 2 mm thick and 20 mm apart, cut out of a block. Cells are 2 mm / fineness."""
    x = np.linspace(0, LENGTH, 120 * fineness + 1)
    y = np.linspace(0, BASE + FIN, 18 * fineness + 1)
    block = skfem.MeshTri.init_tensor(x, y)
    x, y = block.p[:, block.t].mean(axis=1)
    return block.remove_elements(np.flatnonzero((y > BASE) & (abs(x % 0.02 - 0.009) > 0.001)))


def waves(x: Array) -> Array:
    return np.cos(np.pi / LENGTH * np.outer(x, np.arange(1, WAVES + 1)))


@cache
def heat_sink(fineness: int = 1, dust: float = 0.7) -> AffineProblem:
    """The inputs are normal: the logarithms of four coefficients. `dust` is the second's spread."""
    mesh = sink_mesh(fineness)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    facets = mesh.boundary_facets()
    x, y = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
    parts = [y < 1e-9] + [(y > BASE - 1e-9) & (x // (LENGTH / 3) == i) for i in range(3)]
    base, *banks = (mass.assemble(basis.boundary(facets[part])) for part in parts)
    spreads = (0.1, dust, 0.25, 0.1)
    return AffineProblem(
        terms=[laplace.assemble(basis), *banks],
        coefficients=np.exp,
        sample=[stats.norm(np.log(m), s) for m, s in zip(MEDIANS, spreads, strict=True)],
        load=FLUX * base @ np.ones(basis.N),
        control=FLUX * base @ waves(mesh.p[0]),
        observation=base / LENGTH,
        nu=25.0,
    )


def sobol_draws(problem: Any, size: int, seed: int = 0) -> Array:
    points = stats.qmc.Sobol(len(MEDIANS), seed=np.random.default_rng(seed)).random(size)
    return problem.inputs.from_unit(points + 2.0**-31)


def quadratic_forms(problem: AffineProblem, xi: Array) -> Array:
    """For each draw, the matrix Q with loss = (1, z) Q (1, z) / 2 at every z."""
    model = problem.model
    loads = np.column_stack([model.source, model.control.toarray()])
    responses = (model.solver.solve(model.factorise(a), loads) for a in model.coefficients(xi))
    forms = np.array([each.T @ (model.observation @ each) for each in responses])
    return forms + model.nu * np.diag(np.arange(WAVES + 1) > 0)


def losses_from(forms: Array, z: Array) -> Array:
    return forms.reshape(len(forms), -1) @ np.outer(np.r_[1, z], np.r_[1, z]).ravel() / 2


def least_mean(forms: Array) -> Array:
    mean = forms.mean(axis=0)
    return -np.linalg.solve(mean[1:, 1:], mean[1:, 0])


def least_cvar(forms: Array, tail: float, eps: float) -> Array:
    """The control that minimises the smoothed mean of the `tail` largest losses."""

    def objective(z: Array) -> tuple[float, Array]:
        risk = Tail(losses_from(forms, z), np.ones(len(forms)), tail, eps)
        form = np.tensordot(risk.shares, forms, 1)
        return risk.value, form[1:] @ np.r_[1, z]

    return minimize(objective, np.zeros(WAVES), jac=True, method="BFGS").x

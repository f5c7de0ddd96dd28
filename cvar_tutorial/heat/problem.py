"""The heat problem as the optimiser and the reader see it."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..problem import Evaluation, Modeller, Problem
from ..run import Budget
from .basis import HeatModeller, greedy
from .coefficients import COEFFICIENTS, AffineCoefficient, Field
from .fem import HeatModel, three_sources
from .rom import ReducedModel

MAX_CELLS = 256


class HeatProblem(Problem):
    """Choose the heat flux z through a plate's right edge to keep its right half cool.

    The loss is 1/2 |y|^2 over x > 1/2 plus nu/2 |z|^2 over the edge, equation (22). The control
    holds the values at the edge's inner nodes, bottom to top. Norms and gradients are those of
    L2(edge), so a step size that works on one mesh works on all.

    Parameters
    ----------
    kappa : "kappa1", "kappa2", "patchwork" or an AffineCoefficient
        The first two are the paper's. "patchwork" has ten patches, each with its own parameter.
    nu : float
        The price of control.
    cells : int
        Mesh cells along each side: even, and at most 256.
    source : a number or a function of x and y
        The heat supplied; by default the paper's three hot spots.
    """

    def __init__(
        self,
        kappa: str | AffineCoefficient = "kappa1",
        *,
        nu: float = 0.1,
        cells: int = 32,
        source: Field = three_sources,
    ) -> None:
        if not isinstance(kappa, AffineCoefficient):
            kappa = COEFFICIENTS[checks.choice("kappa", kappa, COEFFICIENTS)]
        cells = checks.integer("cells", cells, 2)
        if cells > MAX_CELLS:
            raise ValueError(f"cells must be at most {MAX_CELLS}, got {cells}")
        if cells % 2:
            raise ValueError(f"cells must be even, so that x = 0.5 is a mesh line, got {cells}")
        if checks.number("nu", nu) < 0:
            raise ValueError(f"nu must not be negative, got {nu!r}")
        self.model = HeatModel(kappa, source, float(nu), cells)
        self.z0 = np.zeros(cells - 1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.random((size, self.model.dimension))

    def losses(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=False).losses

    def gradients(self, z: ArrayLike, xi: ArrayLike) -> Array:
        model = self.model
        return model.solve(model.check_z(z), model.check_xi(xi), adjoint=True).gradients

    def evaluate(self, z: Array, xi: Array, *, eager: bool) -> Evaluation:
        """An adjoint is cheap only while its factor is at hand, and factors are too big to keep."""
        if not eager:
            return super().evaluate(z, xi, eager=eager)
        solved = self.model.solve(z, xi, adjoint=True)
        return Evaluation(solved.losses, lambda rows: solved.gradients[rows], lambda: solved)

    def inner(self, a: Array, b: Array) -> Array:
        return np.einsum("...i,...i", a @ self.model.edge_mass, b)

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        return HeatModeller(self.model, gradients=gradients, recycle=recycle)


def model_of(problem: HeatProblem) -> HeatModel:
    if not isinstance(problem, HeatProblem):
        raise ValueError(f"problem must be a HeatProblem, got {type(problem).__name__}")
    return problem.model


def build_rom(
    problem: HeatProblem,
    z: ArrayLike,
    training_xi: ArrayLike,
    *,
    tol: float = 1e-4,
    max_size: int | None = None,
) -> ReducedModel:
    """A reduced model of the loss at z, built by the greedy method.

    It grows until the bound Delta on the state's L2 error is at most `tol` at every row of
    `training_xi`, or it has `max_size` functions, or only round-off is left. Whichever stops it,
    the bound that `predict` returns holds for every xi.
    """
    model = model_of(problem)
    z, training = model.check_z(z).copy(), model.check_xi(training_xi, "training_xi")
    if not len(training):
        raise ValueError("training_xi is empty; it needs at least one sample")
    max_size = len(training) if max_size is None else checks.integer("max_size", max_size, 1)
    empty = ReducedModel(model, z, np.empty((len(model.free), 0)))
    return greedy(empty, training, checks.positive("tol", tol), max_size, Budget())

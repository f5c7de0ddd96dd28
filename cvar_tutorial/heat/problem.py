"""The paper's plate as an affine problem."""

import numpy as np
from scipy import stats

from .. import checks
from ..checks import Array
from ..pde.basis import AffineModeller
from ..pde.problem import AffineProblem
from .coefficients import COEFFICIENTS, AffineCoefficient, Field
from .fem import HeatModel, three_sources

MAX_CELLS = 256
NU = 0.1  #: the paper gives none; with this one, its step size suits its two problems
PAPER_STEP = 0.5
UNIFORM = stats.uniform()
HeatModeller = AffineModeller  #: its released name


class HeatProblem(AffineProblem):
    """Choose the heat flux z through a plate's right edge to keep its right half cool.

    The loss is 1/2 |y|^2 over x > 1/2 plus nu/2 |z|^2 over the edge, equation (22). The control
    holds the values at the edge's inner nodes, bottom to top. Norms and gradients are those of
    L2(edge), so a step size that works on one mesh works on all.

    Parameters
    ----------
    kappa : "kappa1", "kappa2", "patchwork" or an AffineCoefficient
        The first two are the paper's. "patchwork" has ten patches, each with its own parameter.
    nu : float
        The regularisation parameter.
    cells : int
        Mesh cells along each side: even, and at most 256.
    source : a number or a function of x and y
        The heat supplied; by default the paper's three hot spots.
    """

    model: HeatModel

    def __init__(
        self,
        kappa: str | AffineCoefficient = "kappa1",
        *,
        nu: float = NU,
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
        self.model = model = HeatModel(kappa, source, checks.non_negative("nu", nu), cells)
        inputs = [UNIFORM] * model.dimension
        self._describe(z0=np.zeros(cells - 1), sample=inputs, inner=model.edge_mass)
        is_papers = kappa is COEFFICIENTS["kappa1"] or kappa is COEFFICIENTS["kappa2"]
        if is_papers and nu == NU and source is three_sources:
            self.known_step = PAPER_STEP

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.random((size, self.model.dimension))


def model_of(problem: HeatProblem) -> HeatModel:
    if not isinstance(problem, HeatProblem):
        raise ValueError(f"problem must be a HeatProblem, got {type(problem).__name__}")
    return problem.model

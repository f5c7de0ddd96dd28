"""The full model: the state equation A(xi) y = b + B z, its adjoint, and the loss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..problems.inner_product import Metric
from .factor import Factoriser
from .stability import Stability

SNAPSHOTS = 40  #: how many fields of a batch are kept for the reduced model


@dataclass
class Solution:
    """A batch of full solves. Only the first SNAPSHOTS states and adjoints are kept."""

    losses: Array
    gradients: Array
    states: Array
    adjoints: Array


@dataclass(eq=False, repr=False)
class AffineModel:
    """The matrices of a problem, and solves with them. It trusts what it is given."""

    terms: list[Any]  #: A(xi) = sum_q theta_q(xi) terms[q]
    theta: Callable[[Array], Array]  #: (M, d) -> (M, Q)
    dimension: int  #: d
    source: Array  #: b
    control: Any  #: B
    observation: Any  #: C
    target: Array
    nu: float
    metric: Metric  #: E
    stability: Stability
    alpha: Callable[[Array, Array], Array]  #: (xi, theta) -> (M,), with A(xi) >= alpha X

    def __post_init__(self) -> None:
        self.solver, self.trace = Factoriser(self.terms), self.control.T.tocsr()

    def solve(self, z: Array, xi: Array, *, adjoint: bool) -> Solution:
        """One factorisation a sample gives the state and, if asked for, the adjoint."""
        load, kept = self.load(z), min(len(xi), SNAPSHOTS)
        losses, traces = np.empty(len(xi)), np.zeros((len(xi) if adjoint else 0, len(z)))
        states, adjoints = np.zeros((2, kept, len(load)))
        for j, theta in enumerate(self.theta(xi)):
            factor = self.factorise(theta)
            state = self.solver.solve(factor, load)
            misfit = state - self.target
            observed = self.observation @ misfit
            losses[j] = misfit @ observed / 2
            if j < kept:
                states[j] = state
            if adjoint:
                field = self.solver.solve(factor, observed)
                traces[j] = self.trace @ field  # B' times the adjoint
                if j < kept:
                    adjoints[j] = field
        gradients = self.metric.riesz(traces) + self.nu * z if len(traces) else traces
        return Solution(losses + self.penalty(z), gradients, states, adjoints)

    def load(self, z: Array) -> Array:
        return self.source + self.control @ z

    def penalty(self, z: Array) -> float:
        return float(self.nu / 2 * z @ (self.metric.matrix @ z))

    def factorise(self, theta: Array) -> Any:
        try:
            return self.solver.factor(theta)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"the matrix is not positive definite for the coefficients {theta}: they differ "
                "too much for working precision, or the coercivity bound is false"
            ) from None

    def check_z(self, z: ArrayLike) -> Array:
        return checks.shaped("z", z, self.control.shape[1:])

    def check_xi(self, xi: ArrayLike, name: str = "xi") -> Array:
        xi, d = checks.finite(name, xi), self.dimension
        if xi.ndim != 2 or xi.shape[1] != d:
            raise ValueError(f"{name} must have shape (M, {d}), one sample a row, got {xi.shape}")
        return xi

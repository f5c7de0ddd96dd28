"""The full model: the state equation A(xi) y = b(xi) + B z, its adjoint, and the loss."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Mask
from ..problems.inner_product import Metric
from .factor import Factoriser
from .stability import Stability
from .terms import Terms

SNAPSHOTS = 40  #: how many fields of a batch are kept for the reduced-order model
BATCH_ENTRIES = 2**20  #: numbers in one array of a batch of draws, which limits the memory


@dataclass
class Solution:
    """A batch of full solves. Only the first SNAPSHOTS states and adjoints are kept.

    They are kept without the Dirichlet values: they are zero at the fixed nodes.
    """

    losses: Array
    gradients: Array
    states: Array
    adjoints: Array


@dataclass(eq=False, repr=False)
class AffineModel:
    """The matrices of a problem, and solves with them. It does not check what it is given.

    Every vector has an entry for every node. A state is the sum of a *lift*, which holds the
    Dirichlet values and is zero at the free nodes, and a part that is zero at the fixed nodes.
    """

    terms: Terms  #: A(xi) = sum_i a_i(xi) terms[i]
    coefficients: Callable[[Array], Array]  #: (M, d) -> (M, Q)
    dimension: int  #: d
    source: Array  #: b, or zeros if it is random
    control: Any  #: B
    observation: Any  #: C
    target: Array
    linear: Array  #: l
    nu: float
    metric: Metric  #: E
    stability: Stability
    kappa_min: Callable[[Array, Array], Array]  #: (xi, a) -> (M,), the coercivity constant
    lift: Array  #: zeros if it is random
    is_free: Mask | None = None  #: the nodes that are not fixed; None means all
    random_source: Callable[[Array], Array] | None = None  #: (M, d) -> (M, N)
    random_lift: Callable[[Array], Array] | None = None  #: (M, d) -> (M, N)
    dual_corrected: bool = False  #: the reduced-order model uses this bound, not the paper's
    full_size: bool = False  #: it forms each residual on the mesh, not from precomputed parts

    def __post_init__(self) -> None:
        self.size = self.terms.size
        self.solver = Factoriser(self.terms, self.is_free)
        self.trace = self.control.T.tocsr()
        self.batch_size = max(8, BATCH_ENTRIES // max(self.size, len(self.terms.node)))

    @cached_property
    def control_norm(self) -> float:
        """|B|, which turns an error of the adjoint into one of the gradient."""
        return self.stability.control_norm(self.control, self.metric)

    def solve(self, z: Array, xi: Array, *, adjoint: bool) -> Solution:
        """One factorisation for each draw gives the state and, if asked for, the adjoint."""
        losses = np.empty(len(xi))
        traces = np.zeros((len(xi) if adjoint else 0, len(z)))
        kept = min(len(xi), SNAPSHOTS)
        states, adjoints = np.zeros((2, kept, self.size))
        for j, (a, load, lift) in enumerate(self._equations(z, xi)):
            factor = self.factorise(a)
            free_part = self.solver.solve(factor, load)
            state = free_part + lift
            misfit = state - self.target
            observed = self.observation @ misfit
            losses[j] = misfit @ observed / 2 + self.linear @ state
            if j < kept:
                states[j] = free_part
            if adjoint:
                field = self.solver.solve(factor, observed + self.linear, transposed=True)
                traces[j] = self.trace @ field  # B' times the adjoint
                if j < kept:
                    adjoints[j] = field
        gradients = self.metric.riesz(traces) + self.nu * z if len(traces) else traces
        return Solution(losses + self.penalty(z), gradients, states, adjoints)

    def load(self, z: Array) -> Array:
        """The part of the right-hand side that is the same for all draws."""
        return self.source + self.control @ z

    def lifts(self, xi: Array) -> Array:
        """The lift of each draw as a column, or one column if it is not random."""
        return self.random_lift(xi).T if self.random_lift else self.lift[:, None]

    def loads(self, z: Array, xi: Array, a: Array, lifts: Array) -> Array:
        """b(xi) + B z - A(xi) lift for each draw, as columns. a has a column for each draw."""
        loads = self.load(z)[:, None]
        if self.random_source:
            loads = loads + self.random_source(xi).T
        if lifts.any():
            loads = loads - self.terms.apply(a, lifts)
        return np.broadcast_to(loads, (self.size, len(xi)))

    def penalty(self, z: Array) -> float:
        return float(self.nu / 2 * z @ (self.metric.matrix @ z))

    def factorise(self, a: Array) -> Any:
        try:
            return self.solver.factor(a)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"the matrix is not positive definite for the coefficients {a}: they differ "
                "too much for working precision, or the coercivity bound is false"
            ) from None

    def check_z(self, z: ArrayLike) -> Array:
        return checks.shaped("z", z, self.control.shape[1:])

    def check_xi(self, xi: ArrayLike, name: str = "xi") -> Array:
        xi = checks.finite(name, xi)
        if xi.ndim != 2 or xi.shape[1] != self.dimension:
            raise ValueError(
                f"{name} must have shape (M, {self.dimension}), one sample a row, got {xi.shape}"
            )
        return xi

    def _equations(self, z: Array, xi: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The coefficients, the right-hand side and the lift of one draw after another."""
        for start in range(0, len(xi), self.batch_size):
            batch = xi[start : start + self.batch_size]
            a = self.coefficients(batch)
            lifts = self.lifts(batch)
            loads = self.loads(z, batch, a.T, lifts)
            yield from zip(a, loads.T, np.broadcast_to(lifts, loads.shape).T, strict=True)

"""What each way of computing should cost, in nanoseconds, from the sizes of a problem.

The formulas count operations, with factors fitted to the timings of benchmarks/meshes.py and
benchmarks/standard_pdes.py. No clock is read, so every choice is the same on every machine.
"""

from dataclasses import dataclass

import numpy as np

from ..checks import Array

MAX_SIZE = 40  #: of a basis during a run; with more functions a reduced solve saves too little
LEAST_SPARSE = 500  #: SuperLU takes at least this for each unknown, so it is not tried below it
DRAWS_PER_BUILD = 4096  #: draws that one reduced-order model typically screens
SAVED_SHARE = 0.6  #: of the full solves, what screening saves; the rest are solved anyway


def banded_solve(unknowns: int, width: int, symmetric: bool) -> float:
    """One banded factorisation and solve: Cholesky, or LU with pivoting."""
    cholesky = unknowns * (40 + 4.5 * width + width**2 / 40)
    return cholesky if symmetric else 2.5 * cholesky


def sparse_solve(column_counts: Array) -> float:
    """One factorisation and solve by SuperLU, from the number of entries in each column of L."""
    counts = column_counts.astype(float)
    return 300 * len(counts) + 28 * counts.sum() + counts @ counts / 8


@dataclass
class Sizes:
    """The sizes of a problem, and the costs that follow from them."""

    nodes: int
    terms: int
    entries: int  #: of all terms together
    inputs: int
    fill: int  #: entries of the Cholesky factor of X
    factorisation: float  #: the cost of one factorisation and solve
    random_data: bool  #: the load or the Dirichlet values are random
    dual_corrected: bool

    @property
    def basis(self) -> int:
        """A guess of the number of basis functions that screening needs."""
        directions = self.inputs if self.random_data else min(self.inputs, self.terms)
        if self.dual_corrected:
            return min(MAX_SIZE // 2, 2 * directions)
        return min(MAX_SIZE, 4 * directions)

    @property
    def full_solve(self) -> float:
        return 30_000 + self.factorisation

    def reduced_solve(self, full_size: bool) -> float:
        """One approximate loss with its bound."""
        cost = 300 + self.basis**3 / 4
        if full_size:
            cost += self.terms * self.basis**2 / 15  # the reduced matrix
            cost += 30 * self.nodes + 1.5 * self.entries + self.fill / 2  # the residual's norm
        else:
            cost += (self.terms * self.basis) ** 2 / 15
        return 2 * cost if self.dual_corrected else cost

    def build(self, full_size: bool) -> float:
        """One reduced-order model."""
        if full_size:
            projection = 2 * self.entries * self.basis**2 + 50 * self.basis * self.reduced_solve(
                True
            )
        else:
            projection = self.nodes * (self.terms * self.basis) ** 2 / 4
        if self.dual_corrected and not full_size:
            projection *= 2
        return self.basis * (self.full_solve + 500_000) + projection

    def prefers_full_size(self) -> bool:
        """Whether residuals should be formed on the mesh. With random data they must be."""
        if self.random_data:
            return True
        on_mesh, precomputed = (
            self.build(way) + DRAWS_PER_BUILD * self.reduced_solve(way) for way in (True, False)
        )
        return on_mesh < precomputed

    def screening_pays(self, draws: float, full_size: bool) -> bool:
        """Whether two reduced-order models and their predictions cost less than they save."""
        saving = SAVED_SHARE * self.full_solve - self.reduced_solve(full_size)
        return bool(saving > 0 and 2 * self.build(full_size) < np.float64(draws) * saving)

"""What each way of computing should cost, in nanoseconds, from the sizes of a problem.

The formulas count operations, with factors fitted to the timings of benchmarks/meshes.py and
benchmarks/standard_pdes.py. No clock is read, so every choice is the same on every machine.
"""

from dataclasses import dataclass

from ..checks import Array

MAX_SIZE = 40  #: of a basis during a run; with more functions a reduced solve saves too little
FIELD_BASIS = 30  #: the functions that a random field or a random load typically needs
LEAST_SPARSE = 500  #: SuperLU takes at least this for each unknown, so it is not tried below it
DRAWS_PER_BUILD = 4096  #: draws that one reduced-order model typically screens
BUILD_MARGIN = 2  #: on precomputing, whose cost grows with the square of a guessed basis size
LARGEST_BASIS = 200  #: of a projected problem; beyond it, dense solves are as slow as sparse ones
BASIS_NUMBERS = 10**8  #: in the arrays of its reduced-order model, which is 800 MB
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
    fill: int  #: entries of the Cholesky factor of K
    factorisation: float  #: the cost of one factorisation and solve
    random_data: bool  #: the load or the Dirichlet values are random
    dual_corrected: bool
    full_size: bool  #: the residuals are formed on the mesh

    @property
    def full_solve(self) -> float:
        return 30_000 + self.factorisation

    def basis(self, full_size: bool) -> int:
        """A guess of the number of basis functions that screening needs."""
        if full_size:
            return FIELD_BASIS
        per_input = 2 if self.dual_corrected else 4
        return min(MAX_SIZE, per_input * min(self.inputs, self.terms))

    def reduced_solve(self, full_size: bool) -> float:
        """One approximate loss with its bound."""
        size = self.basis(full_size)
        cost = 300 + size**3 / 4
        if full_size:
            cost += self.terms * size**2 / 15  # the reduced matrix
            cost += 30 * self.nodes + 1.5 * self.entries + self.fill / 2  # the residual's norm
        else:
            cost += (self.terms * size) ** 2 / 15
        return 2 * cost if self.dual_corrected else cost

    def build(self, full_size: bool) -> float:
        """One reduced-order model: its snapshots, and then its small matrices."""
        size = self.basis(full_size)
        snapshots = size * (self.full_solve + 500_000)
        if full_size:
            return snapshots + self.entries * size**2 + 200 * self.reduced_solve(full_size)
        one_residual = self.nodes * (self.terms * size) ** 2 / 4
        return snapshots + (2 * one_residual if self.dual_corrected else one_residual)

    def total(self, full_size: bool) -> float:
        return self.build(full_size) + DRAWS_PER_BUILD * self.reduced_solve(full_size)

    def prefers_full_size(self) -> bool:
        """Whether residuals should be formed on the mesh. With random data they must be."""
        if self.random_data:
            return True
        return self.total(full_size=True) < self.total(full_size=False)

    def screening_pays(self, draws: float, full_size: bool) -> bool:
        """Whether a reduced-order model and its predictions cost less than they save."""
        saving = SAVED_SHARE * self.full_solve - self.reduced_solve(full_size)
        build = self.build(full_size) * (1 if full_size else BUILD_MARGIN)
        return bool(saving > 0 and build < draws * saving)

    def largest_basis(self) -> int:
        """n functions need Q n^2 numbers, and 2 Q N n more if the residuals are precomputed."""
        size = min(LARGEST_BASIS, (BASIS_NUMBERS / 2 / self.terms) ** 0.5)
        columns = 3 if self.full_size else 2 * self.terms + 1
        return int(min(size, BASIS_NUMBERS / (columns * self.nodes)))

    def paying_basis(self, tail: float, needs_all: bool) -> int:
        """The largest basis with which a projected problem should be the quicker one, or 0."""
        return self.largest_basis() if not self.full_size and self.full_solve > 2e6 else 0

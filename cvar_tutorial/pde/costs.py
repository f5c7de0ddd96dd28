"""What each way of computing should cost, in nanoseconds, from the sizes of a problem.

The formulas count operations, with factors fitted to the timings of benchmarks/meshes.py and
benchmarks/reduced.py. No clock is read, so every choice is the same on every machine.
"""

from dataclasses import dataclass

from .model import AffineModel

MAX_SIZE = 40  #: of a basis during a run; with more functions a reduced solve saves too little
FIELD_BASIS = 30  #: the functions that a random field or a random load typically needs
DRAWS_PER_BUILD = 4096  #: draws that one reduced-order model typically screens
BUILD_MARGIN = 2  #: on precomputing, whose cost grows with the square of a guessed basis size
LARGEST_BASIS = 200  #: of a projected problem; beyond it, dense solves are as slow as sparse ones
BASIS_NUMBERS = 10**8  #: in the arrays of its reduced-order model, which is 800 MB
SAVED_SHARE = 0.6  #: of the full solves, what screening saves; the rest are solved anyway
TAIL_SOLVES = 12  #: that an optimisation makes for each draw in the tail of its last sample
WASTED_SHARE = 0.4  #: of a run's time, what may go to a projected problem whose basis becomes full


@dataclass
class Costs:
    """`full_size` says whether the residuals are formed on the mesh."""

    model: AffineModel

    @property
    def full_solve(self) -> float:
        return 30_000 + self.model.solver.cost

    def basis(self, full_size: bool) -> int:
        """A guess of the number of basis functions that screening needs."""
        if full_size:
            return FIELD_BASIS
        per_input = 2 if self.model.dual_corrected else 4
        return min(MAX_SIZE, per_input * min(self.model.dimension, len(self.model.terms)))

    def reduced_solve(self, size: int, full_size: bool) -> float:
        """One reduced state with the norm of its residual."""
        model, terms = self.model, len(self.model.terms)
        cost = 300 + min(size / 4, 12) * size**2  # LAPACK is more efficient on a larger matrix
        if not full_size:
            return cost + (terms * size) ** 2 / 15
        norm = 30 * model.size + 1.5 * model.terms.blocks.nnz + model.stability.fill / 2
        return cost + terms * size**2 / 15 + norm

    def prediction(self, full_size: bool) -> float:
        """One approximate loss with its bound."""
        cost = self.reduced_solve(self.basis(full_size), full_size)
        return 2 * cost if self.model.dual_corrected else cost

    def build(self, size: int, full_size: bool) -> float:
        """One reduced-order model: its snapshots, and then its small matrices."""
        model, snapshots = self.model, size * (self.full_solve + 500_000)
        if full_size:
            return snapshots + model.terms.blocks.nnz * size**2 + 200 * self.prediction(full_size)
        one_residual = model.size * (len(model.terms) * size) ** 2 / 4
        return snapshots + (2 * one_residual if model.dual_corrected else one_residual)

    def screening(self, draws: float, full_size: bool) -> float:
        return self.build(self.basis(full_size), full_size) + draws * self.prediction(full_size)

    def prefers_full_size(self) -> bool:
        """With random data there is no choice."""
        on_mesh, precomputed = (self.screening(DRAWS_PER_BUILD, way) for way in (True, False))
        return bool(self.model.random_source or self.model.random_lift or on_mesh < precomputed)

    def screening_pays(self, draws: float) -> bool:
        """Whether a reduced-order model and its predictions cost less than they save."""
        full_size = self.model.full_size
        saving = SAVED_SHARE * self.full_solve - self.prediction(full_size)
        build = self.build(self.basis(full_size), full_size) * (1 if full_size else BUILD_MARGIN)
        return bool(saving > 0 and build < draws * saving)

    def largest_basis(self) -> int:
        """n functions need Q n^2 numbers, and 2 Q N n more if the residuals are precomputed."""
        terms = len(self.model.terms)
        columns = 4 if self.model.full_size else 2 * terms + 4
        size = min(LARGEST_BASIS, (BASIS_NUMBERS / 2 / terms) ** 0.5)
        return int(min(size, BASIS_NUMBERS / (columns * self.model.size)))

    def paying_basis(self, draws: int, tail: float, limit: int, optimises: bool) -> int:
        """The largest basis with which a projected problem is much quicker; 0 if that is too few.

        A run looks at all its draws, and then solves a share `tail` of them once or many times.
        The basis typically needs 40 to 100 functions, ten for each input; for a fixed z, half.
        """
        full_size = self.model.full_size
        solves = tail * draws * (TAIL_SOLVES if optimises else 1)
        looking = min(self.screening(2 * draws, full_size), 2 * draws * self.full_solve)
        allowed = WASTED_SHARE * (looking + solves * self.full_solve)
        evaluations = draws * (6 if optimises else 2) + solves  # a new basis begins a stage again
        needed = (10 if optimises else 5) * min(max(self.model.dimension, 4), 10)
        for size in range(limit, needed - 1, -1):
            cost = self.build(size, full_size) + evaluations * self.reduced_solve(size, full_size)
            if cost < allowed:
                return size
        return 0

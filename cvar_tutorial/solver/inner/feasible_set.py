"""The constraints and the L1 term: the parts of the problem that every step treats exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...checks import Array
from ...problems.base import Problem
from ...problems.constraints import half_space
from ..constants import RANK_TOLERANCE
from .effort import effort
from .interior_point import CONSTRAINT, Program

PROJECTION_ROUNDS = 12  #: Few programs are spent on one step, since its half-spaces are kept.
PROJECTION_LENGTHS = (1, 0.3, 0.1, 0.01)  #: Shorter steps reveal the nearest faces.
PROJECTION_SHARE = 0.5  #: A projected step that keeps this share of the gain is good enough.
FACE_STEP = 1e-4  #: So short a relative step meets only the faces that z lies on.
SMALLEST_MOVE = 1e-8  #: The direction of a smaller relative move is mostly round-off.
HALF_SPACES_PER_CONTROL = 10  #: A corner needs n half-spaces, and many more are met on the way.
MOST_HALF_SPACES = 1000  #: Each half-space is a dense row in every program.


@dataclass(frozen=True)
class Step:
    target: Array  #: a feasible control
    gain: float  #: the most that the model allows any step to gain


class FeasibleSet:
    """Equalities, and inequalities rows @ z <= limits.

    A set that is known only by its projection has no rows at first. Each point that the projection
    moves, from z to p, reveals the half-space <z - p, x - p> <= 0, which contains the set.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        n = len(problem.z0)
        polyhedron = problem.polyhedron
        self.lower = polyhedron.lower if polyhedron else np.full(n, -np.inf)
        self.upper = polyhedron.upper if polyhedron else np.full(n, np.inf)
        rows = sparse.csr_array(polyhedron.rows if polyhedron else (0, n))
        limits = polyhedron.limits if polyhedron else np.empty(0)
        count = polyhedron.equalities if polyhedron else 0
        self.equalities = rows[:count].toarray()
        self.levels = limits[:count]
        self._rows = rows[count:]
        self._limits = limits[count:]
        self.half_spaces = np.empty((0, n + 1))  # rows (a, b) with a z <= b
        self.weights = problem.l1.weights if problem.l1 else np.zeros(n)
        self.centre = problem.l1.centre if problem.l1 else np.zeros(n)

    def l1(self, z: Array) -> float:
        return float(self.weights @ np.abs(z - self.centre))

    def inequalities(self, z: Array) -> tuple[sparse.csr_array, Array]:
        """The rows, and the room that z leaves in each."""
        rows, limits = self._rows, self._limits
        if len(self.half_spaces):
            rows = sparse.vstack([rows, sparse.csr_array(self.half_spaces[:, :-1])], format="csr")
            limits = np.concatenate([limits, self.half_spaces[:, -1]])
        return rows, np.maximum(limits - rows @ z, 0)

    def is_held(self, z: Array) -> Array:
        """Which entries are at a bound, or at the kink of their L1 term."""
        return (z <= self.lower) | (z >= self.upper) | ((z == self.centre) & (self.weights > 0))

    def along_equalities(self, basis: Array) -> Array:
        """Orthonormal combinations of the columns that span the steps which keep the equalities."""
        if not len(self.equalities):
            return basis
        rows = self.equalities @ basis
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(rows / np.where(lengths > 0, lengths, 1))
        return basis @ axes[np.count_nonzero(sizes > RANK_TOLERANCE) :].T

    def add_to(self, program: Program, z: Array, basis: Array) -> Program:
        """The program with the inequalities and the L1 term, for the controls z + basis @ x."""
        rows, room = self.inequalities(z)
        rows = rows @ basis
        lengths = np.linalg.norm(rows, axis=1)
        felt = lengths > 0
        rows = rows[felt] / lengths[felt, None]
        room = room[felt] / lengths[felt]
        program = program.with_rows(rows, -room, np.full(len(rows), CONSTRAINT))

        charged = np.flatnonzero(self.weights)
        slopes = self.weights[charged, None] * basis[charged]
        costs = (self.weights * (z - self.centre))[charged]
        offsets = np.concatenate([costs, -costs]) - np.tile(np.abs(costs), 2)
        return program.with_rows(np.vstack([slopes, -slopes]), offsets, np.tile(charged, 2))

    def snapped(self, z: Array, distances: Array) -> Array:
        """Entries this close to a bound or to their centre are put exactly there."""
        for place in (np.where(self.weights > 0, self.centre, np.inf), self.lower, self.upper):
            z = np.where(np.abs(z - place) <= distances, place, z)
        z = np.clip(z, self.lower, self.upper)
        if len(self.equalities):  # the other entries make up for it
            freedom = np.where(self.is_held(z), 0.0, distances)
            missing = self.levels - self.equalities @ z
            z = z + freedom * np.linalg.lstsq(self.equalities * freedom, missing, RANK_TOLERANCE)[0]
        return self._repaired(np.clip(z, self.lower, self.upper))

    def _repaired(self, z: Array) -> Array:
        """Along a very flat direction, a program's round-off can be a long way in z."""
        polyhedron = self.problem.polyhedron
        if polyhedron is None or polyhedron.is_box:
            return z
        excess = polyhedron.rows @ z - polyhedron.limits
        excess[: polyhedron.equalities] = abs(excess[: polyhedron.equalities])
        is_outside = (excess > SMALLEST_MOVE * (abs(polyhedron.rows) @ abs(z))).any()
        return polyhedron.project(z, None) if is_outside else z

    def best_step(
        self, z: Array, solve: Callable[[], Step], gain_at: Callable[[Array], float]
    ) -> Step:
        """Call `solve` until the half-spaces are enough to make its step nearly feasible.

        The half-spaces contain the set, so the gain can only be overstated: it is safe to stop on.
        """
        best, best_gain = z, 0.0
        for count in range(PROJECTION_ROUNDS):
            step = solve()
            if self.problem.polyhedron or (self.problem.project(step.target) == step.target).all():
                return step
            for length in PROJECTION_LENGTHS:
                nearest = self.reveal(z + length * (step.target - z))
                gain = gain_at(nearest)
                if gain > best_gain:
                    best, best_gain = nearest, gain
            if best_gain >= PROJECTION_SHARE * step.gain:
                break
            if count == 1 and effort(len(z)).dense:
                self._reveal_around(z)
        return Step(best, step.gain)

    def reveal(self, z: Array) -> Array:
        """The nearest feasible point. Keeps the half-space that lies between them."""
        nearest = self.problem.project(z)
        if np.abs(z - nearest).max() > SMALLEST_MOVE * np.abs(z).max():
            self.add_half_space(half_space(z, nearest, self.problem.metric))
        return nearest

    def _reveal_around(self, z: Array) -> None:
        """A long step reveals only a mixture of faces. Short ones along the axes separate them."""
        steps = FACE_STEP * (np.abs(z).max() or 1.0) * np.eye(len(z))
        for step in np.vstack([steps, -steps]):
            self.reveal(z + step)

    def add_half_space(self, row: Array) -> None:
        row = row / np.linalg.norm(row[:-1])
        is_new = np.abs(self.half_spaces[:, :-1] - row[:-1]).max(axis=1) > RANK_TOLERANCE
        most = min(HALF_SPACES_PER_CONTROL * len(row), MOST_HALF_SPACES)
        self.half_spaces = np.vstack([self.half_spaces[is_new], row])[-most:]

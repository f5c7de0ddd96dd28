"""An `AffineProblem`, projected onto one basis for its states and its adjoints."""

from typing import Any

import numpy as np

from ..checks import Array
from ..problems.base import Modeller, Problem
from ..problems.budget import Budget
from .basis import new_direction
from .problem import AffineProblem
from .rom import ReducedModel

LEAST_NEW = 1e-10  #: a smaller share of a field is round-off, and would spoil the orthogonality


class ProjectedProblem(Problem):
    """The loss f_r, for every z. With one basis, the reduced adjoint gives its exact gradient."""

    exact_gradient = True

    def __init__(self, full: AffineProblem, budget: Budget) -> None:
        self.full = full
        self.budget = budget  #: it counts the reduced solves as evaluations
        self.z0, self.inputs, self.metric = full.z0, full.inputs, full.metric
        self.polyhedron, self.l1 = full.polyhedron, full.l1
        self.rom = ReducedModel(full.model, full.z0, np.empty((full.model.size, 0)))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.full.sample(rng, size)

    def smooth_losses(self, z: Any, xi: Any) -> Array:
        return self.at(z, len(xi)).losses(xi)

    def smooth_gradients(self, z: Any, xi: Any) -> Array:
        return self.at(z, len(xi)).gradients(xi)

    def modeller(self, *, gradients: bool, recycle: bool) -> Modeller:
        raise ValueError("a projected problem is cheap already, and has no surrogate")

    def at(self, z: Array, evaluations: int) -> ReducedModel:
        self.budget.spend(evaluations=evaluations)
        if not np.array_equal(z, self.rom.z):
            self.rom = self.rom.at(z.copy())
        return self.rom

    def longest(self, room: Array) -> float:
        """A bound on the norm of every step whose entries are at most `room` in size."""
        if not np.isfinite(room).all():
            return np.inf
        return float(np.sqrt(room @ (abs(self.full.model.metric.matrix) @ room)))

    def extend(self, fields: Array) -> None:
        """Add to the basis whatever is new in these rows. It stays orthonormal in K."""
        stability, basis = self.full.model.stability, self.rom.basis
        for field in fields * stability.free:
            basis = np.hstack([basis, new_direction(basis, field, stability.norm, least=LEAST_NEW)])
        self.rom = self.rom.extended(basis[:, self.rom.size :])

"""Choosing the reduced basis: POD, the greedy step, and Algorithm 3 during a run."""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array
from ..problems.base import Feedback
from ..problems.budget import Budget
from .model import SNAPSHOTS, AffineModel, Solution
from .rom import ReducedModel

TRAINING = 100  #: rejected draws that the greedy step looks at
MAX_SIZE = 40  #: of a basis during a run; past this a reduced solve saves too little


def new_direction(basis: Array, vector: Array, gauge: Any, gram: Array | None = None) -> Array:
    """Gram-Schmidt in the product u' gauge v: one unit column, or none if nothing is new.

    Unless the basis is orthonormal in that product, `gram` must be basis' gauge basis.
    """
    image = gauge @ vector
    before = vector @ image
    for _ in range(2):
        along = image @ basis
        vector = vector - basis @ (along if gram is None else np.linalg.solve(gram, along))
        image = gauge @ vector
    after = vector @ image
    return vector[:, None] / np.sqrt(after) if after > 1e-28 * before else basis[:, :0]


def pod(snapshots: Array, tol: float, gauge: Any = None) -> Array:
    """Orthonormal columns for the directions in which the snapshots (rows) exceed tol.

    Size is the root mean square over the snapshots of sqrt(y' gauge y). With no gauge the columns
    are orthonormal as plain vectors, and size is the root mean square of all entries.
    """
    if gauge is None:
        gauge, tol = sparse.identity(snapshots.shape[1]), tol * np.sqrt(snapshots.shape[1])
    span, rank = np.empty(snapshots.shape).T, 0
    for snapshot in snapshots:
        new = new_direction(span[:, :rank], snapshot, gauge)
        span[:, rank : rank + new.shape[1]], rank = new, rank + new.shape[1]
    modes, sizes, _ = np.linalg.svd(span[:, :rank].T @ (gauge @ snapshots.T), full_matrices=False)
    kept = sizes > max(tol * np.sqrt(len(snapshots)), 1e-13 * sizes.max(initial=0))
    return span[:, :rank] @ modes[:, kept]


def greedy(
    rom: ReducedModel, training: Array, tol: float, max_size: int, budget: Budget
) -> ReducedModel:
    """Add the state with the largest bound until Delta <= tol on the whole training set."""
    while len(training) and rom.size < max_size:
        delta = rom.state_bound(training)
        worst = int(delta.argmax())
        if delta[worst] <= tol:
            break
        budget.spend(solves=1)
        state = rom.model.solve(rom.z, training[[worst]], adjoint=False).states[0]
        new = new_direction(rom.basis, state, rom.model.stability.gauge, rom.gram)
        if not new.size:
            break  # what is left of the bound is round-off
        rom = rom.extended(new)
    return rom


class AffineModeller:
    """Keeps a reduced model up to date with the control during one run.

    The tolerance starts where the loss's error bar is 1% of its spread. From then on it follows
    the sampler's advice, so the basis is only as large as screening needs.
    """

    def __init__(self, model: AffineModel, *, gradients: bool, recycle: bool) -> None:
        self.model, self.gradients, self.recycle = model, gradients, recycle
        self.rom: ReducedModel | None = None
        self.tol, self.gauge = 0.0, model.stability.gauge
        self.adjoints = np.empty((0, len(model.source)))

    def __call__(self, z: Array, feedback: Feedback, budget: Budget) -> ReducedModel:
        solved: Solution = feedback.evaluation.snapshots()
        self._set_tolerance(solved, feedback.rescale_error)
        training = feedback.rejected[:TRAINING]
        if self.recycle and self.rom is not None:
            training = np.vstack([training, feedback.xi[:SNAPSHOTS]])
            self.rom = self._recycled(self.rom, z, training, feedback.rescale_error > 1)
        else:  # the bound exceeds the true error, so POD aims below the tolerance
            basis = pod(solved.states, self.tol / 10, self.gauge)
            self.rom = ReducedModel(self.model, z, basis[:, : MAX_SIZE - 3])
        self.rom = greedy(self.rom, training, self.tol, MAX_SIZE, budget)

        if self.gradients:
            paid_for = solved.adjoints[feedback.active[:SNAPSHOTS]]
            self.adjoints = np.vstack([paid_for, self.adjoints])[:SNAPSHOTS]
            # The largest entry, in the gauge's units, sets the scale.
            plain, sized = np.mean(self.adjoints**2, axis=1), self._sizes(self.adjoints) ** 2
            peak = abs(self.adjoints).max(initial=0) * np.sqrt(sized.sum() / (plain.sum() or 1))
            self.rom.use_adjoint_basis(pod(self.adjoints, 1e-5 * peak, self.gauge))
        return self.rom

    def _sizes(self, fields: Array) -> Array:
        return np.sqrt(np.sum(fields.T * (self.gauge @ fields.T), axis=0))

    def _set_tolerance(self, solved: Solution, rescale: float) -> None:
        """An error Delta in the state moves the loss by about Delta times the misfit's size."""
        state, target = float(np.median(self._sizes(solved.states))), self.model.target
        if self.rom is None or not self.tol:
            spread = np.ptp(np.percentile(solved.losses, [25, 75]))
            misfit = state + np.sqrt(abs(target @ (self.model.observation @ target)))
            self.tol = 0.01 * spread / misfit if state else 0.0
        elif rescale > 1 or self.rom.size < MAX_SIZE:
            self.tol *= rescale
        self.tol = float(np.clip(self.tol, 1e-9 * state, 0.1 * state))

    def _recycled(self, old: ReducedModel, z: Array, xi: Array, too_good: bool) -> ReducedModel:
        """The old basis, compressed if it is nearly full or more accurate than it need be.

        Its own reduced states cost no full solve, and their POD drops the directions that only
        earlier controls needed.
        """
        if old.size and (too_good or old.size > MAX_SIZE - 3):
            modes = pod(old.coordinates(xi), self.tol / 10 / np.sqrt(old.size))[:, : MAX_SIZE - 3]
            if modes.shape[1] < old.size:
                return ReducedModel(self.model, z, old.basis @ modes)
        return old.at(z)

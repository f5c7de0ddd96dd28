"""Choosing the reduced basis: POD, the greedy step, and Algorithm 3 during a run."""

import numpy as np

from ..checks import Array
from ..problem import Feedback
from ..run import Budget
from .fem import SNAPSHOTS, HeatModel, Solution
from .rom import ReducedModel

TRAINING = 100  #: rejected draws that the greedy step looks at
MAX_SIZE = 40  #: of a basis during a run; past this a reduced solve saves too little


def pod(snapshots: Array, tol: float) -> Array:
    """Orthonormal columns for the directions in which the snapshots (rows) exceed tol.

    Size is a root mean square over nodes and snapshots, which on a uniform mesh of the unit
    square approximates the L2 norm.
    """
    modes, sizes, _ = np.linalg.svd(snapshots.T, full_matrices=False)
    return modes[:, sizes > max(tol * np.sqrt(snapshots.size), 1e-13 * sizes.max(initial=0))]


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
        basis, triangle = np.linalg.qr(np.column_stack([rom.basis, state]))
        if basis.shape[1] == rom.size or abs(triangle[-1, -1]) <= 1e-14 * np.linalg.norm(state):
            break  # nothing new: what is left of the bound is round-off
        rom = ReducedModel(rom.model, rom.z, basis)
    return rom


class HeatModeller:
    """Keeps a reduced model up to date with the control during one run.

    The tolerance starts where the loss's error bar is 1% of its spread. From then on it follows
    the sampler's advice, so the basis is only as large as screening needs.
    """

    def __init__(self, model: HeatModel, *, gradients: bool, recycle: bool) -> None:
        self.model, self.gradients, self.recycle = model, gradients, recycle
        self.rom: ReducedModel | None = None
        self.tol = 0.0
        self.adjoints = np.empty((0, len(model.free)))

    def __call__(self, z: Array, feedback: Feedback, budget: Budget) -> ReducedModel:
        solved: Solution = feedback.evaluation.snapshots()
        typical_state = float(np.median(np.sqrt(np.mean(solved.states**2, axis=1))))
        if self.rom is None:
            spread = np.ptp(np.percentile(solved.losses, [25, 75]))
            self.tol = 0.01 * spread / typical_state if typical_state else 0.0
        elif feedback.rescale_error > 1 or self.rom.size < MAX_SIZE:
            self.tol *= feedback.rescale_error
        self.tol = float(np.clip(self.tol, 1e-9 * typical_state, 0.1 * typical_state))

        training = feedback.rejected[:TRAINING]
        if self.recycle and self.rom is not None:
            training = np.vstack([training, feedback.xi[:SNAPSHOTS]])
            basis = self._recycled(self.rom, training, feedback.rescale_error > 1)
        else:  # the bound exceeds the true error, so POD aims below the tolerance
            basis = pod(solved.states, self.tol / 10)
        start = ReducedModel(self.model, z, basis[:, : MAX_SIZE - 3])
        self.rom = greedy(start, training, self.tol, MAX_SIZE, budget)

        if self.gradients:
            paid_for = solved.adjoints[feedback.active[:SNAPSHOTS]]
            self.adjoints = np.vstack([paid_for, self.adjoints])[:SNAPSHOTS]
            self.rom.use_adjoint_basis(
                pod(self.adjoints, 1e-5 * np.abs(self.adjoints).max(initial=0))
            )
        return self.rom

    def _recycled(self, old: ReducedModel, training: Array, too_accurate: bool) -> Array:
        """The old basis, compressed if it is nearly full or more accurate than it need be.

        Its own reduced states cost no full solve, and their POD drops the directions that only
        earlier controls needed.
        """
        if old.size and (too_accurate or old.size > MAX_SIZE - 3):
            tol = self.tol / 10 * np.sqrt(len(old.basis) / old.size)  # `pod` averages over entries
            return old.basis @ pod(old.coordinates(training), tol)
        return old.basis

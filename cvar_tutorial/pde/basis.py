"""Choosing the reduced basis: POD, the greedy step, and Algorithm 3 during a run."""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Array
from ..problems.base import Feedback
from ..problems.budget import Budget
from .costs import MAX_SIZE
from .model import SNAPSHOTS, AffineModel, Solution
from .rom import ReducedModel

TRAINING = 100  #: rejected draws that the greedy step looks at
MAX_POD_SIZE = MAX_SIZE - 3  #: POD always leaves room for a few greedy steps
MAX_ADJOINT_SIZE = 20  #: more functions for the adjoint hardly narrow the bound
POD_MARGIN = 10  #: the bound exceeds the true error, so POD aims this far below the tolerance
BOUND_SHARE = 0.01  #: the bound on the loss that is first aimed at, as a share of its spread
WORST_TO_TYPICAL = 4  #: Delta at the worst training draw is about this many times a typical one
LEAST_TOLERANCE = 1e-9  #: as a share of the size of a state; below it there is only round-off
MOST_TOLERANCE = 0.1  #: likewise; above it the paper's bound rejects too little
MOST_CORRECTED_TOLERANCE = 2.0  #: the dual-corrected bound is useful even with a rough state
GRADIENT_TOLERANCE = 1e-5  #: of the adjoints' POD when gradients are predicted, relative


def new_direction(
    basis: Array, vector: Array, product: Any, gram: Array | None = None, least: float = 1e-14
) -> Array:
    """Gram-Schmidt in the inner product u' product v: one unit column, or none if nothing is new.

    Unless the basis is orthonormal in that inner product, `gram` must be basis' product basis.
    A new part counts if it is more than the share `least` of the vector.
    """
    image = product @ vector
    before = vector @ image
    for _ in range(2):  # the second pass removes the round-off of the first
        along = image @ basis if gram is None else np.linalg.solve(gram, image @ basis)
        vector = vector - basis @ along
        image = product @ vector
    after = vector @ image
    return vector[:, None] / np.sqrt(after) if after > least**2 * before else basis[:, :0]


def pod(snapshots: Array, tol: float, product: Any = None) -> Array:
    """Orthonormal columns for the directions in which the snapshots (rows) exceed tol.

    Size is the root mean square over the snapshots of sqrt(y' product y). With no such matrix the
    columns are orthonormal as plain vectors, and size is the root mean square of all entries.
    """
    if product is None:
        product = sparse.identity(snapshots.shape[1])
        tol = tol * np.sqrt(snapshots.shape[1])
    span = np.empty(snapshots.shape).T
    rank = 0
    for snapshot in snapshots:
        new = new_direction(span[:, :rank], snapshot, product)
        span[:, rank : rank + new.shape[1]] = new
        rank += new.shape[1]
    span = span[:, :rank]
    modes, sizes, _ = np.linalg.svd(span.T @ (product @ snapshots.T), full_matrices=False)
    kept = sizes > max(tol * np.sqrt(len(snapshots)), 1e-13 * sizes.max(initial=0))
    return span @ modes[:, kept]


def greedy(
    rom: ReducedModel, training: Array, tol: float, max_size: int, budget: Budget
) -> tuple[ReducedModel, Array]:
    """Add the state with the largest bound until Delta <= tol on the whole training set.

    For the dual-corrected bound it solves for the adjoints of these draws too, and returns them.
    """
    model, product = rom.model, rom.model.stability.size_matrix
    adjoints = np.empty((0, model.size))
    while len(training) and rom.size < max_size:
        delta = rom.state_bound(training)
        worst = int(delta.argmax())
        if delta[worst] <= tol:
            break
        budget.spend(solves=2 if model.dual_corrected else 1)
        solved = model.solve(rom.z, training[[worst]], adjoint=model.dual_corrected)
        if model.dual_corrected:
            adjoints = np.vstack([adjoints, solved.adjoints])
        new = new_direction(
            rom.basis, solved.states[0], product, rom.basis.T @ (product @ rom.basis)
        )
        if not new.size:
            break  # what is left of the bound is round-off
        rom = rom.extended(new)
    return rom, adjoints


class AffineModeller:
    """Algorithm 3: keeps a reduced-order model up to date with the control during one run.

    The tolerance on Delta starts where the bound on the loss is small beside its spread. Then it
    follows the sampler's feedback, so that the basis is only as large as screening needs.
    """

    def __init__(self, model: AffineModel, *, gradients: bool, recycle: bool) -> None:
        self.model = model
        self.gradients = gradients
        self.recycle = recycle
        self.product = model.stability.size_matrix
        self.rom: ReducedModel | None = None
        self.tol = 0.0
        self.suggested = 0.0  #: what the tolerance would be without any feedback
        self.adjoints = np.empty((0, model.size))  #: the latest snapshots of the adjoint

    def __call__(self, z: Array, feedback: Feedback, budget: Budget) -> ReducedModel:
        solved: Solution = feedback.evaluation.snapshots()
        state_size = float(np.median(self._sizes(solved.states)))
        self._set_tolerance(solved, state_size, feedback.rescale_error)

        training = feedback.rejected[:TRAINING]
        if self.recycle and self.rom is not None:
            training = np.vstack([training, feedback.xi[:SNAPSHOTS]])
            rom = self._recycled(self.rom, z, training, feedback.rescale_error > 1)
        else:
            basis = pod(solved.states, self.tol / POD_MARGIN, self.product)
            rom = ReducedModel(self.model, z, basis[:, :MAX_POD_SIZE])
        self.rom, greedy_adjoints = greedy(rom, training, self.tol, MAX_SIZE, budget)

        if self.gradients or self.model.dual_corrected:
            paid_for = feedback.active[: len(solved.adjoints)]  # a run pays for the tail's adjoints
            if self.model.dual_corrected:
                budget.spend(solves=int(np.count_nonzero(~paid_for)))
                paid_for = np.ones_like(paid_for)
            latest = np.vstack([solved.adjoints[paid_for], self.adjoints])[:SNAPSHOTS]
            self.adjoints = np.vstack([greedy_adjoints, latest])
            self.rom.use_adjoint_basis(self._adjoint_basis(self.rom.size))
        return self.rom

    def _sizes(self, fields: Array) -> Array:
        return np.sqrt(np.sum(fields.T * (self.product @ fields.T), axis=0))

    def _set_tolerance(self, solved: Solution, state_size: float, rescale: float) -> None:
        if self.rom is None or not self.tol:
            self.tol = self.suggested = self._suggested_tolerance(solved.losses, state_size)
        elif rescale > 1 or self.rom.size < MAX_SIZE:
            self.tol *= rescale
        most = MOST_TOLERANCE
        if self.model.dual_corrected:
            most = MOST_CORRECTED_TOLERANCE
            # The spread of the losses can change by orders of magnitude as the control moves.
            suggested = self._suggested_tolerance(solved.losses, state_size)
            if suggested:
                self.tol = suggested * (self.tol / self.suggested if self.suggested else 1)
                self.suggested = suggested
        self.tol = float(np.clip(self.tol, LEAST_TOLERANCE * state_size, most * state_size))

    def _suggested_tolerance(self, losses: Array, state_size: float) -> float:
        """An error Delta in the state changes the loss by about Delta times a sensitivity."""
        if not state_size:
            return 0.0
        model = self.model
        stability = model.stability
        sensitivity = stability.linear_norm / stability.unit
        if stability.constant:
            target_size = np.sqrt(abs(model.target @ (model.observation @ model.target)))
            sensitivity += state_size + target_size
        spread = np.ptp(np.percentile(losses, [25, 75]))
        tol = BOUND_SHARE * spread / sensitivity
        if not model.dual_corrected:
            return tol
        # The dual-corrected bound is smaller by a further factor of about Delta / state_size.
        return WORST_TO_TYPICAL * np.sqrt(tol * state_size)

    def _adjoint_basis(self, size: int) -> Array:
        """For a model whose states have a basis of this size."""
        if not self.gradients:
            return pod(self.adjoints, 0, self.product)[:, : min(size, MAX_ADJOINT_SIZE)]
        # The scale is the largest entry of any adjoint, converted to the units of `product`.
        mean_squares = np.mean(self.adjoints**2, axis=1)
        conversion = np.sqrt(np.sum(self._sizes(self.adjoints) ** 2) / (mean_squares.sum() or 1))
        scale = abs(self.adjoints).max(initial=0) * conversion
        return pod(self.adjoints, GRADIENT_TOLERANCE * scale, self.product)[:, :MAX_SIZE]

    def _recycled(self, old: ReducedModel, z: Array, xi: Array, too_good: bool) -> ReducedModel:
        """The old basis, compressed if it is nearly full or more accurate than it needs to be.

        Its own reduced states cost no full solve, and their POD drops the directions that only
        earlier controls needed.
        """
        if old.size and (too_good or old.size > MAX_POD_SIZE):
            tol = self.tol / POD_MARGIN / np.sqrt(old.size)
            modes = pod(old.coordinates(xi), tol)[:, :MAX_POD_SIZE]
            if modes.shape[1] < old.size:
                return ReducedModel(self.model, z, old.basis @ modes)
        return old.at(z)

"""The work that the reduced-order model does for each draw, known as its online phase.

It needs a reduced state y_r, a reduced adjoint p_r, and the dual norms of their residuals

    r = b + B z - A y_r,        s = C (y_r - target) + l - A' p_r.

`FullSize` forms them on the mesh, as they are written here. `Precomputed` gives the same numbers
from small matrices, which is far quicker if there are few terms and no random right-hand side.
In both, every array has one column for each draw.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from .galerkin import Projection, bordered
from .model import AffineModel
from .residual import Residual

QR_BLOCK = 32  #: columns that join a QR factorisation at a time, which limits the memory
CACHE_ENTRIES = 2**16  #: numbers in the reduced matrices of one batch, so that they stay in cache
BATCH = 128  #: draws that are enough to make Python's own time negligible


@dataclass
class ReducedState:
    """What the error bounds need to know of y_r."""

    coordinates: Array  #: c, with y_r = lift + V c
    squared_misfit: Array  #: (y_r - target)' C (y_r - target)
    linear: Array  #: l' y_r
    residual_norm: Array  #: |r|_*
    residual_roundoff: Array  #: an allowance for the round-off in |r|_*
    misfit_roundoff: float  #: and one for cancellation in squared_misfit
    residual: Array  #: r, or in `Precomputed` the weights of its columns
    adjoint_load: Array | None = None  #: C (y_r - target) + l, in `FullSize` only


class FullSize:
    """Costs two triangular solves on the mesh for each draw, but no factorisation."""

    def __init__(self, model: AffineModel, z: Array) -> None:
        self.model = model
        self.z = z
        self.states = Projection.onto(model.terms, np.empty((model.size, 0)))
        self.gram = np.empty((0, 0))  #: V' G V, with the size matrix G of `Stability`
        self.batch_size = min(BATCH, model.batch_size)

        # The largest entry of each term, relative to X. Round-off in A y_r is proportional to it.
        owner, rows, columns, values = model.terms.restricted(model.is_free).entries()
        diagonal = model.stability.norm.diagonal()
        relative = abs(values) / np.sqrt(diagonal[rows] * diagonal[columns])
        self._term_sizes = np.zeros(len(model.terms))
        np.maximum.at(self._term_sizes, owner, relative)

    def extended(self, columns: Array) -> "FullSize":
        new = copy(self)
        new.states = self.states.extended(columns)
        new.gram = new.states.basis.T @ (self.model.stability.size_matrix @ new.states.basis)
        return new

    def at(self, z: Array) -> "FullSize":
        new = copy(self)
        new.z = z
        return new

    def state(self, xi: Array, theta: Array) -> ReducedState:
        model = self.model
        stability = model.stability
        basis = self.states.basis
        lifts = model.lifts(xi)
        loads = model.loads(self.z, xi, theta, lifts)
        c = self.states.solve(theta, basis.T @ loads)
        free_part = basis @ c
        residual = loads - model.terms.apply(theta, free_part)
        residual_norm = stability.dual_norms(residual)
        misfit = free_part + (lifts - model.target[:, None])
        observed = model.observation @ misfit

        state_size = np.sqrt(abs(_dot(c, self.gram @ c))) / stability.unit
        matrix_size = np.max(abs(theta) * self._term_sizes[:, None], axis=0)
        return ReducedState(
            coordinates=c,
            squared_misfit=np.maximum(_dot(misfit, observed), 0),
            linear=model.linear @ free_part + model.linear @ lifts,
            residual_norm=residual_norm,
            residual_roundoff=stability.roundoff * (residual_norm + matrix_size * state_size),
            misfit_roundoff=0.0,
            residual=residual,
            adjoint_load=observed + model.linear[:, None],
        )

    def with_adjoints(self, adjoints: Projection) -> "FullSizeAdjoint":
        return FullSizeAdjoint(self.model, adjoints)


@dataclass
class FullSizeAdjoint:
    model: AffineModel
    adjoints: Projection

    def coordinates(self, theta: Array, state: ReducedState) -> Array:
        """Those of p_r in the adjoint basis."""
        return self.adjoints.solve(theta, self.adjoints.basis.T @ state.adjoint_load)

    def correction(self, theta: Array, state: ReducedState) -> tuple[Array, Array]:
        """p_r' r and |s|_*."""
        adjoint = self.adjoints.basis @ self.coordinates(theta, state)
        residual = state.adjoint_load - self.adjoints.terms.apply(theta, adjoint)
        return _dot(adjoint, state.residual), self.model.stability.dual_norms(residual)


class Precomputed:
    """Costs nothing on the mesh for each draw, because r is a combination of fixed columns.

    There is one column A_q v for each term and each basis function v, with the weight theta_q c_v.
    A lift counts as one more basis function, whose coordinate is always 1.
    """

    def __init__(self, model: AffineModel, z: Array) -> None:
        self.model = model
        self.load = model.load(z)
        self.states = Projection.onto(model.terms, np.empty((model.size, 0)))
        self.lift = model.lift[:, None] if model.lift.any() else self.states.basis
        self.residual = _with_images(Residual(model.stability, self.load), self.states, self.lift)
        self._norms = np.empty((2, 0, 0))  # V' C V and V' G V

        target = model.target - model.lift  # what the part V c of the state should be
        self.observed_target = model.observation @ target
        self._squared_target = target @ self.observed_target
        self._project_vectors()

    @property
    def gram(self) -> Array:
        """V' G V, with the size matrix G of `Stability`."""
        return self._norms[1]

    @property
    def batch_size(self) -> int:
        return max(BATCH, CACHE_ENTRIES // (len(self.gram) ** 2 + 8))

    def extended(self, columns: Array) -> "Precomputed":
        new = copy(self)
        matrices = self.model.observation, self.model.stability.size_matrix
        for block in _blocks(columns, len(self.model.terms)):
            new.states = new.states.extended(block)
            right = new.states.basis.T @ np.array([matrix @ block for matrix in matrices])
            new._norms = bordered(new._norms, right)
        new.residual = _with_images(self.residual, self.states, columns)
        new._project_vectors()
        return new

    def at(self, z: Array) -> "Precomputed":
        new = copy(self)
        new.load = self.model.load(z)
        new.residual = self.residual.with_load(new.load)
        new._project_vectors()
        return new

    def state(self, xi: Array, theta: Array) -> ReducedState:
        loads = self._load[:, None]
        if self.lift.size:
            loads = loads - self._lift_images @ theta
        c = self.states.solve(theta, loads)
        with_lift = np.vstack([np.ones(len(xi)), c]) if self.lift.size else c
        weights = _products(with_lift, theta)
        residual_norm, residual_roundoff = self.residual.norm(weights)
        squared = _dot(c, self._norms[0] @ c - 2 * self._target[:, None]) + self._squared_target
        return ReducedState(
            coordinates=c,
            squared_misfit=np.maximum(squared, 0),
            linear=self._linear @ c + self._linear_of_lift,
            residual_norm=residual_norm,
            residual_roundoff=residual_roundoff,
            misfit_roundoff=1e-14 * abs(self._squared_target),
            residual=weights,
        )

    def with_adjoints(self, adjoints: Projection) -> "PrecomputedAdjoint":
        return PrecomputedAdjoint(self, adjoints)

    def _project_vectors(self) -> None:
        model = self.model
        basis = self.states.basis
        self._load = basis.T @ self.load
        self._target = basis.T @ self.observed_target
        self._linear = basis.T @ model.linear
        self._linear_of_lift = model.linear @ model.lift
        if self.lift.size:
            self._lift_images = model.terms.project(basis, self.lift)[:, :, 0].T


class PrecomputedAdjoint:
    """The adjoint's right-hand side is C V c - offset. W is the adjoint basis."""

    def __init__(self, primal: Precomputed, adjoints: Projection) -> None:
        self.primal = primal
        self.adjoints = adjoints
        self._observed_basis = primal.model.observation @ primal.states.basis
        self._offset = primal.observed_target - primal.model.linear
        self._coupling = adjoints.basis.T @ self._observed_basis
        self._projected_offset = adjoints.basis.T @ self._offset[:, None]
        self._projected_load = adjoints.basis.T @ primal.load[:, None]

    def coordinates(self, theta: Array, state: ReducedState) -> Array:
        """Those of p_r in the adjoint basis."""
        loads = self._coupling @ state.coordinates - self._projected_offset
        return self.adjoints.solve(theta, loads)

    def correction(self, theta: Array, state: ReducedState) -> tuple[Array, Array]:
        """p_r' r and |s|_*."""
        coordinates = self.coordinates(theta, state)
        projected_residual = self._projected_load - self._projected_columns @ state.residual
        weights = np.vstack([state.coordinates, _products(coordinates, theta)])
        norm, roundoff = self._residual.norm(weights)
        return _dot(coordinates, projected_residual), norm + roundoff

    @cached_property
    def _projected_columns(self) -> Array:
        """W' times the columns of r."""
        terms = self.primal.model.terms
        functions = np.hstack([self.primal.lift, self.primal.states.basis])
        projected = terms.project(self.adjoints.basis, functions).transpose(1, 2, 0)
        return projected.reshape(len(projected), functions.shape[1] * len(terms))

    @cached_property
    def _residual(self) -> Residual:
        """s, whose columns are -C v for each v in V, and then A_q' w for each w in W."""
        residual = Residual(self.primal.model.stability, -self._offset)
        for block in _blocks(self._observed_basis, 1):
            residual = residual.extended(-block)
        return _with_images(residual, self.adjoints, self.adjoints.basis)


def _with_images(residual: Residual, projection: Projection, functions: Array) -> Residual:
    """Add the columns A_q v, for each function v in turn and within that for each term."""
    terms = projection.terms
    for block in _blocks(functions, len(terms)):
        images = terms.images(block).transpose(2, 0, 1)
        residual = residual.extended(images.reshape(-1, terms.size).T)
    return residual


def _blocks(functions: Array, columns_each: int) -> list[Array]:
    """The functions in groups that give about QR_BLOCK columns of a residual."""
    step = 1 + QR_BLOCK // columns_each
    return [functions[:, start : start + step] for start in range(0, functions.shape[1], step)]


def _products(coordinates: Array, theta: Array) -> Array:
    """The weights of the columns that `_with_images` adds, in the same order."""
    return (coordinates[:, None] * theta).reshape(len(coordinates) * len(theta), theta.shape[1])


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("im,im->m", a, b)

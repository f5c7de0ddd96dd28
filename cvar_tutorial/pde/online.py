"""The work that the reduced-order model does for each draw, known as its online phase.

It needs a reduced state y_r, a reduced adjoint lambda_r, and the dual norms of their residuals

    q = b + B z - A y_r,        s = C (y_r - target) + l - A' lambda_r.

`FullSize` forms them on the mesh, as they are written here. `Precomputed` gives the same numbers
from small matrices, which is far quicker if there are few terms and no random right-hand side.
In both, every array has one column for each draw.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .galerkin import Projection
from .model import AffineModel
from .residual import Residual

QR_BLOCK = 32  #: columns that join a QR factorisation at a time, which limits the memory
CACHE_ENTRIES = 2**16  #: numbers in the reduced matrices of one batch, so that they stay in cache
BATCH = 128  #: draws that are enough to make Python's own time negligible


class StateResidual(NamedTuple):
    vector: Array  #: q, or in `Precomputed` the weights of its columns
    norm: Array  #: |q|_*
    roundoff: Array  #: an allowance for the round-off in |q|_*


@dataclass
class ReducedState:
    """What the loss and the error bounds need to know of y_r."""

    a: Array  #: the coefficients
    coordinates: Array  #: c, with y_r = lift + Phi c
    squared_misfit: Array  #: (y_r - target)' C (y_r - target)
    linear: Array  #: l' y_r
    misfit_roundoff: float  #: an allowance for cancellation in squared_misfit
    residual: Callable[[], StateResidual]  #: only the bounds need it, so it is found on demand
    adjoint_load: Array | None = None  #: C (y_r - target) + l, in `FullSize` only


class FullSize:
    """A bound costs two triangular solves on the mesh for each draw, but no factorisation."""

    def __init__(self, model: AffineModel, z: Array) -> None:
        self.model = model
        self.z = z
        self.states = Projection.onto(model.terms, np.empty((model.size, 0)))
        self.batch_size = min(BATCH, model.batch_size)

        # The largest entry of each term, relative to K. Round-off in A y_r is proportional to it.
        owner, rows, columns, values = model.terms.restricted(model.is_free).entries()
        diagonal = model.stability.norm.diagonal()
        relative = abs(values) / np.sqrt(diagonal[rows] * diagonal[columns])
        self._term_sizes = np.zeros(len(model.terms))
        np.maximum.at(self._term_sizes, owner, relative)

    def extend(self, columns: Array) -> None:
        self.states = self.states.extended(columns)
        self.use_adjoints(self.states.transposed())

    def move_to(self, z: Array) -> None:
        self.z = z

    def use_adjoints(self, adjoints: Projection) -> None:
        self.adjoints = adjoints

    def state(self, xi: Array, a: Array) -> ReducedState:
        model = self.model
        stability = model.stability
        basis = self.states.basis
        lifts = model.lifts(xi)
        loads = model.loads(self.z, xi, a, lifts)
        c = self.states.solve(a, basis.T @ loads)
        free_part = basis @ c
        misfit = free_part + (lifts - model.target[:, None])
        observed = model.observation @ misfit

        @cache
        def residual() -> StateResidual:
            q = loads - model.terms.apply(a, free_part)
            norm = stability.dual_norms(q)
            state_size = np.sqrt(abs(_dot(free_part, stability.norm @ free_part)))
            matrix_size = np.max(abs(a) * self._term_sizes[:, None], axis=0)
            return StateResidual(q, norm, stability.roundoff * (norm + matrix_size * state_size))

        squared = np.maximum(_dot(misfit, observed), 0)
        linear = model.linear @ free_part + model.linear @ lifts
        return ReducedState(a, c, squared, linear, 0.0, residual, observed + model.linear[:, None])

    def adjoint_coordinates(self, state: ReducedState) -> Array:
        """Those of lambda_r in the adjoint basis."""
        return self.adjoints.solve(state.a, self.adjoints.basis.T @ state.adjoint_load)

    def correction(self, state: ReducedState) -> tuple[Array, Array]:
        """lambda_r' q and |s|_*."""
        adjoint = self.adjoints.basis @ self.adjoint_coordinates(state)
        s = state.adjoint_load - self.adjoints.terms.apply(state.a, adjoint)
        return _dot(adjoint, state.residual().vector), self.model.stability.dual_norms(s)


class Precomputed:
    """Costs nothing on the mesh for each draw, because q is a combination of fixed columns.

    There is one column A_i v for each term and each basis function v, with the weight a_i c_v.
    A lift counts as one more basis function, whose coordinate is always 1.
    """

    def __init__(self, model: AffineModel, z: Array) -> None:
        self.model = model
        self.states = Projection.onto(model.terms, np.empty((model.size, 0)))
        self.lift = model.lift[:, None] if model.lift.any() else self.states.basis
        self.q = _with_images(Residual(model.stability, model.load(z)), self.states, self.lift)

        target = model.target - model.lift  # what the part Phi c of the state should be
        self._observed_target = model.observation @ target
        self._squared_target = target @ self._observed_target
        self._linear_of_lift = model.linear @ model.lift
        self.use_adjoints(self.states)

    def extend(self, columns: Array) -> None:
        model, earlier = self.model, self._dual
        self.q = _with_images(self.q, self.states, columns)
        self.states = self.states.extended(columns)
        basis = self.states.basis
        self._observation = basis.T @ (model.observation @ basis)
        self._load = basis.T @ self.q.load
        self._target = basis.T @ self._observed_target
        self._linear = basis.T @ model.linear
        self._lift_images = model.terms.project(basis, self.lift).sum(axis=2).T
        self.batch_size = max(BATCH, CACHE_ENTRIES // (basis.shape[1] ** 2 + 8))
        self.use_adjoints(self.states.transposed())
        if earlier.adjoints.basis is earlier.basis:  # then s only gains columns
            self._dual.s, self._dual.ends = earlier.s, earlier.ends

    def move_to(self, z: Array) -> None:
        self.q = replace(self.q, load=self.model.load(z))
        self._load = self.states.basis.T @ self.q.load
        self._load_on_adjoints = self.adjoints.basis.T @ self.q.load[:, None]

    def use_adjoints(self, adjoints: Projection) -> None:
        self.adjoints = adjoints
        self._load_on_adjoints = adjoints.basis.T @ self.q.load[:, None]
        s = Residual(self.model.stability, self.model.linear - self._observed_target)
        self._dual: _Dual = _Dual(self.model, self.lift, self.states.basis, adjoints, s, [(0, 0)])

    def state(self, xi: Array, a: Array) -> ReducedState:
        c = self.states.solve(a, self._load[:, None] - self._lift_images @ a)

        @cache
        def residual() -> StateResidual:
            with_lift = np.vstack([np.ones(len(xi)), c]) if self.lift.size else c
            weights = _products(with_lift, a)
            return StateResidual(weights, *self.q.norm(weights))

        squared = _dot(c, self._observation @ c - 2 * self._target[:, None]) + self._squared_target
        linear = self._linear @ c + self._linear_of_lift
        roundoff = 1e-14 * abs(self._squared_target)
        return ReducedState(a, c, np.maximum(squared, 0), linear, roundoff, residual)

    def adjoint_coordinates(self, state: ReducedState) -> Array:
        """Those of lambda_r in the adjoint basis."""
        coupling, offset = self._dual.loads
        return self.adjoints.solve(state.a, coupling @ state.coordinates - offset)

    def correction(self, state: ReducedState) -> tuple[Array, Array]:
        """lambda_r' q and |s|_*."""
        coordinates = self.adjoint_coordinates(state)
        weights = state.residual().vector
        projected_q = self._load_on_adjoints - self._dual.projected_columns @ weights
        return _dot(coordinates, projected_q), self._dual.s_norm(state, coordinates)


@dataclass(eq=False)
class _Dual:
    """What `Precomputed` needs for the adjoint at any z. Each part is found at its first use."""

    model: AffineModel
    lift: Array
    basis: Array  #: Phi
    adjoints: Projection  #: with the basis Psi
    s: Residual  #: its columns are -C v for each v in Phi, and A_i' w for each w in Psi
    ends: list[tuple[int, int]]  #: how much of Phi and of Psi it held after each extension

    @cached_property
    def loads(self) -> tuple[Array, Array]:
        """Psi' C Phi and Psi' offset: the adjoint's right-hand side is C Phi c - offset."""
        left = self.adjoints.basis.T
        return left @ (self.model.observation @ self.basis), left @ -self.s.load[:, None]

    @cached_property
    def projected_columns(self) -> Array:
        """Psi' times the columns of q."""
        terms, functions = self.model.terms, np.hstack([self.lift, self.basis])
        projected = terms.project(self.adjoints.basis, functions).transpose(1, 2, 0)
        return projected.reshape(len(projected), functions.shape[1] * len(terms))

    def s_norm(self, state: ReducedState, coordinates: Array) -> Array:
        sizes = len(state.coordinates), len(coordinates)
        if self.ends[-1] != sizes:
            s, (v, w) = self.s, self.ends[-1]
            for block in _blocks(self.model.observation @ self.basis[:, v:], 1):
                s = s.extended(-block)
            self.s = _with_images(s, self.adjoints, self.adjoints.basis[:, w:])
            self.ends = [*self.ends, sizes]
        weights = [np.empty((0, state.a.shape[1]))]
        for (v, w), (next_v, next_w) in pairwise(self.ends):
            weights += [state.coordinates[v:next_v], _products(coordinates[w:next_w], state.a)]
        return np.add(*self.s.norm(np.vstack(weights)))


def _with_images(residual: Residual, projection: Projection, functions: Array) -> Residual:
    """Add the columns A_i v, for each function v in turn and within that for each term."""
    terms = projection.terms
    for block in _blocks(functions, len(terms)):
        images = terms.images(block).transpose(2, 0, 1)
        residual = residual.extended(images.reshape(-1, terms.size).T)
    return residual


def _blocks(functions: Array, columns_each: int) -> list[Array]:
    """The functions in groups that give about QR_BLOCK columns of a residual."""
    step = 1 + QR_BLOCK // columns_each
    return [functions[:, start : start + step] for start in range(0, functions.shape[1], step)]


def _products(coordinates: Array, a: Array) -> Array:
    """The weights of the columns that `_with_images` adds, in the same order."""
    return (coordinates[:, None] * a).reshape(len(coordinates) * len(a), a.shape[1])


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("im,im->m", left, right)

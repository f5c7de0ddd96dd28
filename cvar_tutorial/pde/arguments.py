"""From a user's matrices and functions to a model's arrays, or to an error that names the cause."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .. import checks
from ..checks import Array, Mask
from .terms import Terms

USE_CUSTOM = "AffineProblem does not cover that. Use CustomProblem, with a solver of your own"


def constant(name: str, given: Any) -> None:
    """Refuse a function in a place where only fixed numbers are covered."""
    if callable(given):
        raise ValueError(
            f"{name} is a function, but it must not depend on xi, z or the state: {USE_CUSTOM}"
        )


def function_of_xi(name: str, given: Any) -> None:
    checks.function(name, given)
    try:
        signature = inspect.signature(given)
    except (TypeError, ValueError):
        return  # some compiled functions have no signature
    try:
        signature.bind("xi")
    except TypeError:
        raise ValueError(
            f"{name} must be a function of xi alone, but it takes {signature}. If it depends on z "
            f"or on the state, as in a nonlinear equation, {USE_CUSTOM}"
        ) from None


def entries(name: str, given: Any, rows: int | None = None) -> Any:
    """A real, finite matrix in COO format, which needs no memory for its empty rows."""
    constant(name, given)
    if np.iscomplexobj(given):
        raise ValueError(f"{name} must be an array of real numbers, but is complex: {USE_CUSTOM}")
    if not sparse.issparse(given):
        given = checks.finite(name, given)
    if given.ndim != 2 or 0 in given.shape or rows not in (None, given.shape[0]):
        wanted = f"with {rows} rows, one for each unknown of terms[0]" if rows else "with entries"
        raise ValueError(f"{name} must be a matrix {wanted}, got shape {given.shape}")
    given = given.tocoo() if sparse.issparse(given) else sparse.coo_array(given)
    checks.finite(name, given.data)
    return given


def square(name: str, given: Any, rows: int | None = None) -> Any:
    given = entries(name, given, rows)
    if given.shape[0] != given.shape[1]:
        raise ValueError(f"{name} must be square, got shape {given.shape}")
    return given


def terms(given: Any) -> Terms:
    constant("terms", given)
    if not isinstance(given, Sequence) or not given:
        raise ValueError("terms must be a list with one matrix for each coefficient")
    size = entries("terms[0]", given[0]).shape[0]
    return Terms.of([square(f"terms[{i}]", term, size) for i, term in enumerate(given)])


def field(name: str, given: Any, size: int) -> Array:
    """A number or a vector, as a vector with an entry for each node. None is zero."""
    constant(name, given)
    values = checks.finite(name, 0 if given is None else given)
    values = checks.vector(name, values) if values.ndim else np.full(size, values)
    return checks.shaped(f"{name}, one entry for each unknown,", values, (size,)).copy()


def random_load(function: Callable[[Array], Any], size: int, xi: Array) -> Array:
    """The user's b(xi), checked at every call."""
    name = "the result of load (a row for each sample, a column for each node)"
    return checks.shaped(name, function(xi.copy()), (len(xi), size))


class Dirichlet:
    """The argument `fixed`. A lift is a vector with the Dirichlet values, and zeros elsewhere."""

    def __init__(self, fixed: Any, size: int) -> None:
        if fixed is None:
            fixed = np.zeros(size, dtype=bool), 0
        elif not isinstance(fixed, tuple | list) or len(fixed) != 2 or np.ndim(fixed[0]) != 1:
            raise ValueError(
                "fixed must be a pair (nodes, values), in which nodes is a list or an array, "
                "such as ([0, 16], [0.0, 1.0]) or (nodes, 0)"
            )
        elif not len(_node_numbers(np.asarray(fixed[0]), size)):
            raise ValueError(
                "fixed selects no node. Compare coordinates with np.isclose, and not with ==. "
                "If no node should be fixed, leave fixed out"
            )
        self.nodes = _node_numbers(np.asarray(fixed[0]), size)
        self.free: Mask = np.ones(size, dtype=bool)
        self.free[self.nodes] = False
        if not self.free.any():
            raise ValueError("fixed holds every node, so no unknown is left")

        self.values = fixed[1]
        self.is_random = callable(self.values)
        self.lift = np.zeros(size)
        if self.is_random:
            function_of_xi("the function in fixed", self.values)
        else:
            name = "the values of fixed"
            self.lift = self._lifts(name, checks.finite(name, self.values).reshape(1, -1))[0]

    def random_lift(self, xi: Array) -> Array:
        name = "the result of the function in fixed"
        values = checks.finite(name, self.values(xi.copy()))
        if values.ndim not in (1, 2) or len(values) != len(xi):
            wanted = len(xi), len(self.nodes)
            raise ValueError(f"{name} must have shape {wanted}, got {values.shape}")
        return self._lifts(name, values.reshape(len(xi), -1))

    def _lifts(self, name: str, values: Array) -> Array:
        """Each row holds one value for all fixed nodes, one for each, or one for every node."""
        size = len(self.free)
        if values.shape[1] not in (1, len(self.nodes), size):
            raise ValueError(
                f"{name} must hold one number, or one for each of the {len(self.nodes)} fixed "
                f"nodes, got {values.shape[1]}"
            )
        if values.shape[1] not in (1, len(self.nodes)):
            values = values[:, self.nodes]
        lifts = np.zeros((len(values), size))
        lifts[:, self.nodes] = values
        overwritten = abs(lifts[:, self.nodes] - values) > 1e-12 * abs(values).max(initial=0)
        if overwritten.any():
            node = self.nodes[overwritten.any(axis=0)][0]
            raise ValueError(f"fixed lists node {node} twice, with different values")
        return lifts


def _node_numbers(nodes: Array, size: int) -> Array:
    if nodes.dtype == bool and len(nodes) == size:
        return np.flatnonzero(nodes)
    if len(nodes) and nodes.dtype.kind not in "iu":
        raise ValueError(
            f"the nodes of fixed must be integers, or a mask with {size} entries, but they are "
            f"{len(nodes)} entries of type {nodes.dtype}"
        )
    nodes = nodes.astype(int)
    outside = (nodes >= size) | (nodes < -size)
    if outside.any():
        raise ValueError(
            f"fixed names node {nodes[outside][0]}, but the terms have only {size} rows. With "
            "fixed, give every matrix and vector whole, including the fixed nodes"
        )
    return nodes % size

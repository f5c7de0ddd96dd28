"""Bounds and linear constraints in scipy's forms, and quadratic programs over them."""

from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

from .. import checks
from ..checks import Array
from .inner_product import Metric


class Polyhedron:
    """The controls with rows @ z <= limits, the first `equalities` of them with equality."""

    def __init__(self, bounds: Any, constraints: Any, z0: Array) -> None:
        n = len(z0)
        self.lower, self.upper = _bounds(bounds, n)
        parts = [(sparse.identity(n, format="csr"), self.lower, self.upper)]
        self._stack(parts)
        self.is_box = not constraints
        if not isinstance(constraints, list | tuple):
            constraints = [constraints] if constraints else []
        for i, constraint in enumerate(constraints):
            parts.append(_linear(f"constraints[{i}]", constraint, z0))
        if constraints and not self._feasible(parts):
            i = next(i for i in range(len(constraints)) if not self._feasible(parts[: i + 2]))
            others = ["the bounds"] * (bounds is not None) + ["the constraints before it"] * (i > 0)
            raise ValueError(
                f"the constraints are infeasible: no z satisfies constraints[{i}]"
                + (f" together with {' and '.join(others)}" if others else "")
            )

    def contains(self, z: Array) -> bool:
        slack, roundoff = self.limits - self.rows @ z, 1e-13 * (self._magnitudes @ np.abs(z))
        return bool((slack >= -roundoff).all() and (slack <= roundoff)[: self.equalities].all())

    def project(self, z: Array, metric: Metric | None) -> Array:
        """The nearest point. Each pass polishes the result of the last, in smaller units."""
        if self.contains(z):
            return z
        nearest = np.clip(z, self.lower, self.upper)
        if self.is_box and metric is None:
            return nearest
        matrix = sparse.csc_array(metric.matrix if metric else sparse.identity(len(z)))
        matrix = matrix / matrix.diagonal().mean()
        slack = self.limits - self.rows @ nearest
        reach = max(-slack.min(), slack[: self.equalities].max(initial=0), abs(z - nearest).max())
        reach = max(reach, 1e-6 * np.abs(nearest).max())  # or round-off would look large
        for unit in reach * np.logspace(0, -12, 5):
            pull = matrix @ (nearest - z) / unit
            size = max(1.0, abs(pull).max()) ** 0.5
            try:
                nearest = self.minimise(matrix / size, pull / size, nearest, np.full(len(z), unit))
            except ValueError:
                if unit == reach:
                    raise
                break  # it cannot be polished further
            if unit < np.abs(nearest).max():
                break
        return nearest

    def minimise(
        self, hessian: Any, slope: Array, z: Array, units: Array, ties: Any = None
    ) -> Array:
        """The allowed z + units * x[:n] with the least x' hessian x / 2 + slope' x.

        Further entries of x are helpers, held by ties @ x = 0. Choose units that make x about 1.
        """
        n, rows = len(z), self.rows.multiply(units).tocsr()
        lengths = np.sqrt(rows.multiply(rows) @ np.ones(n))
        slack = (self.limits - self.rows @ z) / lengths
        rows = sparse.csr_matrix(rows.multiply(1 / lengths[:, None]))
        rows.resize(len(slack), len(slope))
        if ties is not None:
            rows = sparse.vstack([ties, rows], format="csr")
            slack = np.r_[np.zeros(ties.shape[0]), slack]
        equal = len(slack) - len(self.limits) + self.equalities
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        for far in (1e2, 1e4, 1e8, np.inf):  # far constraints spoil the scale, so try without them
            near = (slack < far) | (np.arange(len(slack)) < equal)
            cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(near.sum() - equal)]
            program = sparse.triu(hessian, format="csc"), slope, rows[near].tocsc(), slack[near]
            found = clarabel.DefaultSolver(*program, cones, settings).solve()
            gap = abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))
            x, error = np.array(found.x), np.max([found.r_prim, found.r_dual, gap])
            if error < 1e-6 and (rows @ x <= slack)[~near].all():
                return np.clip(z + units * x[:n], self.lower, self.upper)
        raise ValueError(
            f"the quadratic program over the constraints failed ({found.status}): "
            "they may be nearly infeasible, or of very different scales"
        )

    def _stack(self, parts: list[tuple[Any, Array, Array]]) -> None:
        matrix = sparse.csr_matrix(sparse.vstack([part[0] for part in parts]))
        low, high = (np.concatenate([part[i] for part in parts]) for i in (1, 2))
        equal = low == high
        below, above = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        self.rows = sparse.vstack([matrix[equal], matrix[below], -matrix[above]], format="csr")
        self.limits, self.equalities = (
            np.r_[high[equal], high[below], -low[above]],
            int(equal.sum()),
        )
        self._magnitudes = abs(self.rows)

    def _feasible(self, parts: list[tuple[Any, Array, Array]]) -> bool:
        self._stack(parts)
        sizes = np.abs(self.limits[self.limits != 0])
        limits = self.limits / min(
            1.0, sizes.max(initial=0) or 1.0
        )  # HiGHS's tolerance is absolute
        equal = self.rows[: self.equalities], limits[: self.equalities]
        return (
            linprog(np.zeros(len(self.lower)), self.rows, limits, *equal, (None, None)).status != 2
        )


def _bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        return _range("bounds", bounds.lb, bounds.ub, n)
    pairs = np.array([(None, None)] if bounds is None else bounds, dtype=object)
    if pairs.shape not in ((2,), (1, 2), (n, 2)):
        raise ValueError(
            f"bounds must be a Bounds or {n} pairs (low, high), got shape {pairs.shape}"
        )
    low, high = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).T
    return _range("bounds", low, high, n)


def _range(name: str, low: Any, high: Any, count: int) -> tuple[Array, Array]:
    try:
        low, high = (np.broadcast_to(np.asarray(side, dtype=float), count) for side in (low, high))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must have {count} numbers on each side, or one for all") from None
    if not (fine := (low <= high) & (low < np.inf) & (high > -np.inf)).all():
        i = fine.argmin()
        raise ValueError(
            f"{name}: entry {i} is infeasible, with low {low[i]:g} and high {high[i]:g}"
        )
    return low, high


def _linear(name: str, constraint: Any, z0: Array) -> tuple[Any, Array, Array]:
    """A matrix with rows of length 1, and the least and greatest values of matrix @ z."""
    if isinstance(constraint, dict) and constraint.get("type") in ("eq", "ineq"):
        constraint = _read_off(name, constraint, z0)
    if not isinstance(constraint, LinearConstraint):
        raise ValueError(
            f"{name} must be a scipy.optimize.LinearConstraint, got {type(constraint).__name__}. "
            "Only linear constraints are supported; for another convex set, give project"
        )
    matrix = sparse.csr_matrix(constraint.A, dtype=float)
    checks.finite(name, matrix.data)
    if matrix.shape[1] != len(z0):
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but z has {len(z0)} entries")
    low, high = _range(name, constraint.lb, constraint.ub, matrix.shape[0])
    lengths = np.sqrt(matrix.multiply(matrix) @ np.ones(len(z0)))
    if ((lengths == 0) & ((low > 0) | (high < 0))).any():
        raise ValueError(f"{name} is infeasible: a row of zeros cannot reach its limits")
    kept, scale = lengths > 0, 1 / lengths[lengths > 0]
    return matrix[kept].multiply(scale[:, None]), low[kept] * scale, high[kept] * scale


def _read_off(name: str, constraint: dict[str, Any], z0: Array) -> LinearConstraint:
    """The matrix of a constraint in scipy's older form, a dictionary with a function."""
    checks.function(f"{name}['fun']", constraint.get("fun"))

    def value(z: Array) -> Array:
        return np.ravel(constraint["fun"](z, *constraint.get("args", ())))

    n, rng = len(z0), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        offset, far = value(np.zeros(n)), 2.0**30  # far, so that the offset costs no digits
        matrix = np.array([value(far * (np.arange(n) == i)) - offset for i in range(n)]).T / far
        for z in np.vstack([rng.standard_normal((4, n)) * s for s in (1, 1e3 * (1 + abs(z0)))]):
            allowed = 1e-9 * (np.abs(matrix) @ np.abs(z) + np.abs(offset))
            if not (np.abs(value(z) - matrix @ z - offset) <= allowed).all():
                raise ValueError(
                    f"{name} is not linear in z; only linear constraints are supported"
                )
    return LinearConstraint(matrix, -offset, -offset if constraint["type"] == "eq" else np.inf)


def half_space(point: Array, nearest: Array, metric: Metric | None) -> Array:
    """A row (a, b) with a z <= b on the whole of a convex set, from one projection onto it."""
    normal = metric.matrix @ (point - nearest) if metric else point - nearest
    return np.r_[normal, normal @ nearest]


def check_projection(
    project: Callable[[Array], Array], inner: Callable[[Array, Array], Array], z0: Array
) -> None:
    """Seen from the nearest point of a convex set, the whole set lies away from the start."""
    home, rng = project(z0), np.random.default_rng(0)
    size = np.abs(home).max() or 1.0
    starts = home + size * np.geomspace(0.03, 3, 24)[:, None] * rng.standard_normal((24, len(z0)))
    ends = np.array([project(start) for start in starts])
    for start, end in zip(starts, ends, strict=True):
        away, others = start - end, np.vstack([ends, home]) - end
        slop = 1e-5 * np.sqrt(inner(start, start) + inner(home, home))  # for iterative solvers
        reach, lengths = np.sqrt(inner(away, away)), np.sqrt(inner(others, others))
        if np.sqrt(inner(again := project(end) - end, again)) > 10 * slop:
            fault = "it moves a point that it has itself returned"
        elif (inner(others, away) > 0.01 * reach * lengths + slop * (reach + lengths)).any():
            fault = (
                "it does not return the nearest allowed point, as clipping and rescaling does not"
            )
        else:
            continue
        raise ValueError(
            f"project is not a projection onto a convex set: {fault}. It would lead to a wrong "
            "optimum. For linear constraints, give bounds and constraints instead"
        )

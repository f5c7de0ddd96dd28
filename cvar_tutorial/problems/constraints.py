"""Bounds and linear constraints in scipy's forms, and the projection onto them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, nnls

from .. import checks
from ..checks import Array
from .inner_product import Metric

SLACK_ROUNDOFF = 1e-13  #: a constraint missed by this share of its terms still holds
POLISH_UNITS = np.logspace(0, -12, 5)  #: each pass of a projection gains about three digits
SMALLEST_UNIT = 1e-6  #: share of z; in smaller units its round-off would look large
CLARABEL_TOLERANCE = 1e-11  #: asked of Clarabel
ACCEPTED_ERROR = 1e-6  #: of its answer, whatever status it gives: the next pass polishes it
FAR_SLACKS = (1e2, 1e4, 1e8, np.inf)  #: distant constraints spoil the scale, so try without them
NNLS_SWEEPS = 50  #: iterations for each constraint, far more than are needed
PROJECTION_ERROR = 1e-5  #: relative; allowed to a user's projection, which may be iterative
ACUTE_COSINE = 0.01  #: an angle with a larger cosine is acute beyond doubt

Part = tuple[Any, Array, Array]  #: a matrix, and the least and greatest values of matrix @ z


class Polyhedron:
    """The controls with rows @ z <= limits, the first `equalities` of them with equality.

    `feasible` says that such a control is known to exist, which spares a linear program.
    """

    def __init__(self, bounds: Any, constraints: Any, z0: Array, *, feasible: bool = False) -> None:
        n = len(z0)
        self.lower, self.upper = _bounds(bounds, n)
        parts = [(sparse.identity(n, format="csr"), self.lower, self.upper)]
        self.is_box = not constraints
        if not isinstance(constraints, list | tuple):
            constraints = [constraints] if constraints else []
        for i, constraint in enumerate(constraints):
            parts.append(_linear(f"constraints[{i}]", constraint, z0))
        if constraints and not feasible and not _is_feasible(parts):
            i = next(i for i in range(len(constraints)) if not _is_feasible(parts[: i + 2]))
            others = []
            if bounds is not None:
                others.append("the bounds")
            if i > 0:
                others.append("the constraints before it")
            raise ValueError(
                f"the constraints are infeasible: no z satisfies constraints[{i}]"
                + (f" together with {' and '.join(others)}" if others else "")
            )
        self.rows, self.limits, self.equalities = _stack(parts)
        self._magnitudes = abs(self.rows)

    def contains(self, z: Array, tolerance: float = SLACK_ROUNDOFF) -> bool:
        slack = self.limits - self.rows @ z
        roundoff = tolerance * (self._magnitudes @ np.abs(z))
        return bool((slack >= -roundoff).all() and (slack <= roundoff)[: self.equalities].all())

    @cached_property
    def widths(self) -> Array:
        """An upper bound on the range of each entry, from one constraint at a time; or infinity."""
        both_sides = sparse.vstack([self.rows, -self.rows[: self.equalities]], format="coo")
        both_sides.eliminate_zeros()
        row, column, a = both_sides.row, both_sides.col, both_sides.data
        limits = np.r_[self.limits, -self.limits[: self.equalities]]
        least = np.bincount(row, a * np.where(a > 0, self.lower[column], self.upper[column]))
        widths = self.upper - self.lower
        np.minimum.at(widths, column, np.abs((limits[row] - least[row]) / a))
        return widths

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
        reach = max(reach, SMALLEST_UNIT * np.abs(nearest).max())
        for unit in reach * POLISH_UNITS:
            pull = matrix @ (nearest - z) / unit
            size = max(1.0, abs(pull).max()) ** 0.5
            polished = self._by_clarabel(matrix / size, pull / size, nearest, unit)
            if polished is None:
                return self._by_active_set(z, metric) if unit == reach else nearest
            nearest = polished
            if unit < np.abs(nearest).max():
                break
        return nearest

    def _by_clarabel(self, hessian: Any, slope: Array, z: Array, unit: float) -> Array | None:
        """The feasible z + unit x with the least x' hessian x / 2 + slope' x, if it is found."""
        rows = self.rows.multiply(unit).tocsr()
        lengths = np.sqrt(rows.multiply(rows) @ np.ones(len(z)))
        slack = (self.limits - self.rows @ z) / lengths
        rows = sparse.csr_matrix(rows.multiply(1 / lengths[:, None]))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = CLARABEL_TOLERANCE
        for far in FAR_SLACKS:
            near = (slack < far) | (np.arange(len(slack)) < self.equalities)
            cones = [
                clarabel.ZeroConeT(self.equalities),
                clarabel.NonnegativeConeT(near.sum() - self.equalities),
            ]
            program = sparse.triu(hessian, format="csc"), slope, rows[near].tocsc(), slack[near]
            found = clarabel.DefaultSolver(*program, cones, settings).solve()
            x = np.array(found.x)
            gap = abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))
            error = np.max([found.r_prim, found.r_dual, gap])
            if error < ACCEPTED_ERROR and (rows @ x <= slack)[~near].all():
                return np.clip(z + unit * x, self.lower, self.upper)
        return None

    def _by_active_set(self, z: Array, metric: Metric | None) -> Array:
        """Lawson and Hanson's least distance method. It is dense, but copes with thin sets."""
        rows = self.rows.toarray()
        rows = np.vstack([rows, -rows[: self.equalities]])
        limits = np.concatenate([self.limits, -self.limits[: self.equalities]])
        to_step = (
            metric.riesz(sparse.csr_array(metric.root).toarray()) if metric else np.eye(len(z))
        )
        normals = rows @ to_step.T
        nearest = z
        for _ in POLISH_UNITS:
            excess = rows @ nearest - limits - SLACK_ROUNDOFF / 2 * np.abs(rows) @ np.abs(nearest)
            if excess.max() <= 0:
                break
            system = np.vstack([-normals.T, excess / excess.max()])
            last = np.eye(len(system))[-1]
            residual = system @ nnls(system, last, maxiter=NNLS_SWEEPS * len(rows))[0] - last
            if not residual[-1] < 0:
                break
            nearest = nearest - excess.max() * residual[:-1] / residual[-1] @ to_step
        sizes = np.abs(rows) @ np.abs(nearest) + np.abs(limits)
        if (rows @ nearest - limits > ACCEPTED_ERROR * sizes.max()).any():
            raise ValueError(
                "no point that satisfies the constraints was found: they may be nearly "
                "infeasible, or of very different scales"
            )
        return np.clip(nearest, self.lower, self.upper)


def _stack(parts: list[Part]) -> tuple[Any, Array, int]:
    """The rows, their limits, and how many of the first are equalities."""
    matrix = sparse.csr_matrix(sparse.vstack([part[0] for part in parts]))
    low = np.concatenate([part[1] for part in parts])
    high = np.concatenate([part[2] for part in parts])
    equal = low == high
    below = np.isfinite(high) & ~equal
    above = np.isfinite(low) & ~equal
    rows = sparse.vstack([matrix[equal], matrix[below], -matrix[above]], format="csr")
    return rows, np.concatenate([high[equal], high[below], -low[above]]), int(equal.sum())


def _is_feasible(parts: list[Part]) -> bool:
    rows, limits, equalities = _stack(parts)
    largest = np.abs(limits).max(initial=0)
    if 0 < largest < 1:  # HiGHS's tolerance is absolute
        limits = limits / largest
    cost, infeasible = np.zeros(rows.shape[1]), 2
    found = linprog(cost, rows, limits, rows[:equalities], limits[:equalities], (None, None))
    return found.status != infeasible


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
    fine = (low <= high) & (low < np.inf) & (high > -np.inf)
    if not fine.all():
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
    kept = lengths > 0
    scale = 1 / lengths[kept]
    return matrix[kept].multiply(scale[:, None]), low[kept] * scale, high[kept] * scale


def _read_off(name: str, constraint: dict[str, Any], z0: Array) -> LinearConstraint:
    """The matrix of a constraint in scipy's older form, a dictionary with a function."""
    checks.function(f"{name}['fun']", constraint.get("fun"))

    def value(z: Array) -> Array:
        return np.ravel(constraint["fun"](z, *constraint.get("args", ())))

    n = len(z0)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        offset = value(np.zeros(n))
        far = 2.0**30  # so that the offset costs no digits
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
    home = project(z0)
    rng = np.random.default_rng(0)
    size = np.abs(home).max() or 1.0
    starts = home + size * np.geomspace(0.03, 3, 24)[:, None] * rng.standard_normal((24, len(z0)))
    ends = np.array([project(start) for start in starts])
    for start, end in zip(starts, ends, strict=True):
        away = start - end
        others = np.vstack([ends, home]) - end
        again = project(end) - end
        allowance = PROJECTION_ERROR * np.sqrt(inner(start, start) + inner(home, home))
        reach = np.sqrt(inner(away, away))
        lengths = np.sqrt(inner(others, others))
        if np.sqrt(inner(again, again)) > 10 * allowance:
            fault = "it moves a point that it has itself returned"
        elif (
            inner(others, away) > ACUTE_COSINE * reach * lengths + allowance * (reach + lengths)
        ).any():
            fault = (
                "it does not return the nearest allowed point, as clipping and rescaling does not"
            )
        else:
            continue
        raise ValueError(
            f"project is not a projection onto a convex set: {fault}. It would lead to a wrong "
            "optimum. For linear constraints, give bounds and constraints instead"
        )

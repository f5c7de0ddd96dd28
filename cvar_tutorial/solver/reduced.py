"""What the error of the reduced-order model (ROM) adds to the gap, and the greedy step on it.

Let z minimise the projected problem on a sample. Let e and g bound the errors of each draw's loss
and gradient there, and let R be the risk measure. Then z misses the least objective by at most

    2 R(e) + the largest value of R(g) r - nu r^2 / 2,

where r is the distance to a feasible control. docs/pde.md has the derivation. The greedy step
follows Zou, Kouri and Aquino (2019), who adapt a reduced basis to the tail of the loss.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import checks
from ..algorithms.logbook import Logbook
from ..algorithms.screening import certified_region, check_bound
from ..checks import Array
from ..pde.costs import Costs
from ..pde.problem import AffineProblem
from ..pde.projected import ProjectedProblem
from ..problems.budget import Budget
from .constants import LEAST_ROWS, MODEL_MARGIN
from .estimate import least_trusted_size
from .oracle import Oracle
from .screen import Losses
from .search import Candidate, Search
from .termination import Tolerance

ROM_SHARE = 0.25  #: The ROM's error may be this share of the other errors.
FIRST_DRAWS = 2  #: The states and adjoints of two draws are enough to show a direction of descent.
FUNCTIONS_PER_DRAW = 12  #: A greedy step solves one more draw for every so many basis functions.
BASIS_GROWTH = 1.5  #: A basis that has grown by this factor has probably moved the optimum.
AIM = 0.5  #: Greedy steps aim at this share of what is allowed, because z will change.
PROOF_SOLVES = 80  #: A proof is worth so many solves. After them, an estimate of R(g) will do.
REDUCED_PER_SOLVE = 10  #: Screening covers about so many draws with each solve of the budget.
LEAST_REDUCED = 10**6  #: However small the budget, a run may make this many reduced solves.


class BasisIsFull(Exception):
    """The ROM is too rough, and cannot be improved."""


@dataclass(frozen=True)
class RomError:
    losses: Losses  #: f_r at one control, for the rows that were looked at
    rows: Array  #: those that may be in the tail, from the one that adds most to the error
    loss: float  #: R(e)
    gap: float
    proved: bool


def reduction(full: Search, reduced: bool | None, optimises: bool) -> "Reduction | None":
    """The projected problem of a run, if it is asked for or should be quicker."""
    problem, measure, table = full.oracle.problem, full.measure, full.source.table
    if reduced is not None and not checks.flag("reduced", reduced):
        return None
    if not (isinstance(problem, AffineProblem) and problem.is_its_model()):
        if reduced:
            raise ValueError("reduced=True needs the loss of an AffineProblem or a HeatProblem")
        return None
    costs = Costs(problem.model)
    limit = costs.largest_basis()
    if not reduced:  # half of the budget is kept, in case the basis becomes full
        draws = len(table.rows) if table else least_trusted_size(measure)
        tail = 1.0 if measure.mean_weight else measure.tail
        limit = costs.paying_basis(draws, tail, min(limit, full.oracle.left // 2), optimises)
    return Reduction(full, problem, limit) if limit or reduced else None


class Reduction:
    """`search` runs on the projected problem. `full` pays for the basis, and holds the result."""

    def __init__(self, full: Search, problem: AffineProblem, limit: int) -> None:
        self.full = full
        self.limit = limit  # of the basis
        self.problem = ProjectedProblem(problem, full.oracle.budget)
        budget = Budget(max(LEAST_REDUCED, REDUCED_PER_SOLVE * full.oracle.left))
        oracle = Oracle(self.problem, Logbook(budget, progress=False))
        asked, share = full.tolerance, 1 / (1 + ROM_SHARE)
        tolerance = Tolerance(share * asked.relative, share * asked.absolute)
        self.search = Search(oracle, full.measure, tolerance, full.source.seed, full.best.z)
        self.search.curvature = full.curvature
        self.error: RomError | None = None  # of the result that `full` holds
        self.allowed = np.inf
        self.reach = 0.0  # a guess of the largest r that matters; 0 while z is held fixed
        self.sharpness = 1.0  # the error of a gradient over its bound, at the latest solves

    def begin(self, z: Array, basis: Array | None = None) -> None:
        """The bounds hold for any basis, so an earlier one is safe even if the problem changed."""
        if basis is not None and len(basis) == len(self.problem.rom.basis):
            self.problem.extend(basis.T)
        elif min(self.limit, self.full.oracle.left) < 2:
            raise BasisIsFull
        else:
            sample = self.full.source.sample(FIRST_DRAWS)
            self._add(z, sample.inputs(np.arange(len(sample))))

    def certify(self, noise: float) -> RomError:
        """Give `full` the result of the latest stage, with the ROM's error added."""
        search, full, verdict = self.search, self.full, self.search.verdict
        self.allowed = ROM_SHARE * max(search.allowed_gap(), MODEL_MARGIN * noise)
        self.reach = self._reach()
        error = self._error(search.best.z, np.arange(len(search.oracle.sample)))
        converged = verdict.status == "converged" and error.gap <= self.allowed
        status = verdict.status if converged or verdict.status == "budget" else "running"
        search.best = search.candidate(error.losses)
        full.best, self.error = _widened(search.best, error), error
        full.verdict = replace(verdict, status=status, gap=verdict.gap + error.gap)
        full.aim = search.aim
        full.earlier_drop = search.earlier_drop + max(search.starts[-1].value - full.best.value, 0)
        return error

    def holds_result(self) -> bool:
        """Whether the result so far comes from the ROM, and not from later full solves."""
        return self.error is not None and not self.full.best.losses.solved.any()

    def measured(self, earlier: Candidate, tail: float) -> Candidate:
        """For `evaluate`: the risk of one control, with a ROM as good as the sample."""
        search, sample = self.search, self.search.oracle.sample
        search.oracle.budget.spend(solves=len(sample))
        while True:
            error = self._error(earlier.z, np.arange(len(sample)))
            found = search.candidate(error.losses)
            finest = search.tolerance.on_table(found.value, 0.0)
            self.allowed = ROM_SHARE * max(found.estimate.error, finest)
            if error.gap <= self.allowed:
                return _widened(found, error)
            self.refine(error)

    def refine(self, error: RomError) -> None:
        """Greedy steps at one control. The losses that the search has stored are then outdated."""
        search, z, first_size = self.search, error.losses.z, self.problem.rom.size
        while error.gap > AIM * self.allowed and self.problem.rom.size <= BASIS_GROWTH * first_size:
            rows = error.rows[: 1 + self.problem.rom.size // FUNCTIONS_PER_DRAW]
            if not self._add(z, search.oracle.sample.inputs(np.sort(rows))):
                break
            error = self._error(z, np.sort(error.rows))
        if self.problem.rom.size == first_size:
            raise BasisIsFull
        search.earlier_drop = self.full.earlier_drop
        search.best = replace(search.best, sample=None)
        search.starts = [replace(start, sample=None) for start in search.starts]

    def _add(self, z: Array, xi: Array) -> bool:
        """Solve for the states and adjoints of some draws. Returns whether the basis grew."""
        oracle, size = self.full.oracle, self.problem.rom.size
        xi = xi[: max(min(self.limit - size, oracle.left) // 2, 0)]
        if not len(xi):
            return False
        oracle.budget.spend(solves=2 * len(xi))
        solved = self.problem.full.model.solve(z, xi, adjoint=True)
        oracle.logbook.show_progress()
        rom = self.problem.at(z, len(xi))
        losses, e, g = rom.errors(xi)
        try:
            check_bound(solved.losses, losses, e)
        except ValueError:  # the user's kappa_min is false
            raise BasisIsFull from None
        if g.any():
            self.sharpness = self.problem.norm(solved.gradients - rom.gradients(xi)).max() / g.max()
        self.problem.extend(np.vstack([solved.states, solved.adjoints]))
        return self.problem.rom.size > size

    def _error(self, z: Array, rows: Array) -> RomError:
        """`rows` must hold every draw that may be in the tail, at z or close to it."""
        search, sample, measure = self.search, self.search.oracle.sample, self.search.measure
        rom, weights = self.problem.at(z, len(rows)), sample.weights[rows]
        values, e, g = np.hstack([rom.errors(xi) for _, xi in sample.batches(rows, 1)])
        losses = Losses.unknown(z, len(sample)).with_rows(rows, values)
        tail = search.screen.wide_tail()
        if tail < weights.sum() and not measure.mean_weight:
            inside = certified_region(values, e, weights, tail, measure.eps)[0]
            rows, e, g, weights = rows[inside], e[inside], g[inside], weights[inside]

        risk = partial(replace(measure, eps=0.0).value, weights=weights)
        room = np.maximum(search.feasible.upper - z, z - search.feasible.lower)
        farthest = self.problem.longest(room) if self.reach else 0.0
        loss, (gain, r) = risk(e), _largest_gain(risk(g), rom.model.nu, farthest)
        may_prove = np.isfinite(r) and self.full.oracle.budget.solves < PROOF_SOLVES
        proved = may_prove or 2 * loss + gain <= self.allowed
        if not proved:
            likely = risk(np.minimum(g, self.sharpness * g.max()))
            gain, r = _largest_gain(likely, rom.model.nu, min(farthest, self.reach))
        order = np.argsort(-np.minimum(weights, measure.tail) * (2 * e + g * r), kind="stable")
        proved = proved and self.problem.full.certified
        return RomError(losses, rows[order], loss, 2 * loss + gain, proved)

    def _reach(self) -> float:
        """The size of z, plus the step that would change the losses of the tail by their value."""
        problem, best = self.problem, self.search.best
        rows = np.sort(np.argsort(best.losses.values)[-LEAST_ROWS:])
        gradients = problem.smooth_gradients(best.z, self.search.oracle.sample.inputs(rows))
        slope = problem.norm(gradients).mean()
        step = (abs(best.value) + self.allowed) / slope if slope else 1.0
        return float(problem.norm(best.z) + step)


def _largest_gain(slope: float, nu: float, farthest: float) -> tuple[float, float]:
    """The largest value of slope r - nu r^2 / 2 for r up to `farthest`, and that r."""
    r = min(slope / nu if nu else np.inf, farthest) if slope else 0.0
    return (slope * r - nu * r**2 / 2 if r < np.inf else np.inf), r


def _widened(found: Candidate, error: RomError) -> Candidate:
    """As a candidate of the problem itself, none of whose rows has been solved."""
    estimate = replace(found.estimate, scatter=found.estimate.scatter + error.loss)
    return Candidate(Losses.unknown(found.z, len(found.losses.values)), estimate, found.sample)

"""Finding the rows that can matter at a control, with as few solves as possible."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.screening import AUDIT_SHARE, certified_region, check_bound
from ..checks import Array, Mask
from ..problems.base import Feedback, Modeller, Surrogate
from .constants import LEAST_ROWS, ROUNDOFF
from .measure import RiskMeasure
from .oracle import Oracle
from .samples import Sample

MARGIN_DEVIATIONS = 4  #: A stage moves z by its noise, so about sqrt(tail) draws enter the tail.
MOST_MARGIN = 3  #: A margin of more tails than this costs more than checking afterwards.
UNSCREENED_MARGIN = 0.6  #: Without a surrogate a second check is expensive, so the margin grows.
AUDIT_DIVISOR = 8  #: On a large sample, one row in eight shows whether the tail has moved.
SURROGATE_AUDIT = 32  #: At least this many rejected rows are solved to test a user's bound.
SURROGATE_WIDTH = 64  #: A surrogate needs about this many numbers of memory for each row.
PILOT_ROWS = 24  #: The first surrogate needs some solved rows to learn from.
TRAINING_ROWS = 100  #: The surrogate's greedy step looks at this many rows, as in the paper.
REFINEMENTS = 4  #: Each refinement of the surrogate costs a prediction for every row.
REFINEMENT_FACTOR = 0.25  #: A refinement asks for this share of the surrogate's error.
DOUBTFUL_ROWS = 20  #: Solving this many rows costs about as much as refining the surrogate.
DOUBTFUL_SHARE = 0.1  #: Solving this share of the tail costs little beside the steps.


@dataclass(frozen=True)
class Losses:
    """The loss of every row at one control, without the L1 term."""

    z: Array
    values: Array  #: NaN if the row failed; a prediction, or -inf, if it was not solved
    solved: Mask
    unchecked: float = 0.0  #: what the rows that were never looked at are expected to add

    @classmethod
    def unknown(cls, z: Array, count: int) -> "Losses":
        return cls(z, np.full(count, -np.inf), np.zeros(count, dtype=bool))

    @property
    def failed(self) -> Mask:
        return np.isnan(self.values)

    def weights(self, sample: Sample) -> Array:
        """The probabilities of the rows, with those that failed left out."""
        weights = np.where(self.failed, 0.0, sample.weights)
        return weights / weights.sum()

    def value(self, sample: Sample, measure: RiskMeasure) -> float:
        rows = self.solved & ~self.failed
        return measure.value(self.values[rows], self.weights(sample)[rows]) + self.unchecked

    def with_rows(self, rows: Array, values: Array) -> "Losses":
        new = replace(self, values=self.values.copy(), solved=self.solved.copy())
        new.values[rows] = values
        new.solved[rows] = True
        return new


class Screen:
    """Solves the rows that may lie in the tail, and shows that the others do not."""

    def __init__(self, oracle: Oracle, measure: RiskMeasure, least_audit: int, seed: int) -> None:
        self.oracle = oracle
        self.measure = measure
        self.least_audit = least_audit
        self.seed = seed
        self.may_use_surrogate = not measure.mean_weight  # the mean needs every row
        self._modeller: Modeller | None = None
        self._latest: tuple[Array, Surrogate] | None = None  # a surrogate, after its control

    def uses_surrogate(self, count: int) -> bool:
        return self.may_use_surrogate and self.oracle.problem.screening_pays(count)

    def wide_tail(self) -> float:
        """The mass of a working set: the tail, and the rows that may enter it as z moves."""
        sample, tail = self.oracle.sample, self.measure.tail
        margin = min(MARGIN_DEVIATIONS / np.sqrt(tail * sample.size), MOST_MARGIN)
        if not self.uses_surrogate(len(sample)):
            margin += UNSCREENED_MARGIN
        return tail * (1 + margin)

    def worst_rows(self, losses: Losses, least: int = LEAST_ROWS) -> Array:
        """The working set that these losses suggest."""
        rows = np.flatnonzero(~losses.failed)
        if self.measure.mean_weight:
            return rows
        values, weights = losses.values[rows], losses.weights(self.oracle.sample)[rows]
        order = np.argsort(-values, kind="stable")
        count = int(np.searchsorted(np.cumsum(weights[order]), self.wide_tail())) + 1
        if self.measure.eps:  # the smoothing reaches below the threshold
            edge = values[order[min(count, len(order)) - 1]]
            count = int(np.count_nonzero(values >= edge - self.measure.eps))
        return np.sort(rows[order[: max(count, least)]])

    def solve(self, losses: Losses, rows: Array) -> Losses:
        rows = rows[~losses.solved[rows]]
        return losses.with_rows(rows, self.oracle.losses(losses.z, rows))

    def complete(self, losses: Losses, tail: float) -> Losses:
        """Solve every row that may be among the worst `tail` of the sample."""
        count = len(losses.values)
        if self.uses_surrogate(count) and not losses.solved.all():
            losses = self._by_surrogate(losses, tail)
            if self.may_use_surrogate:
                return losses
        return self.solve(losses, np.arange(count))

    def check(self, losses: Losses, harmless: float) -> Losses:
        """Find the rows that entered the tail while only the working set was being solved.

        Part of a large sample stands for the rest, unless it shows that more than `harmless` is
        missing and the budget can pay for a whole pass.
        """
        measure, count = self.measure, len(losses.values)
        unsolved = np.flatnonzero(~losses.solved)
        audit, rest = np.split(unsolved, [self._audit_size(count)])
        if self.uses_surrogate(count) or not len(rest):
            return self.complete(losses, measure.tail)

        before = losses.value(self.oracle.sample, measure)
        losses = self.solve(losses, audit)
        weights = losses.weights(self.oracle.sample)
        missed = losses.value(self.oracle.sample, measure) - before
        unchecked = max(missed, 0.0) * weights[rest].sum() / weights[audit].sum()
        if missed + unchecked > harmless and len(rest) <= self.oracle.left:
            return self.solve(losses, rest)
        return replace(losses, unchecked=unchecked)

    def check_cost(self, count: int, working: int) -> int:
        """About the solves that `check` needs."""
        if self.uses_surrogate(count):
            return DOUBTFUL_ROWS + int(DOUBTFUL_SHARE * working)
        return min(self._audit_size(count), max(count - working, 0))

    def _audit_size(self, count: int) -> int:
        if self.oracle.sample.exact:
            return count
        return max(self.least_audit, count // AUDIT_DIVISOR)

    def _region(
        self, losses: Losses, approx: Array, bound: Array, tail: float
    ) -> tuple[Mask, float]:
        """Region (15) among the rows not yet solved, to which `approx` and `bound` belong."""
        values, bounds = losses.values.copy(), np.zeros(len(losses.values))
        values[~losses.solved] = approx
        bounds[~losses.solved] = bound
        kept = ~losses.failed
        weights = losses.weights(self.oracle.sample)[kept]
        # A little more than the tail, so that the row which gives VaR is in it.
        tail = tail * (1 + np.sqrt(ROUNDOFF))
        inside, cut = certified_region(values[kept], bounds[kept], weights, tail, self.measure.eps)
        return inside[~losses.solved[kept]], cut

    def _by_surrogate(self, losses: Losses, tail: float) -> Losses:
        """Refine the surrogate while that is cheaper than solving the rows that it lets in."""
        oracle, unsolved = self.oracle, np.flatnonzero(~losses.solved)
        if self._latest is None or self._latest[0] is not losses.z:
            self._build_surrogate(losses.z, unsolved, 1.0)
        previous_size = 0
        for attempt in range(1, REFINEMENTS + 1):
            assert self._latest
            surrogate = self._latest[1]
            oracle.budget.spend(evaluations=len(unsolved))
            batches = oracle.sample.batches(unsolved, SURROGATE_WIDTH)
            approx, bound = np.hstack([surrogate.predict(xi) for _, xi in batches])
            inside, cut = self._region(losses, approx, bound, tail)
            doubtful = np.count_nonzero(inside & (approx - bound < cut))
            allowed = DOUBTFUL_ROWS + DOUBTFUL_SHARE * tail * len(losses.values)
            if doubtful <= allowed or surrogate.size == previous_size or attempt == REFINEMENTS:
                break
            previous_size = surrogate.size
            self._build_surrogate(losses.z, unsolved, REFINEMENT_FACTOR)

        if not oracle.problem.certified:  # a user's bound can be wrong just where nobody looks
            rng = np.random.default_rng([self.seed, oracle.budget.solves])
            count = SURROGATE_AUDIT + int(AUDIT_SHARE * inside.sum())
            inside[rng.integers(len(unsolved), size=count)] = True
        losses = self.solve(losses, unsolved[inside])
        losses.values[unsolved[~inside]] = approx[~inside]
        try:
            if inside.any():
                check_bound(losses.values[unsolved[inside]], approx[inside], bound[inside])
        except ValueError as error:
            self.may_use_surrogate = False
            fault = str(error).split(". ")[0]
            warnings.warn(f"{fault}. Going on without it.", RuntimeWarning, stacklevel=2)
        return losses

    def _build_surrogate(self, z: Array, unsolved: Array, rescale_error: float) -> None:
        oracle = self.oracle
        if self._modeller is None:
            self._modeller = oracle.problem.modeller(gradients=False, recycle=False)
        if oracle.last_solved is None:
            oracle.solve(z, unsolved[:PILOT_ROWS])
        solved = oracle.last_solved
        assert solved is not None
        training = oracle.sample.inputs(unsolved[:TRAINING_ROWS])
        active = np.ones(len(solved.xi), dtype=bool)
        feedback = Feedback(solved.xi, solved.evaluation, active, training, rescale_error)
        self._latest = z, self._modeller(z, feedback, oracle.budget)

"""What a run carries from stage to stage: its sample, its best control, and its curvature."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..checks import Array
from .constants import SMALLEST_TOLERANCE
from .estimate import UNKNOWN, Estimate, distrust, estimate, least_trusted_size
from .inner.curvature import Curvature
from .inner.feasible_set import FeasibleSet
from .measure import RiskMeasure
from .oracle import Oracle, Undefined
from .samples import Sample, Source
from .screen import Losses, Screen
from .termination import Tolerance, Verdict

TABLE_PASSES = 3  #: Solving a table exactly takes two passes over it, and the steps between.


class Note(Enum):
    """Something that the result's message must mention."""

    CONTRADICTION = (
        "The loss does not follow its gradient. Try check_gradient at this z, "
        "and make sure that the same z and xi always give the same loss."
    )
    KINKS = (
        "The usual cause is a loss with many kinks. If it contains a term w |z - centre|, "
        "take that out and pass l1=(w, centre). Round off other kinks, or use cvxpy."
    )
    STUCK_AT_EDGE = (
        "Every step that would gain leads to controls at which the loss fails. "
        "Describe the controls at which it works by bounds or constraints."
    )
    EDGE = (
        "The loss fails at some controls, and the search kept to one side of their edge. "
        "If you know that edge, give it as bounds or constraints."
    )
    FAILURES_DEPEND_ON_Z = "The failures depend on z."


@dataclass(frozen=True)
class Candidate:
    """A control, measured on a whole sample."""

    losses: Losses
    estimate: Estimate = UNKNOWN
    sample: Sample | None = None

    @property
    def z(self) -> Array:
        return self.losses.z

    @property
    def value(self) -> float:
        return self.estimate.value

    def failed_share(self) -> float:
        """The probability of the rows that were left out."""
        return float(self.sample.weights @ self.losses.failed) if self.sample else 0.0


class Search:
    """`best` is valid at every moment, so a run can be stopped anywhere."""

    def __init__(
        self, oracle: Oracle, measure: RiskMeasure, tolerance: Tolerance, seed: int, z: Array
    ) -> None:
        self.oracle = oracle
        self.measure = measure
        self.tolerance = tolerance
        self.source = Source(oracle.problem, seed)
        self.screen = Screen(oracle, measure, least_trusted_size(measure), seed)
        self.feasible = FeasibleSet(oracle.problem)
        self.curvature = Curvature(len(z), oracle.metric)
        self.best = Candidate(Losses.unknown(oracle.problem.project(z.copy()), 0))
        self.starts: list[Candidate] = []  # of the first stage and of the latest
        self.verdict = Verdict()  # on the latest stage
        self.aim = np.inf  # the gap that the next stage should reach
        self.earlier_drop = 0.0  # on the present sample, before the run was resumed
        self.scaled_noise = 0.0  # the latest noise times its sample's size, which is about constant
        self.gradient_sizes = np.zeros(len(z))  # at the best control, once it has been challenged
        self.curvature_measured_at = oracle.budget.solves
        self.notes: set[Note] = set()

    def can_afford_table(self) -> bool:
        table = self.source.table
        return table is not None and self.oracle.left >= TABLE_PASSES * len(table.rows)

    def allowed_gap(self) -> float:
        if not self.oracle.sample.exact:
            return max(self.tolerance.asked(self.best.value), SMALLEST_TOLERANCE)
        sizes = np.maximum(np.abs(self.best.z), np.abs(self.starts[0].z))
        scale = self.gradient_sizes @ (sizes if sizes.any() else sizes + 1)
        return self.tolerance.on_table(self.best.value, float(scale))

    def distrust(self) -> str:
        sample = self.best.sample
        assert sample is not None
        if not sample.exact and self.can_afford_table():
            return "The whole table has not been used yet."
        tolerance = self.tolerance.asked(self.best.value)
        return distrust(self.best.estimate, sample, self.measure, tolerance)

    def candidate(self, losses: Losses) -> Candidate:
        sample = self.oracle.sample
        if losses.failed.all():
            raise ValueError(
                f"loss failed on all {len(sample):,} samples. Start from a z0 at which it works"
            )
        found = estimate(losses, sample, self.measure, self.feasible.l1(losses.z))
        return Candidate(losses, found, sample)

    def move_to(self, sample: Sample) -> None:
        """Measure the best control on a new sample, and go back if the last one misled it."""
        self.oracle.sample = sample
        tail = self.screen.wide_tail()
        try:
            self.best = self.measured(self.best, tail)
        except Undefined as error:
            if not (error.infinite and self.starts):
                raise
            self.best = self.measured(self.starts[0], tail)  # it fitted only the smaller sample

        rival = self._rival()
        if rival is not None and rival.z is not self.best.z:
            self.best = min(self.best, self.measured(rival, tail), key=lambda each: each.value)
            if self.best.z is rival.z:
                self.curvature.forget()
        self.starts = [*self.starts[:1], self.best]

    def _rival(self) -> Candidate | None:
        """An earlier start that may be better. On a whole table, any doubt is worth a pass."""
        if not self.starts:
            return None
        first, latest = self.starts[0], self.starts[-1]
        if self.oracle.sample.exact and first.estimate.interval()[0] < self.best.value:
            return first
        return latest if latest.value + 2 * latest.estimate.error < self.best.value else None

    def measured(self, earlier: Candidate, tail: float) -> Candidate:
        """A larger sample begins with the rows of a smaller one, so their losses are reused."""
        sample = self.oracle.sample
        losses = Losses.unknown(earlier.z, len(sample))
        if earlier.sample and earlier.sample.exact == sample.exact:
            known = np.flatnonzero(earlier.losses.solved)
            losses = losses.with_rows(known, earlier.losses.values[known])
        return self.candidate(self.screen.complete(losses, tail))

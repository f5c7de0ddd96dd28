"""One stage: minimise on a working set, and add to it until it holds the whole sample's tail."""

from functools import partial

import numpy as np

from ..problems.budget import Stop
from ..problems.curvature import hessian_rows
from .constants import CURVATURE_ROWS, HARMLESS_SHARE, MODEL_MARGIN, RANK_TOLERANCE, ROUNDOFF
from .edge import supporting_half_space
from .inner.bfgs import Descent, Goal, bfgs
from .inner.effort import effort
from .inner.function import Point
from .objective import Objective
from .oracle import Undefined
from .search import Note, Search
from .termination import Findings
from .working_set import WorkingSet

NEGLIGIBLE_SHARE = 0.01  #: A gain below this share of the tolerance is not worth a step.
SMOOTHING_SHARE = 0.1  #: Smoothing may cost this share of the noise or of the tolerance.
SMOOTHING_FACTOR = 16  #: If the smoothing shrinks faster, the learned curvature becomes useless.
SMOOTHING_HALVINGS = 40  #: After so many halvings, eps is near the round-off of the losses.
FLAT_SMOOTHING = 0.01  #: If all tail losses are equal, eps begins at this share of their size.
STEPS_PER_ROUND = 20  #: After so many steps, the working set and preconditioner may be stale.
ROUNDS_PER_STAGE = 8  #: If these do not settle a stage, a larger sample or the challenge must.
CURVATURE_SHARE = 0.1  #: Measuring the curvature may take this share of the solves.
DIFFERENCE_STEP = 1e-6  #: This relative step balances round-off against a changing curvature.
UNBOUNDED_FALL = 1e15  #: After a fall of so many times the first value, no digit of it is left.
OVERFITTED_FALL = 100  #: A small sample is often unbounded by chance, so its stage ends earlier.


def next_aim(found: Findings) -> float:
    """What the smoothing may cost in the next steps."""
    return max(SMOOTHING_SHARE * found.noise, found.smoothing / SMOOTHING_FACTOR)


class Stage:
    """The steps on one sample, and what they show about the gap."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.sample = search.oracle.sample
        self.outcome = "unfinished"
        self.descent: Descent | None = None  # the latest round of BFGS steps
        self.smoothing = 0.0  # this and the next three are fields of Findings
        self.unfinished = np.inf
        self.noise = 0.0
        self.directions = 1.0
        self.earlier_noise = 0.0 if search.source.sobol else search.scaled_noise / self.sample.size
        self.working: WorkingSet
        self.point: Point  # where the next steps begin
        self.lowest: float  # a value below this shows that the objective is unbounded
        self._begin()

    @property
    def objective(self) -> Objective:
        return self.working.objective

    def findings(self) -> Findings:
        search = self.search
        return Findings(
            outcome=self.outcome,
            smoothing=self.smoothing,
            unfinished=self.unfinished,
            missed=self.working.missed,
            noise=self.noise,
            drop=search.earlier_drop + self.working.start.value - search.best.value,
            tolerance=search.allowed_gap(),
            exact=self.sample.exact,
            trusted=not search.distrust(),
            challenged=False,
            directions=self.directions,
            earlier_noise=self.earlier_noise,
        )

    def minimise(self) -> Findings:
        """Rounds of BFGS steps. A table gets one, since its challenge goes on from there."""
        search = self.search
        for rounds_left in reversed(range(1 if self.sample.exact else ROUNDS_PER_STAGE)):
            descent = self.descend(self.point)
            if self.outcome != "unbounded" and not (rounds_left and self.outcome == "unfinished"):
                self.noise, self.directions = descent.noise()
                search.scaled_noise = self.noise * self.sample.size
            scale = max(self.noise, search.allowed_gap() / MODEL_MARGIN)
            if rounds_left and self.outcome == "settled" and self.smoothing > 2 * scale:
                self._smooth_less()
                continue
            self.check(self.point, HARMLESS_SHARE * scale)
            if self.outcome == "stalled" and self._learn_from_stall():
                continue
            if self.outcome != "unfinished":
                break
        if self.outcome == "unbounded":
            search.curvature.forget()
            if len(search.starts) > 1:  # in the first stage, z0 may just have given a poor scale
                search.best = self.working.start
        return self.findings()

    def descend(self, start: Point) -> Descent:
        """One round of BFGS steps."""
        self.point = start
        search, objective = self.search, self.objective
        cost = 2 * CURVATURE_ROWS * len(start.z)
        if cost <= CURVATURE_SHARE * (search.oracle.budget.solves - search.curvature_measured_at):
            self.measure_curvature()
        scale = search.allowed_gap()
        if not search.tolerance.relative and not search.tolerance.absolute:
            scale = max(scale, objective.smoothing_cost(start))
        negligible = max(NEGLIGIBLE_SHARE * scale, ROUNDOFF * start.spread)
        goal = Goal(negligible, search.aim, self.lowest)

        objective.first_failure = None
        descent = bfgs(objective, search.feasible, search.curvature, start, goal, STEPS_PER_ROUND)
        self.descent = descent
        self.point = descent.end.point
        self.outcome = descent.outcome
        self.smoothing = objective.smoothing_cost(self.point)
        self.unfinished = MODEL_MARGIN * descent.predicted_gain
        if objective.first_failure and self.outcome == "unfinished":
            self.outcome = "stalled"  # the steps are creeping along an edge
        return descent

    def check(self, point: Point, harmless: float) -> bool:
        """Measure a point on the whole sample, and keep it if it is the best so far.

        If the working set missed too much of the tail there, this returns False, and the steps
        go on from the best control with a larger working set.
        """
        if self.working.check(point, harmless):
            return True
        if self.outcome != "budget":
            self.outcome = "unfinished"
        if self.working.is_stale:
            self._begin()
        else:
            self.point = self.working.best_point()
        return False

    def another_round(self, harmless: float) -> Findings:
        """After other steps have been tried: BFGS again, with less smoothing."""
        if self.objective.first_failure:
            self._learn_from_stall()
        self.point = min(self.working.best_point(), self.point, key=lambda point: point.smoothed)
        self.smoothing = self.objective.smoothing_cost(self.point)
        self._smooth_less()
        self.descend(self.point)
        if self.outcome == "stalled":
            self._learn_from_stall()
        self.check(self.point, harmless)
        return self.findings()

    def widen(self, least: int) -> None:
        """Add the worst rows at the best control, at least so many, and go on from there."""
        self.working.add(self.search.screen.worst_rows(self.search.best.losses, least))
        self.point = self.working.best_point()

    def _smooth_less(self) -> None:
        self.search.aim = next_aim(self.findings())
        self._narrow_eps()

    def measure_curvature(self) -> None:
        """By differences. Where the rows have nearly equal gradients, only this shows the shape."""
        search, curvature, point = self.search, self.search.curvature, self.point
        if effort(len(point.z)).dense and curvature.squares.any():
            lengths = DIFFERENCE_STEP * np.maximum(np.abs(point.z), point.spread / curvature.scales)
            gradient = partial(self.objective.rough_gradient, point)
            bounds = search.feasible.lower, search.feasible.upper
            try:
                curvature.measured = hessian_rows(gradient, point.z, lengths, bounds)[0]
            except Stop:
                return  # the steps will find out that the budget is spent
        search.curvature_measured_at = search.oracle.budget.solves

    def _learn_from_stall(self) -> bool:
        """Returns whether there is a reason to think that another round will do better."""
        search, failure = self.search, self.objective.first_failure
        if isinstance(failure, Undefined):
            inside = self.point.z, search.starts[0].z
            row = supporting_half_space(search.oracle, failure, *inside, search.curvature.scales)
            if row is not None:
                search.feasible.add_half_space(row)
                search.notes.add(Note.EDGE)
                return True
        had_steps = len(search.curvature.steps) > 0
        search.curvature.forget()
        return had_steps

    def _begin(self) -> None:
        """Choose the working set and the smoothing, at the best control."""
        search = self.search
        start = search.best
        rows = search.screen.worst_rows(start.losses)

        # Smoothing begins as wide as the losses are spread, or if they are equal, narrow.
        spread = float(np.ptp(start.losses.values[rows]))
        if spread <= RANK_TOLERANCE * abs(start.value):
            spread = FLAT_SMOOTHING * abs(start.value) or 1.0
        self.working = WorkingSet(search, rows, search.measure.eps or spread)
        self.point = self.working.best_point()
        self._narrow_eps()
        fall = OVERFITTED_FALL if search.distrust() else UNBOUNDED_FALL
        self.lowest = -fall * (abs(start.value) + spread)

    def _narrow_eps(self) -> None:
        """Halve eps until the smoothing costs no more than the stage can afford."""
        search, objective, point = self.search, self.objective, self.point
        affordable = max(search.aim, SMOOTHING_SHARE * search.allowed_gap())
        for _ in range(SMOOTHING_HALVINGS):
            if objective.smoothing_cost(point) <= affordable:
                break
            objective.eps /= 2
        self.point = objective.point(point.z, point.losses, point.solved)

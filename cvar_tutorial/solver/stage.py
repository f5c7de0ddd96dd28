"""One stage: minimise on a working set, and add to it until it holds the whole sample's tail."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..problems.budget import Stop
from .constants import (
    CURVATURE_ROWS,
    CURVATURE_SHARE,
    DENSE_CONTROLS,
    FLAT_SMOOTHING,
    HARMLESS_SHARE,
    LEAST_TERMS,
    MODEL_MARGIN,
    NEGLIGIBLE_SHARE,
    OVERFITTED_FALL,
    RANK_TOLERANCE,
    ROUNDOFF,
    ROUNDS_PER_STAGE,
    SMOOTHING_FACTOR,
    SMOOTHING_HALVINGS,
    SMOOTHING_SHARE,
    STEPS_PER_ROUND,
    SUBSPACE_TERMS,
    TERMS_PER_CONTROL,
    UNBOUNDED_FALL,
)
from .edge import supporting_half_space
from .inner.bfgs import Descent, Goal, bfgs
from .inner.function import Point
from .inner.preconditioner import measure_curvature
from .objective import Objective
from .oracle import Undefined
from .search import Candidate, Note, Search
from .termination import Findings
from .working_set import Losses


class Stage:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.sample = search.oracle.sample
        self.outcome = "unfinished"
        self.challenged = False
        self.descent: Descent | None = None  # the latest round of BFGS steps
        self.smoothing = 0.0  # this and the next three are terms of the gap: see Findings
        self.unfinished = np.inf
        self.missed = 0.0
        self.noise = 0.0
        self._begin_at(search.best)

    def findings(self) -> Findings:
        search = self.search
        return Findings(
            outcome=self.outcome,
            smoothing=self.smoothing,
            unfinished=self.unfinished,
            missed=self.missed,
            noise=self.noise,
            drop=search.earlier_drop + self.start.value - search.best.value,
            tolerance=search.allowed_gap(),
            exact=self.sample.exact,
            trusted=not search.distrust(),
            challenged=self.challenged,
        )

    def minimise(self) -> None:
        """Rounds of BFGS steps. A table gets one, since its challenge goes on from there."""
        search = self.search
        for rounds_left in reversed(range(1 if self.sample.exact else ROUNDS_PER_STAGE)):
            descent = self.descend()
            if self.outcome != "unbounded" and not (rounds_left and self.outcome == "unfinished"):
                self.noise = descent.noise()
            scale = max(self.noise, search.allowed_gap() / MODEL_MARGIN)
            if rounds_left and self.outcome == "settled" and self.smoothing > 2 * scale:
                self.smooth_less()
                continue
            self.check(self.point, HARMLESS_SHARE * scale)
            if self.outcome == "stalled" and self.learn_from_stall():
                continue
            if self.outcome != "unfinished":
                break
        if self.outcome == "unbounded":
            search.curvature.forget()

    def descend(self) -> Descent:
        """One round of BFGS steps from `point`."""
        search, objective = self.search, self.objective
        cost = 2 * CURVATURE_ROWS * len(self.point.z)
        if cost <= CURVATURE_SHARE * (search.oracle.budget.solves - search.curvature_measured_at):
            self.measure_curvature()
        scale = search.allowed_gap()
        if not search.tolerance.relative and not search.tolerance.absolute:
            scale = max(scale, objective.smoothing_cost(self.point))
        negligible = max(NEGLIGIBLE_SHARE * scale, ROUNDOFF * self.point.spread)
        goal = Goal(negligible, search.aim, self.lowest)

        objective.first_failure = None
        descent = bfgs(
            objective, search.feasible, search.curvature, self.point, goal, STEPS_PER_ROUND
        )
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

        If the working set missed too much of the tail there, it grows, and this returns False.
        """
        is_complete = self._check(point, harmless)
        if not is_complete and self.outcome != "budget":
            self.outcome = "unfinished"
        return is_complete

    def keep_if_best(self, point: Point) -> None:
        """If that is cheap, so that an interruption loses little. The working set stays."""
        search = self.search
        if point.value < search.best.value and len(self.sample) <= 2 * len(self.objective.rows):
            with suppress(Undefined):
                found = self._on_whole_sample(point, 0.0)
                is_comparable = np.array_equal(found.losses.failed, search.best.losses.failed)
                if is_comparable and found.value < search.best.value:
                    search.best = found

    def bound_below(self, least: float) -> None:
        """A lower bound on the sample's objective replaces three terms of the gap."""
        self.smoothing = 0.0
        self.missed = 0.0
        self.unfinished = max(self.search.best.value - least, 0.0)

    def add_rows(self, rows: Array) -> None:
        """Go on from the best control, with a larger working set."""
        self._use_rows(np.union1d(self.objective.rows, rows), self.objective.eps)

    def _check(self, point: Point, harmless: float) -> bool:
        search, best = self.search, self.search.best
        try:
            found = best if point.z is best.z else self._on_whole_sample(point, harmless)
        except Undefined as error:
            self.add_rows(error.rows)
            return False
        if found.losses.failed.sum() < best.losses.failed.sum():
            search.notes.add(Note.FAILURES_DEPEND_ON_Z)
            self._begin_at(found)  # the sample has changed, so nothing can be compared
            return False

        if found.value <= best.value:
            search.best = found
        self.missed = max(found.value - point.value, 0.0)
        if self.missed <= max(harmless, ROUNDOFF * abs(found.value)) or found.losses.unchecked:
            return True
        self.add_rows(search.screen.worst_rows(found.losses))
        return False

    def _use_rows(self, rows: Array, eps: float) -> None:
        search = self.search
        losses = search.screen.solve(search.best.losses, rows)
        search.best = replace(search.best, losses=losses)
        rows = rows[~losses.failed[rows]]
        self._assign_terms(rows[self._terms[rows] < 0], losses)
        self.objective = Objective(
            oracle=search.oracle,
            measure=search.measure,
            rows=rows,
            weights=losses.weights(self.sample)[rows],
            terms=self._terms[rows],
            eps=eps,
            reserve=search.screen.check_cost(len(self.sample), len(rows)),
        )
        self.point = self.best_point()

    def best_point(self) -> Point:
        best = self.search.best
        return self.objective.point(best.z, best.losses.values[self.objective.rows])

    def next_aim(self) -> float:
        return max(SMOOTHING_SHARE * self.noise, self.smoothing / SMOOTHING_FACTOR)

    def smooth_less(self) -> None:
        self.search.aim = self.next_aim()
        self._narrow_eps()

    def measure_curvature(self) -> None:
        search, curvature = self.search, self.search.curvature
        if len(self.point.z) <= DENSE_CONTROLS and curvature.squares.any():
            scales = curvature.scales
            bounds = search.feasible.lower, search.feasible.upper
            try:
                curvature.measured = measure_curvature(self.objective, self.point, scales, bounds)
            except Stop:
                return  # the steps will find out that the budget is spent
        search.curvature_measured_at = search.oracle.budget.solves

    def learn_from_stall(self) -> bool:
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

    def _begin_at(self, start: Candidate) -> None:
        search = self.search
        self.start = search.best = start
        self._terms = np.full(len(self.sample), -1)
        rows = search.screen.worst_rows(start.losses)

        # Smoothing begins as wide as the losses are spread, or if they are equal, narrow.
        spread = float(np.ptp(start.losses.values[rows]))
        if spread <= RANK_TOLERANCE * abs(start.value):
            spread = FLAT_SMOOTHING * abs(start.value) or 1.0
        self._use_rows(rows, search.measure.eps or spread)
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
        self.point = objective.point(point.z, point.data.losses, point.data.solved)

    def _assign_terms(self, rows: Array, losses: Losses) -> None:
        """New rows with neighbouring losses share a term, if there are too many for one each."""
        n = len(losses.z)
        most = max(LEAST_TERMS, TERMS_PER_CONTROL * n) if n <= DENSE_CONTROLS else SUBSPACE_TERMS
        per_term = -(-(len(rows) + np.count_nonzero(self._terms >= 0)) // most)
        order = np.argsort(-losses.values[rows], kind="stable")
        self._terms[rows[order]] = self._terms.max() + 1 + np.arange(len(rows)) // per_term

    def _on_whole_sample(self, point: Point, harmless: float) -> Candidate:
        search = self.search
        losses = Losses.unknown(point.z, len(self.sample))
        losses = losses.with_rows(self.objective.rows, point.data.losses)
        with np.errstate(all="ignore"):
            losses = search.screen.solve(losses, np.flatnonzero(self.start.losses.failed))
            losses = search.screen.check(losses, harmless)
        worked = np.flatnonzero(self.start.losses.solved & ~self.start.losses.failed)
        search.oracle.require_finite(point.z, worked, losses.values[worked])
        return search.candidate(losses)

"""Before a claim of convergence: real steps that do not rely on the learned curvature.

Cutting planes choose trial points where a gain is still possible. The result stands if they prove
that no gain is left, or if the quadratic model predicted those trials well and itself leaves
none. Otherwise cutting planes and BFGS take turns at improving it.
"""

from collections import deque
from itertools import islice

import numpy as np

from ..problems.budget import Stop
from .constants import (
    CHALLENGE_SHARE,
    DENSE_CONTROLS,
    HARMLESS_SHARE,
    MOST_CONTRADICTIONS,
    MOST_ROUNDS,
    MOST_STIFFNESS,
    PATIENCE_ROUNDS,
    PROBE_LENGTHS,
    ROWS_PER_CONTROL,
    SAMPLE_TRIALS,
    TABLE_TRIALS,
    TRIALS_PER_ROUND,
)
from .inner.bfgs import Descent
from .inner.cutting_planes import CuttingPlanes
from .inner.function import TOO_FAR, Point
from .oracle import Undefined
from .stage import Stage
from .termination import sampling_gap


def challenge(stage: Stage) -> None:
    """Leaves the stage "settled", "stalled", "unbounded" or out of "budget"."""
    stage.challenged = True
    try:
        _Challenge(stage).run()
    except Stop:
        stage.outcome = "budget"


class _Challenge:
    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.search = stage.search
        self.planes = CuttingPlanes(self.search.feasible, self.search.curvature)

    def run(self) -> None:
        stage, search = self.stage, self.search
        self._probe_unfelt_controls()
        stage.measure_curvature()
        progress: deque[tuple[float, int]] = deque(maxlen=PATIENCE_ROUNDS + 1)
        for _ in range(MOST_ROUNDS):
            progress.append((search.best.value, len(stage.objective.rows)))
            if self._is_stuck(progress):
                break
            start = stage.start
            if self._round_of_planes() or stage.outcome in ("budget", "unbounded"):
                return
            self._round_of_bfgs()
            if stage.outcome in ("budget", "unbounded"):
                return
            if stage.start is not start:
                self.planes = CuttingPlanes(search.feasible, search.curvature)
        self._give_up()

    def _tolerance(self) -> float:
        """What the sample's noise leaves of the tolerance."""
        found = self.stage.findings()
        noise = sampling_gap(found)
        return max(found.tolerance - noise, CHALLENGE_SHARE * max(found.tolerance, noise))

    def _round_of_planes(self) -> bool:
        """Returns whether the result stands."""
        stage, search, planes = self.stage, self.search, self.planes
        descent = stage.descent if stage.outcome == "settled" else None
        predicted = stage.unfinished
        if descent is None:
            least = ROWS_PER_CONTROL * min(len(search.best.z), DENSE_CONTROLS)
            worst = search.screen.worst_rows(search.best.losses, least)
            stage.use_rows(np.union1d(stage.objective.rows, worst))
        tolerance = self._tolerance()
        needed = TABLE_TRIALS if stage.sample.exact else SAMPLE_TRIALS
        estimate, stiffness, agreed = np.inf, 1.0, 0  # the estimate is of the least value
        planes.start_at(stage.objective, stage.best_point())
        try:
            for trial in islice(
                planes.trials(stage.objective, (1 - HARMLESS_SHARE) * tolerance), TRIALS_PER_ROUND
            ):
                if planes.best.value < stage.lowest or planes.contradictions > MOST_CONTRADICTIONS:
                    break
                if descent and trial:
                    stiffness = max(stiffness, _stiffness(descent, trial))
                    agreed += 1
                    if agreed >= needed and self._confirms(descent, stiffness, tolerance):
                        break
        except Stop:
            stage.outcome = "budget"
        if planes.exhausted and len(search.best.z) > DENSE_CONTROLS:
            agreed = needed  # the planes cover a subspace only, and have no more to try in it
        confirmed = descent and agreed >= needed and self._confirms(descent, stiffness, tolerance)
        if descent and confirmed:
            estimate = descent.end.point.value - stage.smoothing - stiffness * predicted
            estimate = min(estimate, planes.best.value)

        start = stage.start
        checked = stage.check(planes.best, HARMLESS_SHARE * tolerance)
        if checked and planes.best.value < stage.lowest:
            stage.outcome = "unbounded"
        least = max(planes.lower_bound, estimate if confirmed else -np.inf)
        stage.smoothing = stage.missed = 0.0
        stage.unfinished = max(search.best.value - least, 0.0)
        if stage.start is start and stage.unfinished <= min(tolerance, self._tolerance()):
            stage.outcome = "settled"
            return True
        return False

    def _confirms(self, descent: Descent, stiffness: float, tolerance: float) -> bool:
        stage = self.stage
        predicted = stage.smoothing + stiffness * stage.unfinished
        gained = descent.end.point.value - self.planes.best.value
        return stiffness <= MOST_STIFFNESS and max(predicted, gained) <= tolerance

    def _round_of_bfgs(self) -> None:
        stage = self.stage
        if stage.objective.first_failure:
            stage.learn_from_stall()
        if stage.point.smoothed >= stage.best_point().smoothed:
            stage.point = stage.best_point()
        stage.smoothing = stage.objective.smoothing_cost(stage.point)
        stage.smooth_less()
        stage.descend()
        if stage.outcome == "stalled":
            stage.learn_from_stall()
        if not stage.check(stage.point, HARMLESS_SHARE * self._tolerance()):
            stage.outcome = "budget" if stage.outcome == "budget" else "unfinished"

    def _probe_unfelt_controls(self) -> None:
        """A gradient of exactly zero may mark a maximum, which no tangent plane can show."""
        stage, search = self.stage, self.search
        unfelt = search.curvature.squares == 0
        if not unfelt.any():
            return
        start = stage.best_point()
        direction = np.random.default_rng(0).uniform(1 / 2, 1, len(unfelt))
        direction *= unfelt * np.where(start.z == 0, 1.0, np.abs(start.z))
        for length in PROBE_LENGTHS:
            try:
                trial = stage.objective.at(
                    search.oracle.problem.project(start.z + length * direction)
                )
            except TOO_FAR:
                continue
            if trial.value < start.value:
                stage.point = trial
                stage.descend()
                stage.check(stage.point, 0.0)
                stage.outcome = "unfinished"
                return

    def _is_stuck(self, progress: deque[tuple[float, int]]) -> bool:
        (old_value, old_rows), (value, rows) = progress[0], progress[-1]
        if len(progress) > PATIENCE_ROUNDS or self.planes.contradictions > MOST_CONTRADICTIONS:
            return rows == old_rows and old_value - value <= self._tolerance()
        return False

    def _give_up(self) -> None:
        stage, search = self.stage, self.search
        failure = stage.objective.first_failure
        if failure and not isinstance(failure, Undefined):
            raise failure
        if failure:
            search.notes.add("stuck at an edge")
        elif self.planes.contradictions > MOST_CONTRADICTIONS:
            search.notes.add("contradiction")
        else:
            search.notes.add("kinks")
        stage.outcome = "stalled"
        stage.smoothing = stage.missed = 0.0
        stage.unfinished = search.best.value - self.planes.lower_bound


def _stiffness(descent: Descent, trial: Point) -> float:
    """By what factor B overstated the curvature on the way to a trial point."""
    model, end = descent.model, descent.end
    rise = trial.smoothed - end.point.smoothed - model.slope_to(trial.z, end.derivatives.gradient)
    return model.hessian.rise(trial.z - end.point.z) / rise if rise > 0 else np.inf

"""Before a claim of convergence: real steps that do not rely on the learned curvature.

Cutting planes choose trial points where a gain is still possible. The result stands if they prove
that no gain is left, or if the quadratic model predicts those trials well and leaves no gain
itself. Otherwise cutting planes and BFGS take turns to improve it.
"""

from itertools import islice

import numpy as np

from ..problems.budget import Stop
from ..problems.gradient_check import gradient_is_wrong
from .constants import DENSE_CONTROLS, HARMLESS_SHARE
from .inner.bfgs import Descent
from .inner.cutting_planes import CuttingPlanes
from .inner.function import TOO_FAR, Point
from .oracle import Undefined
from .search import Note
from .stage import Stage
from .termination import Findings, confirmed_least, sampling_gap

ROWS_PER_CONTROL = 2  #: At an exact optimum, up to n + 1 rows are tied at the threshold.
CHALLENGE_SHARE = 0.1  #: The challenge gets at least this share of the tolerance or the noise.
SAMPLE_TRIALS = 2  #: On a sample few trials must agree with B, since each stage also tests it.
TABLE_TRIALS = 8  #: On a table more trials must agree with B, since nothing else tests it.
TRIALS_PER_ROUND = 30  #: After so many trials, the working set is checked and BFGS has a turn.
PATIENCE_ROUNDS = 4  #: If so many rounds gain less than the tolerance, the run has stalled.
MOST_ROUNDS = 16  #: A challenge that needs more rounds is too slow to wait for.
MOST_OPERATIONS = 4e9  #: Programs with this total of rows times n^2 take about 20 seconds.
LEAST_TRIALS = 45  #: However large the programs, so many trials are allowed.
MOST_CONTRADICTIONS = 5  #: Planes that contradict convexity more often than this are given up.
PROBE_LENGTHS = (0.01, -0.01, 0.3, -0.3)  #: Short and long steps both ways reveal a maximum.
DIFFERENCED_ROWS = 5  #: A mistake in the gradient nearly always shows in every row.


def challenge(stage: Stage) -> Findings:
    """Leaves the stage "settled", "stalled", "unbounded" or out of "budget"."""
    stage.challenged = True
    try:
        _Challenge(stage).run()
        if stage.outcome in ("settled", "stalled") and _gradient_is_wrong(stage):
            stage.search.notes.discard(Note.KINKS)
            stage.search.notes.add(Note.CONTRADICTION)
            stage.outcome, stage.unfinished = "stalled", np.inf
    except Stop:
        stage.outcome = "budget"
    return stage.findings()


def _gradient_is_wrong(stage: Stage) -> bool:
    """Planes and curvature both come from the gradient, so neither can show that it is wrong."""
    best, oracle = stage.working.best_point(), stage.search.oracle
    rows = stage.objective.rows[stage.objective.spread_over_tail(best, DIFFERENCED_ROWS)]
    return gradient_is_wrong(oracle.problem, best.z, stage.sample.inputs(rows), oracle.budget)


class _Challenge:
    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.search = stage.search
        self.planes = CuttingPlanes(self.search.feasible, self.search.curvature)
        self.rounds: list[tuple[float, int]] = []  # the best value and working size before each

    def run(self) -> None:
        stage, search = self.stage, self.search
        self._probe_unfelt_controls()
        stage.measure_curvature()
        while not self._is_stuck():
            self.rounds.append((search.best.value, len(stage.objective.rows)))
            working = stage.working
            self._round_of_planes()
            if stage.outcome != "unfinished":
                return
            self._round_of_bfgs()
            if stage.outcome in ("budget", "unbounded"):
                return
            if stage.working is not working:  # rows that had failed have joined the sample
                self.planes = CuttingPlanes(search.feasible, search.curvature)
        self._give_up()

    def _tolerance(self) -> float:
        """What the sample's noise leaves of the tolerance."""
        found = self.stage.findings()
        noise = sampling_gap(found)
        return max(found.tolerance - noise, CHALLENGE_SHARE * max(found.tolerance, noise))

    def _round_of_planes(self) -> None:
        stage, search, planes = self.stage, self.search, self.planes
        descent = stage.descent if stage.outcome == "settled" else None
        if descent is None:
            count = ROWS_PER_CONTROL * min(len(search.best.z), DENSE_CONTROLS)
            stage.working.add(search.screen.worst_rows(search.best.losses, count))
            stage.point = stage.working.best_point()
        working = stage.working
        stage.outcome = "unfinished"
        planes.start_at(stage.objective, working.best_point())
        search.gradient_sizes = planes.bundle.gradient_sizes
        tolerance = self._tolerance()
        least = -np.inf
        try:
            least = self._try_planes(descent, (1 - HARMLESS_SHARE) * tolerance)
        except Stop:
            stage.outcome = "budget"

        search.gradient_sizes = planes.bundle.gradient_sizes
        is_complete = stage.check(planes.best, HARMLESS_SHARE * tolerance)
        stage.bound_below(max(least, planes.lower_bound))
        if is_complete and planes.best.value < stage.lowest:
            stage.outcome = "unbounded"
        elif stage.working is working and stage.unfinished <= self._tolerance():
            stage.outcome = "settled"

    def _try_planes(self, descent: Descent | None, tolerance: float) -> float:
        """Returns the least value that the quadratic model allows, if the trials confirm it."""
        stage, planes = self.stage, self.planes
        needed = TABLE_TRIALS if stage.sample.exact else SAMPLE_TRIALS
        stiffnesses: list[float] = []
        count = TRIALS_PER_ROUND if len(planes.best.z) <= DENSE_CONTROLS else TABLE_TRIALS
        for trial in islice(planes.trials(stage.objective, tolerance), count):
            if planes.best.value < stage.lowest or planes.contradictions > MOST_CONTRADICTIONS:
                break
            if trial is planes.best:
                stage.working.keep_if_best(planes.best)
            if descent and trial:
                stiffnesses.append(_stiffness(descent, trial))
                least = self._confirmed(descent, stiffnesses, tolerance)
                if len(stiffnesses) >= needed and least > -np.inf:
                    return least
        if descent and planes.exhausted:  # there is nothing more to try
            return self._confirmed(descent, stiffnesses, tolerance)
        return -np.inf

    def _confirmed(self, descent: Descent, stiffnesses: list[float], tolerance: float) -> float:
        stage = self.stage
        values = descent.end.point.value, self.planes.best.value
        return confirmed_least(*values, stage.smoothing, stage.unfinished, stiffnesses, tolerance)

    def _round_of_bfgs(self) -> None:
        stage = self.stage
        if stage.objective.first_failure:
            stage.learn_from_stall()
        stage.point = min(stage.working.best_point(), stage.point, key=lambda point: point.smoothed)
        stage.smoothing = stage.objective.smoothing_cost(stage.point)
        stage.smooth_less()
        stage.descend()
        if stage.outcome == "stalled":
            stage.learn_from_stall()
        stage.check(stage.point, HARMLESS_SHARE * self._tolerance())

    def _probe_unfelt_controls(self) -> None:
        """A gradient of exactly zero may mark a maximum, which no tangent plane can show."""
        stage, search = self.stage, self.search
        unfelt = search.curvature.squares == 0
        if not unfelt.any():
            return
        start = stage.working.best_point()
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
                return

    def _is_stuck(self) -> bool:
        """Whether the rounds have stopped gaining, or have become too many to wait for."""
        planes, working = self.planes, len(self.stage.objective.rows)
        if len(self.rounds) >= MOST_ROUNDS:
            return True
        if planes.trial_count > LEAST_TRIALS and planes.operations > MOST_OPERATIONS:
            return True
        patience = 1 if planes.contradictions > MOST_CONTRADICTIONS else PATIENCE_ROUNDS
        if len(self.rounds) < patience:
            return False
        value_before, working_before = self.rounds[-patience]
        gain = value_before - self.search.best.value
        return working == working_before and gain <= self._tolerance()

    def _give_up(self) -> None:
        stage, search = self.stage, self.search
        failure = stage.objective.first_failure
        if failure and not isinstance(failure, Undefined):
            raise failure
        if failure:
            search.notes.add(Note.STUCK_AT_EDGE)
        elif self.planes.contradictions > MOST_CONTRADICTIONS:
            search.notes.add(Note.CONTRADICTION)
        else:
            search.notes.add(Note.KINKS)
        stage.outcome = "stalled"
        stage.bound_below(self.planes.lower_bound)


def _stiffness(descent: Descent, trial: Point) -> float:
    """By what factor B overstated the curvature on the way to a trial point."""
    model, end = descent.model, descent.end
    rise = trial.smoothed - end.point.smoothed - model.slope_to(trial.z, end.derivatives.gradient)
    return model.hessian.rise(trial.z - end.point.z) / rise if rise > 0 else np.inf

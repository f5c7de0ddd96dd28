"""Before a claim of convergence: real steps that do not rely on the learned curvature.

Cutting planes choose trial points where a gain is still possible. The result stands if they prove
that no gain is left, or if the quadratic model predicts those trials well and leaves no gain
itself. Otherwise cutting planes and BFGS take turns to improve it.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from ..problems.budget import Stop
from ..problems.curvature import TOO_FAR
from ..problems.gradient_check import gradient_is_wrong
from .constants import HARMLESS_SHARE
from .inner.bfgs import Descent
from .inner.cutting_planes import CuttingPlanes
from .inner.effort import effort
from .inner.function import Point
from .oracle import Undefined
from .search import Note
from .stage import Stage
from .termination import Findings, confirmed_least, sampling_gap

CHALLENGE_SHARE = 0.1  #: The challenge gets at least this share of the tolerance or the noise.
SAMPLE_TRIALS = 2  #: On a sample few trials must agree with B, since each stage also tests it.
TABLE_TRIALS = 8  #: On a table more trials must agree with B, since nothing else tests it.
PATIENCE_ROUNDS = 4  #: If so many rounds gain less than the tolerance, the run has stalled.
MOST_ROUNDS = 16  #: A challenge that needs more rounds is too slow to wait for.
MOST_OPERATIONS = 4e9  #: Programs with this total of rows times n^2 take about 20 seconds.
LEAST_TRIALS = 45  #: However large the programs, so many trials are allowed.
MOST_CONTRADICTIONS = 5  #: Planes that contradict convexity more often than this are given up.
PROBE_LENGTHS = (0.01, -0.01, 0.3, -0.3)  #: Short and long steps both ways reveal a maximum.
DIFFERENCED_ROWS = 5  #: A mistake in the gradient nearly always shows in every row.


def challenge(stage: Stage) -> Findings:
    """The outcome is "settled", "stalled", "unbounded" or "budget"."""
    rounds = _Challenge(stage)
    try:
        found = rounds.run()
        if found.outcome in ("settled", "stalled") and _gradient_is_wrong(stage):
            stage.search.notes.discard(Note.KINKS)
            stage.search.notes.add(Note.CONTRADICTION)
            found = replace(found, outcome="stalled", unfinished=np.inf)
    except Stop:
        found = replace(rounds.found, outcome="budget")
    return replace(found, challenged=True)


def _gradient_is_wrong(stage: Stage) -> bool:
    """Planes and curvature both come from the gradient, so neither can show that it is wrong."""
    best, oracle = stage.working.best_point(), stage.search.oracle
    rows = stage.objective.rows[stage.objective.spread_over_tail(best, DIFFERENCED_ROWS)]
    return gradient_is_wrong(oracle.problem, best.z, stage.sample.inputs(rows), oracle.budget)


class _Challenge:
    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.search = stage.search
        self.effort = effort(len(self.search.best.z))
        self.planes = CuttingPlanes(self.search.feasible, self.search.curvature)
        self.rounds: list[tuple[float, int]] = []  # the best value and working size before each
        self.found = stage.findings()  # by the latest round

    def run(self) -> Findings:
        stage, search = self.stage, self.search
        self._probe_unfelt_controls()
        stage.measure_curvature()
        while not self._is_stuck():
            self.rounds.append((search.best.value, len(stage.objective.rows)))
            working = stage.working
            self.found = self._round_of_planes()
            if self.found.outcome != "unfinished":
                return self.found
            self.found = stage.another_round(HARMLESS_SHARE * self._tolerance())
            if self.found.outcome in ("budget", "unbounded"):
                return self.found
            if stage.working is not working:  # rows that had failed have joined the sample
                self.planes = CuttingPlanes(search.feasible, search.curvature)
        search.notes.add(self._cause_of_stall())
        return self._bounded_by(self.planes.lower_bound, "stalled")

    def _bounded_by(self, least: float, outcome: str) -> Findings:
        """A lower bound on the sample's objective replaces three terms of the gap."""
        found, left = self.stage.findings(), max(self.search.best.value - least, 0.0)
        return replace(found, outcome=outcome, smoothing=0.0, missed=0.0, unfinished=left)

    def _tolerance(self) -> float:
        """What the sample's noise leaves of the tolerance."""
        found = self.stage.findings()
        noise = sampling_gap(found)
        return max(found.tolerance - noise, CHALLENGE_SHARE * max(found.tolerance, noise))

    def _round_of_planes(self) -> Findings:
        stage, search, planes = self.stage, self.search, self.planes
        descent = stage.descent if self.found.outcome == "settled" else None
        if descent is None:
            stage.widen(self.effort.tied)
        working = stage.working
        planes.start_at(stage.objective, working.best_point())
        search.gradient_sizes = planes.bundle.gradient_sizes
        tolerance = self._tolerance()
        try:
            least, outcome = self._try_planes(descent, tolerance), "unfinished"
        except Stop:
            least, outcome = -np.inf, "budget"

        search.gradient_sizes = planes.bundle.gradient_sizes
        is_complete = stage.check(planes.best, HARMLESS_SHARE * tolerance)
        least = max(least, planes.lower_bound)
        if is_complete and planes.best.value < stage.lowest:
            outcome = "unbounded"
        elif stage.working is working and search.best.value - least <= self._tolerance():
            outcome = "settled"
        return self._bounded_by(least, outcome)

    def _try_planes(self, descent: Descent | None, tolerance: float) -> float:
        """Returns the least value that the quadratic model allows, if the trials confirm it."""
        stage, planes = self.stage, self.planes
        claim = replace(self.found, tolerance=(1 - HARMLESS_SHARE) * tolerance)
        needed = TABLE_TRIALS if stage.sample.exact else SAMPLE_TRIALS
        value, stiffness = stage.point.value, 1.0
        for trial in islice(planes.trials(stage.objective, claim.tolerance), self.effort.trials):
            if planes.best.value < stage.lowest or planes.contradictions > MOST_CONTRADICTIONS:
                break
            if descent and trial:
                needed -= 1
                stiffness = max(stiffness, _stiffness(descent, trial))
                least = confirmed_least(claim, value, planes.best.value, stiffness)
                if needed <= 0 and least > -np.inf:
                    return least
        if descent and planes.proved:  # no further trial could refute the model
            return confirmed_least(claim, value, planes.best.value, stiffness)
        return -np.inf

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
                stage.check(stage.descend(trial).end.point, 0.0)
                self.found = stage.findings()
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

    def _cause_of_stall(self) -> Note:
        failure = self.stage.objective.first_failure
        if isinstance(failure, Undefined):
            return Note.STUCK_AT_EDGE
        if failure:
            raise failure
        contradicted = self.planes.contradictions > MOST_CONTRADICTIONS
        return Note.CONTRADICTION if contradicted else Note.KINKS


def _stiffness(descent: Descent, trial: Point) -> float:
    """The predicted rise s' B s / 2 on the way to a trial point, over the real one."""
    model, end = descent.model, descent.end
    rise = trial.smoothed - end.point.smoothed - model.slope_to(trial.z, end.gradient)
    return model.hessian.rise(trial.z - end.point.z) / rise if rise > 0 else np.inf

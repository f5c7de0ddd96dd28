"""Finds out whether a run with a given step or eps has clearly gone wrong.

Each method returns a sentence with the cause, or "". It reads the batches that the run paid for,
and only to confirm a suspicion does it use a few of the solves that the budget has left.
"""

from collections import deque
from contextlib import suppress

import numpy as np

from ..checks import Array
from ..problems.base import Problem
from ..problems.budget import Budget, Stop
from ..problems.curvature import TOO_FAR
from .batch import Batch
from .recipe.tail_loss import TailLoss

WINDOW = 8  #: the last iterations that are judged
REVERSING = -0.7  #: the mean cosine of successive steps; noise alone gives about -0.5 at most
CLEARLY = 0.03  #: a share of the objective that is worth a warning
LEAST_SWING = 0.01  #: the same for an oscillation, which noise cannot explain
CLEAR_RISE = 0.2  #: of the last objective; a smaller rise is common in good runs
WIDE_TAIL = 5  #: so many times more samples have g' > 0 than belong to the tail; the paper has 3.5
ENOUGH_SAMPLES = 20  #: with g' > 0, to judge the smoothing
PAIRS = 3  #: samples whose losses at the start and at the end are compared
SIGMAS = 5  #: standard errors beyond which a slope is not noise
EXPLOSION = 100  #: growth of the losses that a small first batch seldom explains
SHORT = 1e-4  #: the share by which a test of the gradient's sign changes the loss
LEAVE_OUT_STEP = "Leave step out, and the recipe will choose it"


class Diagnosis:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.budget = budget
        self.first: Batch | None = None
        self.last: Batch | None = None
        self.recent: deque[tuple[Array, Array, float]] = deque(maxlen=WINDOW)

    def add(self, batch: Batch) -> None:
        if batch.mass:
            self.first = self.first or batch
            self.last = batch
            self.recent.append((batch.z, batch.gradient, batch.scale))

    def bad_steps(self, step: float) -> str:
        return self.oscillation(step) or self.wrong_direction() or self.above_start(step)

    def oscillation(self, step: float) -> str:
        """The steps reverse, and the gradients say that the mean control would be much better."""
        if len(self.recent) < WINDOW:
            return ""
        controls, gradients, scales = map(np.array, zip(*self.recent, strict=True))
        moves = np.diff(controls, axis=0)
        lengths = self.problem.inner(moves, moves)
        overlap = self.problem.inner(moves[1:], moves[:-1]).sum()
        reverses = overlap < REVERSING * (lengths[1:] + lengths[:-1]).sum() / 2
        swings = np.sum(gradients * (controls - controls.mean(axis=0)), axis=1) / 2
        if reverses and swings[-2:].mean() > LEAST_SWING * scales[-2:].mean():
            return f"The run oscillates: step={step:g} is too large. {LEAVE_OUT_STEP}."
        return ""

    def wrong_direction(self) -> str:
        """The objective has risen, and the loss rises where its gradient says that it falls."""
        first, last = self.first, self.last
        if first is None or last is None or self.problem.exact_gradient:
            return ""
        is_monotone = (last.gradient - first.gradient) @ (last.z - first.z) > 0  # as if convex
        latest = list(self.recent)[-WINDOW // 2 :]
        leads_away = all(gradient @ (first.z - z) > 0 for z, gradient, _ in latest)
        if is_monotone or not leads_away or self._slope_to_start(first, last) <= 0:
            return ""
        with suppress(Stop, *TOO_FAR):
            probe = TailLoss(self.problem, last, 1, self.budget)
            slope = float(probe.derivatives[0] @ (first.z - last.z))
            length = min(SHORT * last.scale / slope, 1.0) if slope > 0 else 0.0
            if length and probe.rise(last.z + length * (first.z - last.z)) < -length * slope / 10:
                return (
                    "The run ended above its start, because the gradient points the wrong way: "
                    "the loss falls where the gradient says that it rises. Try ct.check_gradient."
                )
        return ""

    def above_start(self, step: float) -> str:
        """The tail of the start is worse at the end, and the tail of the end is so too."""
        first, last = self.first, self.last
        if first is None or last is None or self._slope_to_start(first, last) >= 0:
            return ""
        margin = CLEARLY * last.scale
        with suppress(Stop, *TOO_FAR):
            if (
                TailLoss(self.problem, first, PAIRS, self.budget).rise(last.z) > margin
                and TailLoss(self.problem, last, PAIRS, self.budget).rise(first.z) < -10 * margin
            ):
                return (
                    f"The run ended above its start: step={step:g} is too large. {LEAVE_OUT_STEP}."
                )
        return ""

    def _slope_to_start(self, first: Batch, last: Batch) -> float:
        """Of the CVaR, from the end towards the start. 0 unless the run looks suspicious.

        A small first batch understates the CVaR, so a rise alone proves nothing.
        """
        if len(self.recent) < WINDOW or last.cvar - first.cvar < CLEAR_RISE * last.scale:
            return 0.0
        slopes = last.derivatives @ (first.z - last.z)
        slope = float(last.shares @ slopes)
        error = np.sqrt(last.shares**2 @ (slopes - slope) ** 2)
        is_clear = last.count >= PAIRS and abs(slope) > max(SIGMAS * error, CLEARLY * last.scale)
        has_exploded = last.scale > EXPLOSION * first.scale
        is_returning = all(g @ (first.z - z) < -CLEARLY * scale for z, g, scale in self.recent)
        return slope if is_clear or has_exploded or is_returning else 0.0

    def wide_smoothing(self, eps: float) -> str:
        last = self.last
        if last is None or len(np.unique(last.losses)) < ENOUGH_SAMPLES or not eps:
            return ""
        wide = len(np.unique(last.losses)) > WIDE_TAIL * last.slopes.sum()
        if wide or last.smoothing_error > CLEARLY * last.scale:
            return (
                f"eps={eps:g} is too wide for the tail, where CVaR - VaR is about "
                f"{last.spread:.2g}. The run then minimises a milder risk, and importance sampling "
                "saves little. Give a far smaller eps, or leave both eps and step out."
            )
        return ""

"""Proximal quasi-Newton steps on the smoothed function (Lee, Sun and Saunders, 2014)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import svdvals

from ...problems.budget import Stop
from ..constants import LONGEST_FACTOR
from .curvature import Curvature, Hessian
from .feasible_set import FeasibleSet
from .function import Function, Iterate, Point
from .line_search import line_search
from .subproblem import QuadraticModel

NORM_TEST_THETA = 0.15  #: A step this small beside its sampling error is not worth taking.
FIRST_GAIN = 0.05  #: With no curvature known, the first step aims at this share of the value.


@dataclass(frozen=True)
class Goal:
    negligible: float  #: a gain below this is never worth a step
    large: float  #: a gain above this always is; between the two, the norm test decides
    lowest: float  #: a value below this shows that the function is unbounded


@dataclass(frozen=True)
class Descent:
    end: Iterate
    model: QuadraticModel  #: at the end, and cautious about the directions that were not tried
    outcome: str  #: "settled", "unfinished", "stalled", "unbounded" or "budget"

    @cached_property
    def predicted_gain(self) -> float:
        return self.model.step(self.end.gradient).gain

    def noise(self) -> tuple[float, float]:
        """What the model expects to lose by the gradient's error, and in how many directions.

        Without constraints the loss is tr(M) / 2, where M is B^-1 times the error's covariance.
        The number of directions is tr(M)^2 / tr(M^2) (Satterthwaite, 1946).
        """
        model, gradient, errors = self.model, self.end.gradient, self.end.errors
        if not errors.any():
            return 0.0, 1.0
        targets = np.array([model.step(gradient + error).target for error in errors])
        gains = [model.gain_at(target, gradient) for target in targets]
        sizes = svdvals(model.hessian.scaled(targets - targets.mean(axis=0)))
        squares = (sizes / sizes[0]) ** 2 if sizes[0] else np.ones(1)
        directions = float(squares.sum() ** 2 / (squares @ squares))
        return max(self.predicted_gain - float(np.mean(gains)), 0.0), directions


def bfgs(
    function: Function,
    feasible: FeasibleSet,
    curvature: Curvature,
    start: Point,
    goal: Goal,
    most_steps: int,
) -> Descent:
    """Step until the gain that the model predicts is too small. The first step is always tried.

    The steps so far may all have missed a flat direction. So before it stops, it asks once whether
    the measured curvature predicts a larger gain.
    """

    def model_at(here: Iterate, cautious: bool = False, measured: bool = False) -> QuadraticModel:
        first_gain = FIRST_GAIN * max(abs(here.point.value), here.point.spread)
        hessian = curvature.hessian(here.gradient, first_gain, measured)
        if cautious:
            hessian = hessian.cautious()
        return QuadraticModel(feasible, hessian, here.point.z, curvature.scales, goal.negligible)

    here = function.derivatives(start)
    curvature.propose_preconditioners(here)
    may_ask_again = len(curvature.measured) > 1
    outcome = "unfinished"
    for count in range(most_steps):
        model = model_at(here)
        step = model.step(here.gradient)
        too_small = _too_small(goal, model.hessian, here)
        is_small = step.gain <= too_small
        if is_small and count > 0 and len(curvature.steps):
            if may_ask_again:
                model = model_at(here, cautious=True, measured=True)
                step = model.step(here.gradient)
            may_ask_again = False
            if step.gain <= LONGEST_FACTOR * too_small:
                outcome = "settled"
                break
        try:
            there = line_search(function, model, here, step.target, goal.lowest)
        except Stop:
            outcome = "budget"
            break
        if there is None:
            outcome = "settled" if is_small else "stalled"
            break
        curvature.learn(there.point.z - here.point.z, here.gradient, there.gradient)
        here = there
        if here.point.value < goal.lowest:
            outcome = "unbounded"
            break
    return Descent(here, model_at(here, cautious=True), outcome)


def _too_small(goal: Goal, hessian: Hessian, here: Iterate) -> float:
    """The paper's norm test (10), in the norm of B: gain <= theta^2 mean(e' B^-1 e) / 2."""
    noise = np.sum(hessian.whiten(here.errors) ** 2, axis=1).mean() / 2
    return max(goal.negligible, min(NORM_TEST_THETA**2 * noise, goal.large))

"""The recipe assumes a smooth, convex loss with the right gradient. This file looks for faults."""

import numpy as np

from ...checks import Array
from ...problems.curvature import TOO_FAR
from ...problems.gradient_check import gradient_is_wrong
from .tail_loss import TailLoss

NOT_CONVEX = "The loss is not convex, so this control may be only a local minimum, or none."
KINK = "The loss has a kink: its gradient jumps."
NO_CURVATURE = "The loss has no curvature in some directions, or too little to measure."
WRONG_GRADIENT = "The gradient does not match differences of the loss: try ct.check_gradient."

#: along a line, as multiples of a distance that changes the loss by about its own size
DISTANCES = np.array([-27, -9, -3, -1, -1 / 3, -1 / 30, 1 / 30, 1 / 3, 1, 3, 9, 27])
SAMPLES = 2  #: a fault of the loss seldom belongs to one sample alone
SLOPE_ERROR = 1e-4  #: a smaller relative change of a slope may be round-off, also in float32
JUMP = 1e-3  #: the share of a slope's change that is left at a kink, however short the interval
HALVINGS = 30  #: after so many, a smooth loss leaves far less than that share


def fault_of(tail: TailLoss, rng: np.random.Generator) -> str:
    """One of the sentences above, or "" if no fault was found. This is a search, not a proof."""
    problem = tail.problem
    if problem.exact_gradient:  # the package's own losses are convex and quadratic
        return ""
    if gradient_is_wrong(problem, tail.z, tail.xi[:SAMPLES], tail.budget):
        return WRONG_GRADIENT
    for row in range(min(SAMPLES, len(tail.xi))):
        direction = rng.standard_normal(len(tail.z)) * tail.scale / tail.slopes
        with np.errstate(all="ignore"):  # far along the line, a loss may overflow
            if fault := _fault_on_line(tail, row, direction / np.sqrt(len(direction))):
                return fault
    return ""


def _fault_on_line(tail: TailLoss, row: int, direction: Array) -> str:
    """Between neighbouring points, the slope of a convex, smooth loss rises, with no jump."""
    problem = tail.problem

    def derivatives_at(z: Array) -> Array:
        try:
            return tail.derivatives_at(z, slice(row, row + 1))[0]
        except TOO_FAR:
            return np.full(len(z), np.nan)

    points = np.array([problem.project(tail.z + each * direction) for each in DISTANCES])
    derivatives = np.array([derivatives_at(z) for z in points])
    steps = np.diff(points, axis=0)
    rises = np.sum(np.diff(derivatives, axis=0) * steps, axis=1)
    errors = SLOPE_ERROR * np.sum((abs(derivatives[1:]) + abs(derivatives[:-1])) * abs(steps), 1)
    if (rises < -errors).any():
        return NOT_CONVEX

    middle = len(steps) // 2  # the interval that holds the control itself
    if not rises[middle] > errors[middle]:
        return ""
    ends, step = points[middle : middle + 2].copy(), steps[middle]
    slopes = derivatives[middle : middle + 2] @ step
    for _ in range(HALVINGS):
        centre = ends.mean(axis=0)
        slope = derivatives_at(centre) @ step
        replaced = int(slope > slopes.mean())  # keep the half in which the slope rises more
        ends[replaced], slopes[replaced] = centre, slope
        if not slopes[1] - slopes[0] > max(JUMP * rises[middle], errors[middle]):
            return ""
    # A smooth loss can be as steep at the boundary of its domain, as 1 / z is at 0.
    return KINK if (ends != points[middle : middle + 2]).any(axis=1).all() else ""

"""A line search for the weak Wolfe conditions, which suit kinks too (Lewis and Overton, 2013).

A step s must have f(z + s) <= f(z) + ARMIJO g(z)' s and g(z + s)' s >= WOLFE g(z)' s.
"""

import numpy as np

from ...checks import Array
from ...problems.budget import Stop
from ...problems.curvature import TOO_FAR
from ..constants import LONGEST_FACTOR, ROUNDOFF
from .function import Function, Iterate
from .subproblem import QuadraticModel

ARMIJO = 1e-4  #: This is the usual share of the expected gain that a step must make.
WOLFE = 0.7  #: A step is lengthened while more than this share of the slope remains.
BRACKET_WIDTH = 1.2  #: A step that is not this much longer than the best is not worth trying.
LINE_SEARCH_TRIALS = 30  #: Thirty factors of ten cover any choice of units.


def line_search(
    function: Function, model: QuadraticModel, here: Iterate, target: Array, lowest: float
) -> Iterate | None:
    """Shorten the step to `target` until it gains, and lengthen it while the slope stays steep.

    Returns None if no length gains. A value below `lowest` ends the search at once.
    """
    start, gradient = here.point, here.gradient
    best: Iterate | None = None
    length = 1.0
    too_short = 0.0
    too_long = np.inf
    for _ in range(LINE_SEARCH_TRIALS):
        if length < 1:
            z = start.z + length * (target - start.z)
        else:
            z = target if length == 1 else model.step(gradient, length).target
        expected = model.slope_to(z, gradient)
        if not expected < -ROUNDOFF * abs(start.smoothed):
            break
        if best and expected > BRACKET_WIDTH * model.slope_to(best.point.z, gradient):
            break  # the constraints or the bracket leave too little room

        to_beat = best.point.smoothed if best else start.smoothed + ARMIJO * expected
        try:
            point = function.at(z)
            change = point.smoothed - start.smoothed
            found = function.derivatives(point) if point.smoothed < to_beat else None
        except TOO_FAR:
            change, found = np.inf, None
        except Stop:
            if best is None:
                raise
            break

        if found:
            best, too_short = found, length
            steepness = model.slope_to(z, found.gradient) / expected
            if steepness < WOLFE or point.smoothed < lowest:
                break
        else:
            too_long = length

        if too_long == np.inf:  # to where the slope would reach zero
            length /= max(1 - steepness, 1 / LONGEST_FACTOR)
        elif best:
            length = np.sqrt(too_short * too_long)
        else:  # to the lowest point of a parabola
            length *= np.clip(expected / (expected - change) / 2, 1 / LONGEST_FACTOR, 1 / 2)
    return best

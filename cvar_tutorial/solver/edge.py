"""A constraint that was never stated: the edge of the controls at which the loss is finite."""

import numpy as np

from ..checks import Array
from .inner.effort import effort
from .oracle import Oracle, Undefined

EDGE_OFFSET = 0.01  #: Going this share of the way back to the start leaves any corner.
EDGE_SHIFT = 1e-5  #: Lines that are shifted by so little meet the same face of the edge.
EDGE_BISECTIONS = 50  #: So many bisections find a crossing to round-off.
EDGE_MARGIN = 1e-6  #: This share of the way to the edge allows for the error of its normal.


def supporting_half_space(
    oracle: Oracle, failure: Undefined, inside: Array, start: Array, scales: Array
) -> Array | None:
    """A row (a, b) with a z <= b wherever one failed sample has a loss, if that set is convex.

    Bisection finds where the line from `inside` to the failed control crosses the edge. How that
    crossing moves when the line is shifted gives the normal: a_i = -d length / d z_i.
    Returns None if there is no flat edge.
    """
    if not effort(len(inside)).dense:
        return None
    anchor = inside + EDGE_OFFSET * (start - inside)  # `inside` itself is often in a corner
    direction = failure.z - anchor

    def is_finite(z: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                return bool(np.isfinite(oracle.losses(z, failure.rows[:1])[0]))
        except (ValueError, ArithmeticError):
            return False

    def crossing(origin: Array) -> float:
        low, high = 0.0, 2.0
        if not is_finite(origin) or is_finite(origin + high * direction):
            return np.nan
        for _ in range(EDGE_BISECTIONS):
            middle = (low + high) / 2
            if is_finite(origin + middle * direction):
                low = middle
            else:
                high = middle
        return low

    length = crossing(anchor)
    if not length > 0:
        return None
    shifts = EDGE_SHIFT * length * np.linalg.norm(scales * direction) / scales
    normal = np.array([length - crossing(anchor + shift) for shift in np.diag(shifts)]) / shifts
    if not abs(normal @ direction - 1) < np.sqrt(EDGE_SHIFT):  # as it is 1 on any smooth edge
        return None
    return np.append(normal, normal @ anchor + (1 - EDGE_MARGIN) * length)

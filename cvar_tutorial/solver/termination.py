"""The stopping test: pure functions from what a stage found to the gap and the status."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from .constants import CONFIDENCE, MODEL_MARGIN, REPLICATES, SMALLEST_TOLERANCE

TABLE_PRECISION = 10  #: A table has no noise, so it is solved this much more finely than asked.
FINEST_TOLERANCE = 1e-9  #: The quadratic programs cannot prove a smaller relative gap.
ZERO_TOLERANCE = 1e-13  #: An objective this small beside gradient times control is zero.
DROP_SHARE = 0.5  #: With fourfold growth, a third of a stage's gain is expected to remain.
MOST_STIFFNESS = 30  #: If B overstates the curvature by a larger factor, it is not believed.


@dataclass(frozen=True)
class Tolerance:
    relative: float
    absolute: float

    def asked(self, value: float) -> float:
        return self.relative * abs(value) + self.absolute

    def on_table(self, value: float, scale: float) -> float:
        """`scale` is gradient times control: the size of the numbers that make up a loss."""
        floor = max(FINEST_TOLERANCE * abs(value), SMALLEST_TOLERANCE)
        if abs(value) <= ZERO_TOLERANCE * scale:  # no relative tolerance can be met at zero
            floor = max(floor, ZERO_TOLERANCE * scale)
        return max(self.asked(value) / TABLE_PRECISION, floor)


@dataclass(frozen=True)
class Findings:
    """What one stage found. The numbers are in the units of the objective."""

    outcome: str  #: of the steps: "settled", "unfinished", "stalled", "unbounded" or "budget"
    smoothing: float  #: lost by minimising the smoothed objective in place of CVaR
    unfinished: float  #: what further steps on the working set could still gain
    missed: float  #: how much the rows outside the working set add
    noise: float  #: what the quadratic model expects to lose by fitting z to this sample
    drop: float  #: how much this stage gained on the z that was fitted to the last sample
    tolerance: float  #: the gap to reach
    exact: bool  #: the sample is a whole table
    trusted: bool  #: the sample is large enough, and its tail steady enough, to support a claim
    challenged: bool  #: steps that do not rely on the learned curvature have been tried
    directions: float = 1.0  #: the number of independent directions that the noise is spread over
    earlier_noise: float = 0.0  #: the last stage's, scaled to this sample; 0 on Sobol points


@dataclass(frozen=True)
class Verdict:
    status: str = "running"
    gap: float = np.inf  #: how far the objective at z may lie above the least possible
    optimism: float = np.inf  #: how much better z may look on its own sample than it is


def noise_margin(directions: float) -> float:
    """The true loss is below this multiple of its estimate `noise`, 95 times in 100.

    In d directions the true loss is a sum of d squared normal errors, and R replicates estimate
    it from d (R - 1) others. So their ratio has Fisher's distribution F(d, d (R - 1)).
    """
    return max(float(fdtri(directions, directions * (REPLICATES - 1), CONFIDENCE)), MODEL_MARGIN)


def sampling_gap(found: Findings) -> float:
    """The larger of two separate estimates of what is lost because the sample is finite."""
    if found.exact:
        return 0.0
    noise = max(found.noise, found.earlier_noise)  # or a run stops when one is low by chance
    return max(noise_margin(found.directions) * noise, DROP_SHARE * found.drop)


def gap(found: Findings) -> float:
    return found.smoothing + found.unfinished + found.missed + sampling_gap(found)


def needs_challenge(found: Findings) -> bool:
    """Before every claim of convergence, and when a larger sample would not help."""
    if not found.trusted or found.outcome in ("budget", "unbounded"):
        return False
    return found.exact or found.outcome != "settled" or gap(found) <= found.tolerance


def judge(found: Findings) -> Verdict:
    """The verdict on a stage. "running" asks for a larger sample."""
    if found.outcome == "unbounded":  # by chance, if the sample is small
        return Verdict("unbounded" if found.trusted else "running")
    optimism = 0.0 if found.exact else max(sampling_gap(found), found.drop)
    if found.outcome == "budget":
        status = "budget"
    elif found.challenged and found.outcome == "stalled":
        status = "stalled"
    elif found.challenged and found.trusted and gap(found) <= found.tolerance:
        status = "converged"
    else:
        status = "running"
    return Verdict(status, gap(found), optimism)


def confirmed_least(found: Findings, value: float, best_trial: float, stiffness: float) -> float:
    """The least objective that the quadratic model allows, or -inf if the trials refute it.

    `value` is the objective where the steps ended. `stiffness` is the largest factor by which the
    model overstated the curvature on the way to a trial point; it understates the gain by as much.
    """
    least = min(value - found.smoothing - max(stiffness, 1.0) * found.unfinished, best_trial)
    return least if stiffness <= MOST_STIFFNESS and value - least <= found.tolerance else -np.inf

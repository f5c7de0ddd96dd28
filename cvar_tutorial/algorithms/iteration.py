"""The loop of Algorithms 1 and 2. "Line" refers to the paper's listing of Algorithm 2.

`iterate` is lines 4 to 9, which the two share, and importance.py has the rest.
"""

from collections.abc import Iterator

import numpy as np

from ..checks import Array
from ..problems.budget import Budget, Stop
from .sampling import Estimate, Sampler, next_size

ADJOINT_MARGIN = 1.2  #: the next sample may have this many times the last one's share in the tail
ADJOINT_SPARE = 10  #: further tail samples allowed for, which matters in a small sample
STEADY_STEPS = 9  #: so many steps that each grow are not chance
STEADY_GROWTH = 30  #: times the first steps' length: growth that a converging run does not show
VIOLENT_STEPS = 3  #: so many huge steps in a row are not one rare sample
VIOLENT_GROWTH = 1e9  #: times the first steps' length: huge
LARGEST_ENTRY = 1e50  #: beyond this, powers of z would soon overflow


def iterate(
    sampler: Sampler, z: Array, step: float, theta: float, size: int, max_growth: float
) -> Iterator[tuple[Array, Estimate]]:
    """Yields each new control with the estimate that led to it."""
    problem = sampler.problem
    lengths: list[float] = []
    while True:  # line 4: the budget ends the loop
        estimate = sampler.estimate(z, size)  # line 5: fresh samples, threshold (5), gradient
        target = z - step * estimate.gradient  # line 6: the step (6)
        _stop_if_diverging(target, lengths, step)
        previous = z
        z = problem.project(target)
        yield z, estimate

        lengths.append(problem.norm(z - previous) / step)  # lines 7-9: the norm test (10), (16)
        allowed_variance = (theta * lengths[-1]) ** 2
        wanted = next_size(size, estimate.variance, allowed_variance, max_growth)
        sampler.adapt(allowed_variance, max_growth)
        size = _affordable_size(wanted, estimate, sampler.budget, sampler.audit_share)


def _affordable_size(wanted: int, last: Estimate, budget: Budget, audit_share: float) -> int:
    """Trim the sample to the budget that is left, but stop rather than let it shrink."""
    size = len(last.slopes)
    adjoint_share = min(
        1.0, ADJOINT_MARGIN * (np.count_nonzero(last.slopes) + ADJOINT_SPARE) / size
    )
    left = budget.max_solves - budget.solves - last.basis_size  # the greedy may need some
    affordable = int(left / (1 + adjoint_share + audit_share))
    if affordable < size:
        raise Stop("budget", f"Too little is left of {budget.max_solves:,} solves to go on.")
    return min(wanted, affordable)


def _stop_if_diverging(target: Array, lengths: list[float], step: float) -> None:
    """One rare sample can cause one long step. Divergence is growth that goes on."""
    start = max(lengths[:2], default=0.0)
    steady = (
        len(lengths) >= STEADY_STEPS
        and (np.diff(lengths[-STEADY_STEPS:]) > 0).all()
        and lengths[-1] > STEADY_GROWTH * start
    )
    violent = start > 0 and min(lengths[-VIOLENT_STEPS:]) > VIOLENT_GROWTH * start
    if steady or violent or not np.abs(target).max() < LARGEST_ENTRY:
        raise Stop("diverged", f"The run diverged: step={step:g} is too large. Try {step / 10:g}.")

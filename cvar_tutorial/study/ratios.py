"""Ways to compare the cost of two methods, and the uncertainty of such a comparison.

A cost to reach an error is interpolated: it is read off the median curve, which joins the
iterations of each run by straight lines on logarithmic axes. No run need have stopped there.
"""

import numpy as np

from ..checks import Array
from .summary import Summary

RESAMPLES = 1000  #: of the bootstrap


def equal_error_ratio(new: Summary, old: Summary, cost: str) -> float:
    """What `new` pays to reach the error that `old` ends with, as a share of what `old` paid."""
    return new.cost_to_reach(old.final("error"), cost) / old.final(cost)


def equal_iterations_ratios(new: Summary, old: Summary) -> Array:
    """The paper's measure, by seed: the ratio of the times to the last iteration both reach."""
    ratios = []
    for ours, theirs in zip(new.curves, old.curves, strict=True):
        last = min(len(ours["seconds"]), len(theirs["seconds"])) - 1
        ratios.append(ours["seconds"][last] / theirs["seconds"][last])
    return np.array(ratios)


def equal_iterations_ratio(new: Summary, old: Summary) -> float:
    """The median of `equal_iterations_ratios`."""
    return float(np.median(equal_iterations_ratios(new, old)))


def interval(new: Summary, old: Summary, cost: str, error: float | None = None) -> Array:
    """A 90% bootstrap interval for `equal_error_ratio`, over the seeds of both methods.

    With `error`, it is for the cost of reaching that error. Infinity means never.
    """
    rng = np.random.default_rng(0)

    def resampled_medians(rows: Array) -> Array:
        chosen = rng.integers(len(rows), size=(RESAMPLES, len(rows)))
        return np.median(rows[chosen], axis=1)

    if error is None:
        ends = np.array([(curve["error"][-1], curve[cost][-1]) for curve in old.curves])
        target, paid = resampled_medians(ends).T
    else:
        target, paid = np.array([error]), 1.0
    grid, _ = new.by_cost(cost, points=400)
    least_so_far = np.minimum.accumulate(resampled_medians(new.log_errors_at(grid, cost)), axis=1)
    below_target = np.log(target)[:, None] - least_so_far  # rises through 0 at the cost we want
    needed = np.array([np.interp(0, row, grid, right=np.inf) for row in below_target])
    return np.percentile(needed / paid, [5, 95], method="nearest")

"""Ways to compare the cost of two methods, and the uncertainty of such a comparison.

A cost to reach an error is interpolated: it is read off the median curve, which joins the
iterations of each run by straight lines on logarithmic axes. No run need have stopped there.
"""

from functools import reduce

import numpy as np

from ..checks import Array
from .summary import Summary

RESAMPLES = 1000  #: of the bootstrap
GRID_POINTS = 400  #: costs at which a curve is read; over three decades they are 2% apart
WINDOW = np.geomspace(1 / 4, 1, 9)  #: shares of a cost: about three iterations, as samples double
TIMER_NOISE = 1.25  #: a machine's speed drifts by this factor, which resampling may not show
FEWEST_RUNS = 3  #: of each method; resampling fewer says nothing about their spread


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
    if error is None:
        ends = np.array([(curve["error"][-1], curve[cost][-1]) for curve in old.curves])
        target, paid = _resampled_medians(ends, rng).T
    else:
        target, paid = np.array([error]), 1.0
    grid, _ = new.by_cost(cost, points=GRID_POINTS)
    medians = _resampled_medians(new.log_errors_at(grid, cost), rng)
    least_so_far = np.minimum.accumulate(medians, axis=1)
    below_target = np.log(target)[:, None] - least_so_far  # rises through 0 at the cost we want
    needed = np.array([np.interp(0, row, grid, right=np.inf) for row in below_target])
    return np.percentile(needed / paid, [5, 95], method="nearest")


def saving(new: Summary, old: Summary, cost: str) -> tuple[float, float, float]:
    """The cost of `old` over that of `new` for equal error, and a 90% bootstrap interval.

    Unlike `equal_error_ratio`, this does not assume that `new` is the better method. The error is
    the larger of the two final ones, and each cost is where its median curve stays below it.
    Each run's error is first averaged over a `WINDOW` of costs. That shifts both curves
    equally, and keeps one lucky step from deciding the result.
    """
    rng = np.random.default_rng(0)
    grids, curves = [], []
    for runs in (new, old):
        grid, _ = runs.by_cost(cost, points=GRID_POINTS)
        errors = reduce(np.add, (runs.log_errors_at(grid * s, cost) for s in WINDOW)) / len(WINDOW)
        medians = np.vstack([np.median(errors, axis=0), _resampled_medians(errors, rng)])
        grids.append(grid)
        curves.append(np.maximum.accumulate(medians[:, ::-1], axis=1)[:, ::-1])  # from here on
    target = np.maximum(curves[0][:, -1:], curves[1][:, -1:])
    new_cost, old_cost = (
        grid[(medians <= target).argmax(axis=1)]
        for grid, medians in zip(grids, curves, strict=True)
    )
    estimate, *resampled = (old_cost / new_cost).tolist()
    no_race = new_cost[0] == grids[0][0] and old_cost[0] == grids[1][0]  # one step was enough
    if no_race or min(len(new.curves), len(old.curves)) < FEWEST_RUNS:
        return estimate, 0.0, np.inf
    low, high = np.percentile(resampled, [5, 95]).tolist()
    margin = TIMER_NOISE if cost == "seconds" else 1.0
    return estimate, min(low, estimate / margin), max(high, estimate * margin)


def _resampled_medians(rows: Array, rng: np.random.Generator) -> Array:
    """One resample at a time, so that many runs need no more memory than they fill."""
    resamples = (rng.integers(len(rows), size=len(rows)) for _ in range(RESAMPLES))
    return np.array([np.median(rows[chosen], axis=0) for chosen in resamples])

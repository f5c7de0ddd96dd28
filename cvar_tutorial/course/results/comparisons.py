"""Two ways to compare the cost of two methods."""

import numpy as np

from ...study.summary import Summary


def equal_error_ratio(new: Summary, old: Summary, cost: str) -> float:
    """What `new` pays to reach the error that `old` ends with, as a share of what `old` paid."""
    return new.cost_to_reach(old.final("error"), cost) / old.final(cost)


def equal_iterations_ratio(new: Summary, old: Summary) -> float:
    """The paper's measure: the ratio of the times up to the last iteration that both reach."""
    ratios = []
    for ours, theirs in zip(new.curves, old.curves, strict=True):
        last = min(len(ours["seconds"]), len(theirs["seconds"])) - 1
        ratios.append(ours["seconds"][last] / theirs["seconds"][last])
    return float(np.median(ratios))

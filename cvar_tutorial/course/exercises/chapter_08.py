"""The answer keys of chapter 08."""

import numpy as np

from .checking import Exercise


def _run_over_last_step(step: float, mu: float) -> float:
    return 1 / (1 - (1 - step * mu) ** 2)


EXERCISES = {
    "8.1": Exercise(
        lambda p, w: (1 + p) / (w + p),
        [(0.01, 0.01), (0.5, 0.5), (0.05, 0.2)],
        "For a pool of N draws, count the states and the adjoints that each algorithm solves.",
        {
            "That counts states only. Both algorithms also solve p N adjoints.": lambda p, w: 1 / w,
            "That is Algorithm 2's cost over Algorithm 1's. Divide the other way.": (
                lambda p, w: (w + p) / (1 + p)
            ),
            "An accepted draw outside the risk region needs no adjoint.": (
                lambda p, w: (1 + p) / (2 * w)
            ),
            "Algorithm 1 also skips the adjoint of a draw outside the risk region.": (
                lambda p, w: 2 / (w + p)
            ),
        },
    ),
    "8.2": Exercise(
        lambda ratio: ratio**2,
        [(3.0,), (1.5,)],
        "Late in a run the error is proportional to 1 / √solves. Solve that for the solves.",
        {
            "The error is proportional to 1 / √solves, so square the ratio.": np.sqrt,
            "The solves are proportional to 1 / error², not 1 / error.": lambda ratio: ratio,
            "The method with the larger error needs more solves, not fewer.": (
                lambda ratio: 1 / ratio**2
            ),
        },
    ),
    "8.3": Exercise(
        _run_over_last_step,
        [(0.5, 0.1), (0.5, 1.0), (0.2, 0.05)],
        "Going back one iteration multiplies the sample size by a constant. Sum that series.",
        {
            "The sample size grows like 1 / error², not 1 / error.": (
                lambda step, mu: 1 / (step * mu)
            ),
            "That leaves out the last iteration itself.": (
                lambda step, mu: _run_over_last_step(step, mu) - 1
            ),
            "That is the last iteration's share of the run. Divide the other way.": (
                lambda step, mu: 1 / _run_over_last_step(step, mu)
            ),
        },
    ),
}

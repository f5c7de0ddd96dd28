"""The answer keys of chapter 08."""

import numpy as np

from .checking import Exercise

EXERCISES = {
    "8.1": Exercise(
        lambda p, w: (1 + p) / (w + p),
        [(0.01, 0.01), (0.5, 0.5), (0.05, 0.2)],
        "For a pool of N draws, count the states and the adjoints that each algorithm solves.",
        {"That counts states only. Both algorithms also solve p N adjoints.": lambda p, w: 1 / w},
    ),
    "8.2": Exercise(
        lambda ratio: ratio**2,
        [(3.0,), (0.5,)],
        "Late in a run the error is proportional to solves to the power −1/2.",
        {
            "The error falls like the square root of the cost, so cost is the square.": np.sqrt,
            "Cost is not proportional to 1 / error.": lambda ratio: ratio,
        },
    ),
    "8.3": Exercise(
        lambda step, mu: 1 / (1 - (1 - step * mu) ** 2),
        [(0.5, 0.1), (0.5, 1.0), (0.2, 0.05)],
        "Going back one step multiplies the batch by a constant factor. Sum the geometric series.",
        {
            "The batch grows like 1 / error², not 1 / error.": lambda step, mu: 1 / (step * mu),
            "That leaves out the last step itself.": lambda step, mu: (
                1 / (1 - (1 - step * mu) ** 2) - 1
            ),
        },
    ),
}

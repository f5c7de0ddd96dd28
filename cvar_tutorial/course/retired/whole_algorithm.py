"""The check of exercise 14.13, which only release 1.2 poses."""

from typing import Any

import numpy as np

from ...checks import Array
from .. import numpy_algorithms as ours
from ..exercises.checking import Answer, Behaviour, numbers, require
from ..exercises.whole_runs import FIN, recording
from . import preconditioned
from .preconditioned import should_stop


def _follows_the_boxed_algorithm(algorithm: Answer) -> None:
    """Repeat each iteration on the reader's own draws, in runs that converge, diverge and stall."""
    H = FIN.hessian(FIN.terms.sum(axis=0))
    start = np.array([1.0, 0, 2])
    beta, eps, budget = 0.8, 0.02, 100_000
    runs = [
        (1 / 3, H, 1.0),  # the gap is small at once, so the number of tail samples decides
        (1 / 3, H, 1e-4),  # the noise decides
        (1 / 3, H / 100, 1e-3),  # it diverges
        (4.0, 100 * H, 1e-6),  # it takes too many steps
        (1 / 3, H / 5, 1e-2),  # it jumps from side to side
    ]
    for step, metric, accuracy in runs:
        draws: list[Array] = []
        options = dict(start=start.copy(), H=metric.copy(), eps=eps, accuracy=accuracy)
        rng = np.random.default_rng(0)
        history = algorithm(recording(draws), beta, step, budget, rng, **options)
        require(len(draws) >= len(history) > 0, "Call model.sample once in each iteration.")

        z, size = start, len(draws[0])
        for steps, (xi, (_, new_z)) in enumerate(zip(draws, history, strict=False), 1):
            require(len(xi) == size, "Apply the norm test to the directions, in the norm of H.")
            gradient_samples, _, _ = ours.estimate(FIN, z, xi, 1.0, beta, eps)
            directions = gradient_samples @ np.linalg.solve(metric, FIN.E).T
            require(
                np.isclose(numbers(new_z, (3,), "A control"), z - step * directions.mean(axis=0)),
                f"Step {steps} is wrong. Begin at `start`, pass `eps` to `estimate`, and move "
                "along the mean of the directions H⁻¹ E v.",
            )
            if should_stop(directions, metric, accuracy, step, history[:steps]):
                require(steps == len(history), f"The stopping test holds at step {steps}: stop.")
            else:
                require(
                    steps < len(history),
                    f"You stopped at step {steps}, too early. The gap includes the variance, and "
                    "convergence needs 50 tail samples.",
                )
            z, size = new_z, ours.next_size(directions, metric, ours.THETA)


def _ignoring(option: str) -> Answer:
    """Algorithm 1, with one of its options left at the default."""

    def algorithm(*arguments: Any, **options: Any) -> ours.History:
        del options[option]
        return preconditioned.algorithm_1(*arguments, **options)

    return algorithm


EXERCISES = {
    "14.13": Behaviour(
        _follows_the_boxed_algorithm,
        "Return a list of pairs (solves, z).",
        {
            "`start`": _ignoring("start"),
            "`eps`": _ignoring("eps"),
            "directions": _ignoring("H"),
            "stopping test": _ignoring("accuracy"),
        },
    ),
}

"""Release 1.2's Algorithms 1 and 2 in numpy, with its preconditioner and stopping test."""

from typing import Any

import numpy as np

from ...checks import Array
from ..examples.dense_model import Model
from ..numpy_algorithms import (
    EPS,
    FIRST_SIZE,
    THETA,
    BiasingDensity,
    History,
    estimate,
    next_size,
    sample_variance,
)

MIN_TAIL = 50  #: fewer tail samples often miss the rare large gradients, and understate the gap
DIVERGENCE = 1e6  #: a gap of this many times the accuracy is far beyond the CVaR at the start
STALL = 20  #: in 20 / step steps, a stable run shrinks its first error by the factor exp(-20)
REVERSALS = 8  #: noise alone seldom reverses this many steps in a row


def signal_and_variance(samples: Array, H: Array) -> tuple[float, float]:
    """The squared norm of the mean row, and the sample variance of the rows, in the norm of H."""
    mean = samples.mean(axis=0)
    return float(mean @ H @ mean), sample_variance(samples, H)


def estimated_gap(directions: Array, H: Array) -> float:
    """About how far the CVaR is above its minimum, if H is the mean Hessian over the tail."""
    signal, variance = signal_and_variance(directions, H)
    return (signal + variance / len(directions)) / 2


def has_stalled(history: History, H: Array, step: float) -> bool:
    """Whether the run jumps from side to side, or has taken too many steps."""
    moves = np.diff([z for _, z in history[-REVERSALS - 2 :]], axis=0)
    reversals = np.sum(moves[1:] @ H * moves[:-1], axis=1) < 0
    return bool(reversals.sum() == REVERSALS or len(history) >= STALL / step)


def should_stop(
    directions: Array, H: Array, accuracy: float, step: float, history: History
) -> bool:
    """Whether the run has converged, or shows that its step is too long."""
    gap = estimated_gap(directions, H)
    tail_samples = np.count_nonzero(directions.any(axis=1))
    converged = gap < accuracy and tail_samples >= MIN_TAIL
    diverged = gap > DIVERGENCE * accuracy
    return bool(converged or diverged or has_stalled(history, H, step))


def algorithm_1(
    model: Model,
    beta: float,
    step: float,
    budget: int,
    rng: np.random.Generator,
    *,
    start: Array | None = None,
    H: Array | None = None,
    eps: float = EPS,
    accuracy: float | None = None,
    density: BiasingDensity | None = None,
) -> History:
    """Adaptive sampling, until the budget is spent or, given an `accuracy`, `should_stop` holds."""
    z = np.zeros(len(model.E)) if start is None else start
    H = model.E if H is None else H
    xi = model.sample(rng, FIRST_SIZE)
    w = 1.0
    solves = 0
    history = []
    while True:
        gradient_samples, states, cost = estimate(model, z, xi, w, beta, eps)
        directions = gradient_samples @ np.linalg.solve(H, model.E).T
        z = z - step * directions.mean(axis=0)
        solves += cost
        history.append((solves, z))
        if solves >= budget or (accuracy and should_stop(directions, H, accuracy, step, history)):
            return history
        size = next_size(directions, H, THETA)
        if density is None:
            xi = model.sample(rng, size)
        else:  # Algorithm 2
            xi, w, cost = density.next_batch(z, size, states)
            solves += cost


def algorithm_2(
    model: Model, beta: float, step: float, budget: int, rng: np.random.Generator, **options: Any
) -> History:
    """Adaptive importance sampling. The arguments are those of `algorithm_1`."""
    density = BiasingDensity(model, beta, options.get("eps", EPS), rng)
    return algorithm_1(model, beta, step, budget, rng, density=density, **options)

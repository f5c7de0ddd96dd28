"""The risk measure that is minimised, as a function of weighted losses."""

from dataclasses import dataclass

import numpy as np

from .. import checks
from ..checks import Array
from ..risk import Tail, smooth_plus, threshold


@dataclass(frozen=True)
class RiskMeasure:
    """mean_weight * mean + (1 - mean_weight) * CVaR, smoothed with width eps unless that is 0.

    CVaR is the least over t of t + E[g(f - t)] / (1 - beta) (Rockafellar and Uryasev, 2000).
    The weights are probabilities. Losses below the tail may be left out if mean_weight is 0.
    """

    beta: float
    mean_weight: float
    eps: float

    @classmethod
    def checked(cls, beta: float, mean_weight: float, eps: float | None) -> "RiskMeasure":
        beta = checks.level(beta)
        if not 0 <= checks.number("mean_weight", mean_weight) <= 1:
            raise ValueError(f"mean_weight must lie between 0 and 1, got {mean_weight!r}")
        return cls(beta, float(mean_weight), 0.0 if eps is None else checks.positive("eps", eps))

    @property
    def tail(self) -> float:
        return 1 - self.beta

    @property
    def excess_weight(self) -> float:
        return (1 - self.mean_weight) / self.tail

    def threshold(self, losses: Array, weights: Array) -> float:
        return threshold(losses, weights, self.tail, self.eps)

    def excess(self, losses: Array, t: float) -> Array:
        return smooth_plus(losses - t, self.eps) if self.eps else np.maximum(losses - t, 0)

    def value(self, losses: Array, weights: Array) -> float:
        t = self.threshold(losses, weights)
        excess = self.excess(losses, t)
        tail_part = (1 - self.mean_weight) * t + self.excess_weight * weights @ excess
        return float(tail_part + self.mean_weight * weights @ losses)

    def slopes(self, losses: Array, weights: Array) -> Array:
        """g'(loss - t). With no smoothing, the losses equal to t share the rest of the tail."""
        if self.eps:
            return Tail(losses, weights, self.tail, self.eps).slopes
        t = self.threshold(losses, weights)
        share = (self.tail - weights[losses > t].sum()) / weights[losses == t].sum()
        return np.where(losses == t, np.clip(share, 0, 1), losses > t)

    def shares(self, losses: Array, weights: Array) -> Array:
        """The derivative of the value with respect to each loss. These sum to 1."""
        return weights * (self.excess_weight * self.slopes(losses, weights) + self.mean_weight)

    def smoothing_cost(self, smoothed: "RiskMeasure", losses: Array, weights: Array) -> float:
        """Where `smoothed` is least, this measure is at most so far above its own least value.

        The bound is CVaR - sum_j p_j f_j, where p are the smoothed shares. That sum is at most
        CVaR at any control (CVaR's dual form), and if the loss is convex it is least here.
        """
        if self.eps:
            return 0.0
        centred = losses - losses.max()
        average = float(smoothed.shares(centred, weights) @ centred)
        return max(self.value(centred, weights) - average, 0.0)

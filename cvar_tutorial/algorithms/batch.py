"""What the samples of one iteration say about the tail. Reading it costs no further solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from ..problems.base import Evaluation, Problem
from ..risk import threshold

SIGMAS = 3  #: standard errors beyond which a difference of CVaR is not noise


@dataclass(kw_only=True)
class Solved(Evaluation):
    """The full model's results, with the control and the samples that they belong to."""

    z: Array
    xi: Array


class Batch:
    """The samples with g' > 0, each with its loss and its partial derivatives.

    `shares` are their weights in the gradient, and sum to 1. Failed samples are left out.
    """

    def __init__(
        self, problem: Problem, full: Solved, weights: Array, slopes: Array, gradients: Array
    ) -> None:
        worked = np.isfinite(gradients).all(axis=1)
        rows = np.flatnonzero(slopes > 0)[worked]
        self.z = full.z
        self.size = len(slopes)
        self.xi = full.xi[rows]
        self.losses = full.losses[rows]
        self.weights = weights[rows]
        self.slopes = slopes[rows]
        self.mass = float(self.weights @ self.slopes)
        self.shares = self.weights * self.slopes / (self.mass or 1)
        self._problem = problem
        self._gradients = gradients if worked.all() else gradients[worked]

    @cached_property
    def derivatives(self) -> Array:
        """One row for each sample."""
        return self._problem.derivatives(self._gradients)

    @cached_property
    def gradient(self) -> Array:
        """The partial derivatives of the smoothed CVaR."""
        return self._problem.derivatives(self.shares @ self._gradients)

    @property
    def count(self) -> float:
        """The effective number of samples in the tail."""
        return float(1 / (self.shares @ self.shares)) if self.mass else 0.0

    @cached_property
    def value_at_risk(self) -> float:
        return threshold(self.losses, self.weights, self.mass, 0.0)

    @cached_property
    def spread(self) -> float:
        """CVaR - VaR, without smoothing."""
        return float(self.weights @ np.maximum(self.losses - self.value_at_risk, 0) / self.mass)

    @property
    def cvar(self) -> float:
        return self.value_at_risk + self.spread

    @property
    def error(self) -> float:
        """The standard error of `cvar`, if the tail is exponential."""
        return self.spread * (2 / self.count) ** 0.5

    @property
    def scale(self) -> float:
        """A typical size of the losses, also where the CVaR happens to be near zero."""
        return max(abs(self.cvar), self.spread)

    @property
    def smoothing_error(self) -> float:
        """How far the mean of the smoothed tail lies below the CVaR."""
        return max(self.cvar - float(self.shares @ self.losses), 0.0)

    def pick(self, count: int, part: float = 1.0) -> tuple[Array, Array]:
        """At most `count` rows that represent the lowest `part` of the tail, and their shares.

        A row of a table that was drawn several times is picked once.
        """
        order = np.argsort(self.losses)
        below = np.cumsum(self.shares[order])
        if len(order) > count:
            picked = order[np.searchsorted(below, part * (np.arange(count) + 0.5) / count)]
            shares = np.ones(count)
        else:
            picked = order[below - self.shares[order] < part]
            shares = self.shares[picked]
        _, first, same = np.unique(self.xi[picked], axis=0, return_index=True, return_inverse=True)
        return picked[first], np.bincount(same.ravel(), shares) / shares.sum()

"""Importance sampling with a density learned from earlier solves."""

import numpy as np

from ...checks import Array
from ..sampling import Estimate, Sampler, Setup
from ..screening import accept_reject
from .classifier import fit_classifier


class LearnedSampler(Sampler):
    """No surrogate: a classifier fitted to earlier full solves guesses the risk region."""

    defensive_share = 0.2  #: of the density is rho itself, so no draw is ever ruled out
    memory = 2000  #: the number of recent samples that the classifier is fitted to

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.seen: Array | None = None  # rows of (1 if in the risk region else 0, xi)

    def estimate(self, z: Array, size: int) -> Estimate:
        if self.seen is None:
            xi, weights, rate = self.problem.sample(self.rng, size), np.ones(size), 1.0
        else:
            xi, weights, rate = self.draw(self.seen, size)
        result = self.weighted_estimate(self.solve(z, xi), weights)
        result.weight = rate
        # Not g' itself: in a batch much smaller than 1 / (1 - beta), even the worst has g' near 0.
        new = np.column_stack([result.slopes > 0, xi])
        self.seen = (new if self.seen is None else np.vstack([new, self.seen]))[: self.memory]
        return result

    def draw(self, seen: Array, size: int) -> tuple[Array, Array, float]:
        """Samples, their weights, and the acceptance rate."""
        predict = fit_classifier(seen[:, 1:], seen[:, 0])
        typical = np.sqrt(predict(self.draw_candidates(self.trial_size))).mean()
        floor = max(typical, 1 - self.beta) * self.defensive_share / (1 - self.defensive_share)

        def chance(xi: Array) -> Array:
            return (np.sqrt(predict(xi)) + floor) / (1 + floor)

        expected = (typical + floor) / (1 + floor)
        xi, rate = accept_reject(self.draw_candidates, chance, size, expected, self.rng)
        return xi, rate / chance(xi), rate

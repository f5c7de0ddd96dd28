"""Importance sampling with a density learned from earlier solves."""

import numpy as np

from ...checks import Array
from ..sampling import Estimate, Sampler, Setup
from ..screening import accept_reject
from .classifier import fit_classifier


class LearnedSampler(Sampler):
    """No surrogate: a classifier fitted to earlier full solves predicts the risk region."""

    defensive_share = 0.2  #: the share of rho in the density, so that no draw is excluded
    memory = 2000  #: the number of recent samples that the classifier is fitted to

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.seen: Array | None = None  # rows of (1 if in the risk region else 0, xi)

    def estimate(self, z: Array, size: int) -> Estimate:
        if self.seen is None:
            xi = self.problem.sample(self.rng, size)
            weights = np.ones(size)
            rate = 1.0
        else:
            xi, weights, rate = self.draw(self.seen, size)
        result = self.weighted_estimate(self.solve(z, xi), weights)
        result.weight = rate
        # The label is g' > 0, not g': in a small batch even the worst sample has g' near 0.
        labelled = np.column_stack([result.slopes > 0, xi])
        if self.seen is not None:
            labelled = np.vstack([labelled, self.seen])
        self.seen = labelled[: self.memory]
        return result

    def draw(self, seen: Array, size: int) -> tuple[Array, Array, float]:
        """Samples, their likelihood ratios, and the acceptance rate.

        A draw is accepted with a probability proportional to sqrt(p) + floor, where p is the
        classifier's prediction. The floor gives rho at least its defensive share.
        """
        predict = fit_classifier(seen[:, 1:], seen[:, 0])
        typical = np.sqrt(predict(self.draw_candidates(self.trial_size))).mean()
        floor = max(typical, 1 - self.beta) * self.defensive_share / (1 - self.defensive_share)

        def acceptance(xi: Array) -> Array:
            return (np.sqrt(predict(xi)) + floor) / (1 + floor)

        expected = (typical + floor) / (1 + floor)
        xi, rate = accept_reject(self.draw_candidates, acceptance, size, expected, self.rng)
        return xi, rate / acceptance(xi), rate

"""Three samplers that are not in the paper. Chapter 10 derives them."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from .checks import Array
from .classifier import fit_classifier
from .problem import Evaluation, Surrogate
from .risk import smooth_plus, threshold
from .sampling import Estimate, ImportanceSampler, PlainSampler, Setup, check_bound, next_size
from .screening import BLOCK, Pool, accept_reject


@dataclass
class Survey:
    """What the surrogate alone says about a pool."""

    threshold: float
    slopes: Array  #: g'(f_r - t_r) of each accepted draw
    scores: Array  #: g' times the norm of the surrogate's gradient
    gradient: Array


class GradientWeightedSampler(ImportanceSampler):
    """Within the certified region, prefers the draws whose gradient term is predicted large."""

    needs_gradients = True
    uniform_share = 0.1  #: of the density; keeps every weight below w_k / uniform_share
    pool_share = 0.5  #: of the variance that the norm test allows; pool draws are the cheap ones

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pool_size, self.pool_variance = self.trial_size, 0.0

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        if self.pool_variance > 0:
            allowed = self.pool_share * allowed_variance
            wanted = next_size(self.pool_size, self.pool_variance, allowed, max_growth)
            affordable = self.budget.max_evaluations - self.budget.evaluations
            self.pool_size = max(self.pool_size, int(min(wanted, affordable)))

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        enough = ceil(size / max(1 - self.beta, self.last_weight / 2))
        self.pool_size = max(self.pool_size, enough)
        return self.screen(surrogate, self.pool_size)

    def survey(self, surrogate: Surrogate, pool: Pool) -> Survey:
        tail = (1 - self.beta) * pool.drawn
        t = threshold(pool.approx, np.ones(len(pool.xi)), tail, self.eps)
        slopes = smooth_plus(pool.approx - t, self.eps, 1)
        scores, gradient = np.zeros(len(slopes)), np.zeros(len(self.problem.z0))
        active = np.flatnonzero(slopes)
        for start in range(0, len(active), BLOCK // 8):
            rows = active[start : start + BLOCK // 8]
            gradients = surrogate.gradients(pool.xi[rows])
            scores[rows] = slopes[rows] * np.sqrt(self.problem.inner(gradients, gradients))
            gradient += slopes[rows] @ gradients / tail
        second_moment = scores @ scores / (tail * (1 - self.beta))
        self.pool_variance = float(second_moment - self.problem.inner(gradient, gradient))
        return Survey(t, slopes, scores, gradient)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        survey = self.survey(surrogate, pool)
        scores = survey.scores if survey.scores.any() else np.ones(len(pool.xi))
        chance = (1 - self.uniform_share) * scores / scores.sum() + self.uniform_share / len(scores)
        rows = self.rng.choice(len(chance), size, p=chance)
        xi, approx, weights = pool.xi[rows], pool.approx[rows], 1 / (pool.drawn * chance[rows])
        full = self.solve(z, xi)
        check_bound(full.losses, approx, pool.bound[rows])

        # The surrogate's tail has mass 1 - beta on the pool. Giving the true tail the same mass
        # as the surrogate's on this sample cancels the noise that the two have in common.
        tail = float(weights @ survey.slopes[rows])
        slopes, shift = np.zeros(size), 0.0
        if tail > 0:
            t = threshold(full.losses, weights, tail, self.eps)
            slopes = smooth_plus(full.losses - t, self.eps, 1)
            shift = t - threshold(approx, weights, tail, self.eps)

        terms = np.zeros((size, len(z)))
        terms[slopes > 0] = self.gradient_terms(full, weights, slopes)
        terms += self.correction(surrogate, survey, xi, weights * survey.slopes[rows])
        gradient, variance = self.mean_and_variance(terms, size)
        return xi, full, Estimate(gradient, variance, survey.threshold + shift, slopes)

    def correction(self, surrogate: Surrogate, survey: Survey, xi: Array, factors: Array) -> Array:
        """A term of mean zero to add to each sample's."""
        return np.zeros(1)


class ControlVariateSampler(GradientWeightedSampler):
    """The surrogate's gradient on the whole pool, plus a sampled estimate of its error."""

    max_doubtful = 0.04
    pool_share = 1.0

    def correction(self, surrogate: Surrogate, survey: Survey, xi: Array, factors: Array) -> Array:
        return survey.gradient - factors[:, None] * surrogate.gradients(xi) / (1 - self.beta)


class LearnedSampler(PlainSampler):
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

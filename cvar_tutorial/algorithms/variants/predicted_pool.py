"""A pool with the surrogate's prediction of each gradient, and samples picked by its size."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ...risk import smoothed_slopes, threshold
from ..importance import ImportanceSampler
from ..sampling import Setup, leave_out, next_size
from ..screening import BLOCK, Pool, check_bound

UNIFORM_SHARE = 0.1  #: of the density; this defensive mixture bounds the likelihood ratios


@dataclass
class Picked:
    """Samples from a pool after their full solves."""

    xi: Array
    full: Evaluation
    threshold: float
    slopes: Array  #: g'(f - t)
    gradient_samples: Array  #: weight g' grad f / (1 - beta), for each sample with g' > 0
    weights: Array  #: the likelihood ratios
    predicted_slopes: Array  #: g'(f_r - t_r)
    pool_gradient: Array  #: the surrogate's CVaR gradient on the whole pool


class PredictedPool:
    """Sizes the pool by a norm test of its own, and samples it by predicted gradient.

    The pool may take `pool_share` of the variance that the norm test allows. `undecided_share` of
    the density goes to the draws that the error bound cannot place above or below the threshold.
    """

    def __init__(
        self, sampler: ImportanceSampler, pool_share: float, undecided_share: float
    ) -> None:
        self.sampler = sampler
        self.pool_share = pool_share
        self.undecided_share = undecided_share
        self.pool_size = sampler.trial_size
        self.pool_variance = 0.0

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        if self.pool_variance > 0:
            allowed = self.pool_share * allowed_variance
            budget = self.sampler.budget
            wanted = next_size(self.pool_size, self.pool_variance, allowed, max_growth)
            affordable = budget.max_evaluations - budget.evaluations
            self.pool_size = max(self.pool_size, int(min(wanted, affordable)))

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        enough = ceil(size / max(1 - self.sampler.beta, self.sampler.last_weight / 2))
        self.pool_size = max(self.pool_size, enough)
        return self.sampler.screen(surrogate, self.pool_size)

    def predict(self, surrogate: Surrogate, pool: Pool) -> tuple[float, Array, Array, Array]:
        """The surrogate's threshold, slopes, scores g' |grad f_r| and gradient on the pool."""
        problem = self.sampler.problem
        beta = self.sampler.beta
        eps = self.sampler.eps
        tail = (1 - beta) * pool.drawn
        t = threshold(pool.approx, np.ones(len(pool.xi)), tail, eps)
        slopes = smoothed_slopes(pool.approx, t, eps)
        scores = np.zeros(len(slopes))
        gradient = np.zeros(len(problem.z0))
        active = np.flatnonzero(slopes)
        chunk = max(1, 8 * BLOCK // max(len(gradient), 64))  # a few megabytes of gradients
        for start in range(0, len(active), chunk):
            rows = active[start : start + chunk]
            gradients = problem.surrogate_gradients(surrogate, pool.xi[rows])
            scores[rows] = slopes[rows] * np.sqrt(problem.inner(gradients, gradients))
            gradient += slopes[rows] @ gradients / tail
        second_moment = scores @ scores / (tail * (1 - beta))
        self.pool_variance = float(second_moment - problem.inner(gradient, gradient))
        return t, slopes, scores, gradient

    def density(self, scores: Array, pool: Pool) -> Array:
        """Each draw's probability: a mixture of its score, a uniform part, and being undecided."""
        if not scores.any():
            scores = np.ones(len(scores))
        probability = (1 - UNIFORM_SHARE) * scores / scores.sum() + UNIFORM_SHARE / len(scores)
        if not self.undecided_share:
            return probability
        undecided = self.range_of_slopes(pool)
        if undecided.sum() < 1:  # in all, less than one draw is undecided
            return probability
        share = self.undecided_share
        return (1 - share) * probability + share * undecided / undecided.sum()

    def range_of_slopes(self, pool: Pool) -> Array:
        """For each draw, the greatest g' that the error bound allows, minus the least."""
        tail = (1 - self.sampler.beta) * pool.drawn
        eps = self.sampler.eps
        lower = pool.approx - pool.bound
        upper = pool.approx + pool.bound
        lowest_threshold = threshold(lower, np.ones(len(lower)), tail, eps)
        highest_threshold = threshold(upper, np.ones(len(upper)), tail, eps)
        greatest = smoothed_slopes(upper, lowest_threshold, eps)
        least = smoothed_slopes(lower, highest_threshold, eps)
        return greatest - least

    def pick(self, z: Array, size: int, surrogate: Surrogate, pool: Pool) -> Picked:
        """Pick `size` draws of the pool, with repeats, and solve for them."""
        sampler = self.sampler
        pool_threshold, predicted, scores, gradient = self.predict(surrogate, pool)
        probability = self.density(scores, pool)
        rows = sampler.rng.choice(len(probability), size, p=probability)
        xi = pool.xi[rows]
        approx = pool.approx[rows]
        weights = 1 / (pool.drawn * probability[rows])
        full = sampler.solve(z, xi)
        check_bound(full.losses, approx, pool.bound[rows])
        weights = leave_out(weights, full.losses)

        # The surrogate's tail has mass 1 - beta on the pool. Giving the true tail the same mass
        # as the surrogate's on this sample cancels the noise that the two have in common.
        tail = float(weights @ predicted[rows])
        slopes = np.zeros(size)
        shift = 0.0
        if tail > 0:
            t, slopes = sampler.tail_of(full.losses, weights, tail)
            shift = t - sampler.tail_of(approx, weights, tail)[0]
        return Picked(
            xi=xi,
            full=full,
            threshold=pool_threshold + shift,
            slopes=slopes,
            gradient_samples=sampler.gradient_terms(full, weights, slopes),
            weights=weights,
            predicted_slopes=predicted[rows],
            pool_gradient=gradient,
        )


class PredictedPoolSampler(ImportanceSampler):
    """Algorithm 2 with a `PredictedPool`. A subclass sets its two shares, and uses its samples."""

    needs_gradients = True
    pool_share: float
    undecided_share: float

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.predicted_pool = PredictedPool(self, self.pool_share, self.undecided_share)

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        self.predicted_pool.adapt(allowed_variance, max_growth)

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        return self.predicted_pool.fill_pool(surrogate, size)

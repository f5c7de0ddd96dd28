"""A pool as a surrogate with gradients sees it, and samples picked by what it predicts."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ...risk import smooth_plus, threshold
from ..importance import ImportanceSampler
from ..sampling import leave_out, next_size
from ..screening import BLOCK, Pool, check_bound

UNIFORM_SHARE = 0.1  #: of the density; keeps every weight below w_k / UNIFORM_SHARE


@dataclass
class Picked:
    """Samples from a pool after their full solves."""

    xi: Array
    full: Evaluation
    threshold: float
    slopes: Array  #: g'(f - t)
    terms: Array  #: weight g' grad f / (1 - beta), for each sample with g' > 0
    weights: Array
    predicted_slopes: Array  #: g'(f_r - t_r)
    pool_gradient: Array  #: the surrogate's CVaR gradient on the whole pool


class PredictedPool:
    """Sizes the pool by a norm test of its own, and samples it by predicted gradient term.

    The pool may take `pool_share` of the variance that the norm test allows. `doubt_share` of the
    density goes to the draws that the bounds leave on either side of the threshold.
    """

    def __init__(self, sampler: ImportanceSampler, pool_share: float, doubt_share: float) -> None:
        self.sampler, self.pool_share, self.doubt_share = sampler, pool_share, doubt_share
        self.pool_size, self.pool_variance = sampler.trial_size, 0.0

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        if self.pool_variance > 0:
            allowed, budget = self.pool_share * allowed_variance, self.sampler.budget
            wanted = next_size(self.pool_size, self.pool_variance, allowed, max_growth)
            affordable = budget.max_evaluations - budget.evaluations
            self.pool_size = max(self.pool_size, int(min(wanted, affordable)))

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        enough = ceil(size / max(1 - self.sampler.beta, self.sampler.last_weight / 2))
        self.pool_size = max(self.pool_size, enough)
        return self.sampler.screen(surrogate, self.pool_size)

    def predict(self, surrogate: Surrogate, pool: Pool) -> tuple[float, Array, Array, Array]:
        """The surrogate's threshold, slopes, scores g' |grad f_r| and gradient on the pool."""
        problem, beta, eps = self.sampler.problem, self.sampler.beta, self.sampler.eps
        tail = (1 - beta) * pool.drawn
        t = threshold(pool.approx, np.ones(len(pool.xi)), tail, eps)
        slopes = smooth_plus(pool.approx - t, eps, 1)
        scores, gradient = np.zeros(len(slopes)), np.zeros(len(problem.z0))
        active = np.flatnonzero(slopes)
        chunk = max(1, 8 * BLOCK // max(len(gradient), 64))  # a few megabytes of gradients
        for start in range(0, len(active), chunk):
            rows = active[start : start + chunk]
            gradients = surrogate.gradients(pool.xi[rows])
            scores[rows] = slopes[rows] * np.sqrt(problem.inner(gradients, gradients))
            gradient += slopes[rows] @ gradients / tail
        second_moment = scores @ scores / (tail * (1 - beta))
        self.pool_variance = float(second_moment - problem.inner(gradient, gradient))
        return t, slopes, scores, gradient

    def density(self, scores: Array, pool: Pool) -> Array:
        """The chance of each draw in the pool: by score, by doubt, and evenly."""
        scores = scores if scores.any() else np.ones(len(scores))
        chance = (1 - UNIFORM_SHARE) * scores / scores.sum() + UNIFORM_SHARE / len(scores)
        if not self.doubt_share:
            return chance
        tail, eps = (1 - self.sampler.beta) * pool.drawn, self.sampler.eps
        lower, upper = pool.approx - pool.bound, pool.approx + pool.bound
        lowest, highest = (threshold(f, np.ones(len(f)), tail, eps) for f in (lower, upper))
        doubt = smooth_plus(upper - lowest, eps, 1) - smooth_plus(lower - highest, eps, 1)
        if doubt.sum() < 1:  # less than one draw's worth
            return chance
        return (1 - self.doubt_share) * chance + self.doubt_share * doubt / doubt.sum()

    def pick(self, z: Array, size: int, surrogate: Surrogate, pool: Pool) -> Picked:
        sampler = self.sampler
        pool_threshold, predicted, scores, gradient = self.predict(surrogate, pool)
        chance = self.density(scores, pool)
        rows = sampler.rng.choice(len(chance), size, p=chance)
        xi, approx, weights = pool.xi[rows], pool.approx[rows], 1 / (pool.drawn * chance[rows])
        full = sampler.solve(z, xi)
        check_bound(full.losses, approx, pool.bound[rows])
        weights = leave_out(weights, full.losses)

        # The surrogate's tail has mass 1 - beta on the pool. Giving the true tail the same mass
        # as the surrogate's on this sample cancels the noise that the two have in common.
        tail = float(weights @ predicted[rows])
        slopes, shift = np.zeros(size), 0.0
        if tail > 0:
            t, slopes = sampler.tail_of(full.losses, weights, tail)
            shift = t - sampler.tail_of(approx, weights, tail)[0]
        t, terms = pool_threshold + shift, sampler.gradient_terms(full, weights, slopes)
        return Picked(xi, full, t, slopes, terms, weights, predicted[rows], gradient)

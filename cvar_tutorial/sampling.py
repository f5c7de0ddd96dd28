"""The samplers of Algorithms 1 and 2. Each turns a control and a sample size into a gradient."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from .checks import Array
from .problem import Evaluation, Feedback, Problem, Surrogate
from .risk import smooth_plus, threshold
from .run import Budget
from .screening import Pool, accept_reject, screen


@dataclass
class Setup:
    """What the samplers of one run are built from."""

    problem: Problem
    beta: float
    eps: float
    rng: np.random.Generator
    budget: Budget
    trial_size: int = 1000
    recycle: bool = False


@dataclass
class Estimate:
    """A gradient of the smoothed CVaR, and what the norm test and the history need with it."""

    gradient: Array
    variance: float  #: of one sample's term
    threshold: float
    slopes: Array  #: g'(f - t) of each sample
    weight: float = 1.0
    basis_size: int = 0


class PlainSampler:
    """Algorithm 1: draws from rho, each with weight 1."""

    def __init__(self, setup: Setup) -> None:
        self.problem, self.rng, self.budget = setup.problem, setup.rng, setup.budget
        self.beta, self.eps, self.trial_size = setup.beta, setup.eps, setup.trial_size

    def estimate(self, z: Array, size: int) -> Estimate:
        xi = self.problem.sample(self.rng, size)
        return self.weighted_estimate(self.solve(z, xi, eager=self.beta < 0.8), np.ones(size))

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        """Lets a sampler with a second sample size put that to the norm test too."""

    def solve(self, z: Array, xi: Array, *, eager: bool = True) -> Evaluation:
        self.budget.spend(solves=len(xi))
        return self.problem.evaluate(z, xi, eager=eager)

    def draw_candidates(self, size: int) -> Array:
        """Draws from rho that a cheap model is about to judge."""
        self.budget.spend(evaluations=size)
        return self.problem.sample(self.rng, size)

    def weighted_estimate(self, full: Evaluation, weights: Array) -> Estimate:
        """The threshold (5), then the mean and variance of w g'(f - t) grad f / (1 - beta)."""
        t = threshold(full.losses, weights / len(weights), 1 - self.beta, self.eps)
        slopes = smooth_plus(full.losses - t, self.eps, 1)
        terms = self.gradient_terms(full, weights, slopes)
        return Estimate(*self.mean_and_variance(terms, len(weights)), t, slopes)

    def gradient_terms(self, full: Evaluation, weights: Array, slopes: Array) -> Array:
        """The terms of the samples with g' > 0. The others are zero and need no adjoint."""
        active = slopes > 0
        self.budget.spend(solves=int(active.sum()))
        if not active.any():
            return np.empty((0, len(self.problem.z0)))
        return (weights * slopes / (1 - self.beta))[active, None] * full.gradients(active)

    def mean_and_variance(self, terms: Array, size: int) -> tuple[Array, float]:
        """Of `size` vectors: the rows of `terms`, and zeros for the rest."""
        mean = terms.sum(axis=0) / size
        spread = terms - mean
        squares = self.problem.inner(spread, spread).sum()
        squares += (size - len(terms)) * self.problem.inner(mean, mean)
        return mean, float(squares / (size - 1))


class MeanSampler(PlainSampler):
    """The risk-neutral gradient, for a setup with beta = 0: every sample counts."""

    def weighted_estimate(self, full: Evaluation, weights: Array) -> Estimate:
        slopes = np.ones(len(weights))
        terms = self.gradient_terms(full, weights, slopes)
        return Estimate(*self.mean_and_variance(terms, len(weights)), -np.inf, slopes)


class ImportanceSampler(PlainSampler):
    """Algorithm 2. One pool of draws from rho gives the region (15), its weight and the samples.

    The pool grows with the sample size, so the error of the weight vanishes with the rest.
    """

    needs_gradients = False
    max_doubtful = 0.08  #: share of accepted draws that may owe their place to the error bar

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.modeller = self.problem.modeller(gradients=self.needs_gradients, recycle=setup.recycle)
        self.feedback: Feedback | None = None
        self.last_weight = 1.0

    def estimate(self, z: Array, size: int) -> Estimate:
        if self.feedback is None:  # iteration 0: nothing to build a surrogate from yet
            xi = self.problem.sample(self.rng, size)
            full = self.solve(z, xi)
            result = self.weighted_estimate(full, np.ones(size))
            rejected, rescale = xi[:0], 1.0
        else:
            surrogate = self.modeller(z, self.feedback, self.budget)
            pool = self.fill_pool(surrogate, size)
            xi, full, result = self.sample_region(z, size, surrogate, pool)
            result.weight = self.last_weight = pool.weight
            result.basis_size = surrogate.size
            rejected, rescale = pool.rejected, pool.rescale_error(self.max_doubtful)
        if not len(rejected):
            rejected = self.problem.sample(self.rng, 100)
        self.feedback = Feedback(xi, full, result.slopes > 0, rejected, rescale)
        return result

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        """A pool with at least `size` accepted draws. At least 1 - beta of any pool is accepted."""
        hoped_for = max(1 - self.beta, self.last_weight / 2)
        pool = self.screen(surrogate, ceil(size / hoped_for))
        if len(pool.xi) < size:
            pool = self.screen(surrogate, ceil(size / (1 - self.beta)))
        return pool

    def screen(self, surrogate: Surrogate, size: int) -> Pool:
        size = max(size, self.trial_size)
        self.budget.require(evaluations=size)
        return screen(self.draw_candidates, surrogate, size, self.beta, self.eps)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        xi = pool.xi[:size]
        full = self.solve(z, xi)
        check_bound(full.losses, pool.approx[:size], pool.bound[:size])
        return xi, full, self.weighted_estimate(full, np.full(size, pool.weight))


class FixedTrialSampler(ImportanceSampler):
    """Algorithm 2 as printed: region and weight come from a trial set that never grows."""

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        return self.screen(surrogate, self.trial_size)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        def inside(xi: Array) -> Array:
            approx, bound = surrogate.predict(xi)
            return (approx + bound >= pool.cut).astype(float)

        xi, _ = accept_reject(self.draw_candidates, inside, size, pool.weight, self.rng)
        full = self.solve(z, xi)
        check_bound(full.losses, *surrogate.predict(xi))
        return xi, full, self.weighted_estimate(full, np.full(size, pool.weight))


def check_bound(losses: Array, approx: Array, bound: Array) -> None:
    """A false bound would bias the result silently, and the full solves test it for free."""
    excess = np.abs(losses - approx) - bound - 1e-6 * np.abs(losses).max()
    if excess.max() > 0:
        j = excess.argmax()
        raise ValueError(
            f"the surrogate's bound does not hold: a loss of {losses[j]:.6g} was predicted as "
            f"{approx[j]:.6g} ± {bound[j]:.3g}. Widen the bound, or use method='learned'"
        )


def next_size(size: int, variance: float, allowed_variance: float, max_growth: float) -> int:
    """The norm test (10) and (16): grow the sample until variance / size is allowed."""
    largest = min(max_growth * size, 1e18)
    if variance >= largest * allowed_variance:  # this includes a step of length zero
        return ceil(largest)
    return max(size, ceil(variance / allowed_variance))

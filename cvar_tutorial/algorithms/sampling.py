"""From a batch of samples to a gradient and its variance, and Algorithm 1's way to draw them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..checks import Array
from ..problems.base import Problem
from ..problems.budget import Budget
from ..risk import Tail
from .batch import Batch, Solved

EAGER_BELOW = 0.8  #: below this beta, so many adjoints are needed that computing all is quicker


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
    variance: float  #: of one gradient sample
    threshold: float
    slopes: Array  #: the smoothed indicator g'(f - t) of each sample
    weight: float = 1.0
    basis_size: int = 0


class Sampler(ABC):
    """Turns a control and a sample size into an `Estimate`, and pays for the work."""

    audit_share = 0.0  #: rejected draws solved to test a bound, for each sample
    batch: Batch  #: the samples of the latest estimate, for whoever watches the run

    def __init__(self, setup: Setup) -> None:
        self.problem = setup.problem
        self.rng = setup.rng
        self.budget = setup.budget
        self.beta = setup.beta
        self.eps = setup.eps
        self.trial_size = setup.trial_size

    @abstractmethod
    def estimate(self, z: Array, size: int) -> Estimate:
        """The gradient at z from `size` fresh samples."""

    def adapt(self, allowed_variance: float, max_growth: float) -> None:  # noqa: B027
        """Lets a sampler with a second sample size put that to the norm test too."""

    def solve(self, z: Array, xi: Array, *, eager: bool = True) -> Solved:
        self.budget.spend(solves=len(xi))
        full = self.problem.evaluate(z, xi, eager=eager)
        return Solved(full.losses, full.gradients, full.snapshots, z=z, xi=xi)

    def draw_candidates(self, size: int) -> Array:
        """Draws from rho that a cheap model is about to judge."""
        self.budget.spend(evaluations=size)
        return self.problem.sample(self.rng, size)

    def weighted_estimate(self, full: Solved, weights: Array) -> Estimate:
        """The threshold (5), then the mean and variance of w g'(f - t) grad f / (1 - beta)."""
        weights = leave_out(weights, full.losses)
        t, slopes = self.tail_of(full.losses, weights / len(weights), 1 - self.beta)
        gradient_samples = self.gradient_terms(full, weights, slopes)
        return Estimate(*self.mean_and_variance(gradient_samples, len(weights)), t, slopes)

    def tail_of(self, losses: Array, weights: Array, mass: float) -> tuple[float, Array]:
        """The threshold above which this much weight lies, and g'(f - t) of each sample."""
        solved = weights > 0
        slopes = np.zeros(len(losses))
        if not solved.any():
            return np.nan, slopes
        tail = Tail(losses[solved], weights[solved], mass, self.eps)
        slopes[solved] = tail.slopes
        return tail.threshold, slopes

    def gradient_terms(self, full: Solved, weights: Array, slopes: Array) -> Array:
        """The gradient samples v_j with g' > 0. The others are zero and need no adjoint."""
        active = slopes > 0
        self.budget.spend(solves=int(active.sum()))
        gradients = full.gradients(active) if active.any() else np.empty((0, len(full.z)))
        self.batch = Batch(self.problem, full, weights, slopes, gradients)
        return (weights * slopes / (1 - self.beta))[active, None] * gradients

    def mean_and_variance(self, gradient_samples: Array, size: int) -> tuple[Array, float]:
        """Of `size` vectors: the rows of `gradient_samples`, and zeros for the rest."""
        gradient_samples = leave_out(gradient_samples, gradient_samples)
        mean = gradient_samples.sum(axis=0) / size
        spread = gradient_samples - mean
        squares = self.problem.inner(spread, spread).sum()
        squares += (size - len(gradient_samples)) * self.problem.inner(mean, mean)
        return mean, float(squares / (size - 1))


class PlainSampler(Sampler):
    """Algorithm 1: draws from rho, each with weight 1."""

    def estimate(self, z: Array, size: int) -> Estimate:
        xi = self.problem.sample(self.rng, size)
        return self.weighted_estimate(
            self.solve(z, xi, eager=self.beta < EAGER_BELOW), np.ones(size)
        )


class MeanSampler(Sampler):
    """The risk-neutral gradient, for a setup with beta = 0: every sample counts."""

    def estimate(self, z: Array, size: int) -> Estimate:
        full = self.solve(z, self.problem.sample(self.rng, size))
        weights = leave_out(np.ones(size), full.losses)
        slopes = np.sign(weights)
        gradient_samples = self.gradient_terms(full, weights, slopes)
        return Estimate(*self.mean_and_variance(gradient_samples, size), -np.inf, slopes)


def leave_out(rows: Array, results: Array) -> Array:
    """Zero the rows whose result is NaN, as under on_failure="skip", and scale the others up."""
    failed = np.isnan(results).any(axis=tuple(range(1, results.ndim)))
    if not failed.any():
        return rows
    rows = rows * (len(rows) / max(int((~failed).sum()), 1))
    rows[failed] = 0
    return rows


def next_size(size: int, variance: float, allowed_variance: float, max_growth: float) -> int:
    """The norm test (10) and (16): grow the sample until variance / size is allowed."""
    largest = min(max_growth * size, 1e18)
    if variance >= largest * allowed_variance:  # this includes a step of length zero
        return ceil(largest)
    return max(size, ceil(variance / allowed_variance))

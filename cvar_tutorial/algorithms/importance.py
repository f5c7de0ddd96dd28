"""Algorithm 2's sampler. "Line" refers to the paper's listing of Algorithm 2."""

from math import ceil

import numpy as np

from ..checks import Array
from ..problems.base import Evaluation, Feedback, Surrogate
from .sampling import Estimate, Sampler, Setup
from .screening import AUDIT_SHARE, Pool, accept_reject, audit, check_bound, screen

TRAINING_DRAWS = 100  #: for the greedy step, when no rejected draws are at hand


class ImportanceSampler(Sampler):
    """Algorithm 2. One pool of draws from rho gives the region (15), its weight and the samples."""

    needs_gradients = False
    max_doubtful = 0.08  #: share of accepted draws that may be accepted only for their error bound

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.modeller = self.problem.modeller(gradients=self.needs_gradients, recycle=setup.recycle)
        self.feedback: Feedback | None = None
        self.last_weight = 1.0
        self.audit_share = 0.0 if self.problem.certified else AUDIT_SHARE
        self.audit_rng = self.rng.spawn(1)[0]  # so that the audit changes no other draw

    def estimate(self, z: Array, size: int) -> Estimate:
        if self.feedback is None:
            return self.first_estimate(z, size)  # line 3: no model yet, so sample rho itself
        surrogate = self.modeller(z, self.feedback, self.budget)  # line 10: Algorithm 3
        pool = self.fill_pool(surrogate, size)  # lines 11-14: bounds, region (15), weight w
        xi, full, result = self.sample_region(z, size, surrogate, pool)  # lines 15-22, then 5
        self.audit(z, size, surrogate, pool)  # not in the paper: a user's bound is only a claim
        result.weight = pool.weight
        result.basis_size = surrogate.size
        self.remember(xi, full, result, pool.rejected, pool.rescale_error(self.max_doubtful))
        return result

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        xi = pool.xi[:size]
        full = self.solve(z, xi)
        check_bound(full.losses, pool.approx[:size], pool.bound[:size])
        return xi, full, self.weighted_estimate(full, np.full(size, pool.weight))

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        """A pool with at least `size` accepted draws. At least 1 - beta of any pool is accepted.

        The pool grows with the sample size, so the error of the weight vanishes with the rest.
        """
        expected_rate = max(1 - self.beta, self.last_weight / 2)
        pool = self.screen(surrogate, ceil(size / expected_rate))
        if len(pool.xi) < size:
            pool = self.screen(surrogate, ceil(size / (1 - self.beta)))
        return pool

    def screen(self, surrogate: Surrogate, size: int) -> Pool:
        size = max(size, self.trial_size)
        self.budget.require(evaluations=size)
        return screen(self.draw_candidates, surrogate, size, self.beta, self.eps)

    def audit(self, z: Array, size: int, surrogate: Surrogate, pool: Pool) -> None:
        def losses_of(xi: Array) -> Array:
            return self.solve(z, xi, eager=False).losses

        count = min(ceil(self.audit_share * size), self.budget.max_solves - self.budget.solves)
        audit(losses_of, surrogate, pool.rejected, pool.cut, count, self.audit_rng)

    def first_estimate(self, z: Array, size: int) -> Estimate:
        xi = self.problem.sample(self.rng, size)
        full = self.solve(z, xi)
        result = self.weighted_estimate(full, np.ones(size))
        self.remember(xi, full, result, xi[:0], 1.0)
        return result

    def remember(
        self, xi: Array, full: Evaluation, result: Estimate, rejected: Array, rescale: float
    ) -> None:
        """Keep what the next iteration's surrogate is built from."""
        if not len(rejected):
            rejected = self.problem.sample(self.rng, TRAINING_DRAWS)
        self.feedback = Feedback(xi, full, result.slopes > 0, rejected, rescale)
        self.last_weight = result.weight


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

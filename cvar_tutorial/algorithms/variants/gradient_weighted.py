"""Importance sampling in proportion to the predicted size of the gradient sample."""

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ..importance import ImportanceSampler
from ..sampling import Estimate, Setup
from ..screening import Pool
from .predicted_pool import PredictedPool


class GradientWeightedSampler(ImportanceSampler):
    """Within the certified region, prefers the draws whose predicted gradient is large."""

    needs_gradients = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # The pool's noise adds to that of the samples, so it gets half the allowed variance.
        # A fifth of the samples go to undecided draws, because their scores are least reliable.
        self.predicted_pool = PredictedPool(self, pool_share=0.5, undecided_share=0.2)

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        self.predicted_pool.adapt(allowed_variance, max_growth)

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        return self.predicted_pool.fill_pool(surrogate, size)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        picked = self.predicted_pool.pick(z, size, surrogate, pool)
        gradient, variance = self.mean_and_variance(picked.gradient_samples, size)
        return picked.xi, picked.full, Estimate(gradient, variance, picked.threshold, picked.slopes)

"""Importance sampling in proportion to the predicted size of the gradient sample."""

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ..sampling import Estimate
from ..screening import Pool
from .predicted_pool import PredictedPoolSampler


class GradientWeightedSampler(PredictedPoolSampler):
    """Within the certified region, prefers the draws whose predicted gradient is large."""

    pool_share = 0.5  #: the pool's noise adds to that of the samples
    undecided_share = 0.2  #: the scores are least reliable at undecided draws

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        picked = self.predicted_pool.pick(z, size, surrogate, pool)
        gradient, variance = self.mean_and_variance(picked.gradient_samples, size)
        return picked.xi, picked.full, Estimate(gradient, variance, picked.threshold, picked.slopes)

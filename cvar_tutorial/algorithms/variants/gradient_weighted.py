"""Importance sampling in proportion to the predicted gradient term."""

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ..importance import ImportanceSampler
from ..sampling import Estimate, Setup
from ..screening import Pool
from .predicted_pool import PredictedPool


class GradientWeightedSampler(ImportanceSampler):
    """Within the certified region, prefers the draws whose gradient term is predicted large."""

    needs_gradients = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.survey = PredictedPool(self, pool_share=0.5, doubt_share=0.2)

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        self.survey.adapt(allowed_variance, max_growth)

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        return self.survey.fill_pool(surrogate, size)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        picked = self.survey.pick(z, size, surrogate, pool)
        gradient, variance = self.mean_and_variance(picked.terms, size)
        return picked.xi, picked.full, Estimate(gradient, variance, picked.threshold, picked.slopes)

"""The surrogate as a control variate."""

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ..importance import ImportanceSampler
from ..sampling import Estimate, Setup, leave_out
from ..screening import Pool
from .predicted_pool import PredictedPool


class ControlVariateSampler(ImportanceSampler):
    """The surrogate's gradient on the whole pool, plus a sampled estimate of its error."""

    needs_gradients = True
    max_doubtful = 0.04

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.survey = PredictedPool(self, pool_share=1.0, doubt_share=0.5)

    def adapt(self, allowed_variance: float, max_growth: float) -> None:
        self.survey.adapt(allowed_variance, max_growth)

    def fill_pool(self, surrogate: Surrogate, size: int) -> Pool:
        return self.survey.fill_pool(surrogate, size)

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        picked = self.survey.pick(z, size, surrogate, pool)
        slopes, active = picked.slopes[:, None], picked.slopes > 0
        whole = picked.weights[:, None] * surrogate.gradients(picked.xi) / (1 - self.beta)
        errors = (slopes - picked.predicted_slopes[:, None]) * whole  # of ranking
        misses = picked.terms - (slopes * whole)[active]  # of the gradients themselves
        errors[active] += leave_out(misses, misses)
        gradient, variance = self.mean_and_variance(picked.pool_gradient + errors, size)
        # A batch seldom shows a fault that is rarer than one draw in `size`, and then its variance
        # is too small, or zero. So count one unseen draw, whose whole term the surrogate got wrong.
        variance += float(self.problem.inner(whole, whole).mean()) / size
        return picked.xi, picked.full, Estimate(gradient, variance, picked.threshold, picked.slopes)

"""The surrogate as a control variate."""

from ...checks import Array
from ...problems.base import Evaluation, Surrogate
from ..sampling import Estimate, leave_out
from ..screening import Pool
from .predicted_pool import PredictedPoolSampler


class ControlVariateSampler(PredictedPoolSampler):
    """The surrogate's gradient on the whole pool, plus a sampled estimate of its error."""

    max_doubtful = 0.04  #: half of Algorithm 2's, because the surrogate also supplies the gradient
    pool_share = 1.0  #: the pool's size limits the run, so it gets all the allowed variance
    undecided_share = 0.5  #: the correction is largest at undecided draws

    def sample_region(
        self, z: Array, size: int, surrogate: Surrogate, pool: Pool
    ) -> tuple[Array, Evaluation, Estimate]:
        picked = self.predicted_pool.pick(z, size, surrogate, pool)
        slopes = picked.slopes[:, None]
        in_tail = picked.slopes > 0
        # The surrogate's gradient samples, as they would be with g' = 1.
        predicted = self.problem.surrogate_gradients(surrogate, picked.xi)
        reduced = picked.weights[:, None] * predicted / (1 - self.beta)

        # The correction v - v_r has two parts: the error in g', and the error in grad f.
        corrections = (slopes - picked.predicted_slopes[:, None]) * reduced
        gradient_errors = picked.gradient_samples - (slopes * reduced)[in_tail]
        corrections[in_tail] += leave_out(gradient_errors, gradient_errors)
        gradient, variance = self.mean_and_variance(picked.pool_gradient + corrections, size)

        # A batch seldom shows a fault that is rarer than one draw in `size`, and then its variance
        # is too small, or zero. So count one more draw, for which the surrogate is entirely wrong.
        variance += float(self.problem.inner(reduced, reduced).mean()) / size
        return picked.xi, picked.full, Estimate(gradient, variance, picked.threshold, picked.slopes)

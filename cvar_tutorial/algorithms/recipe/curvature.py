"""The curvature of the CVaR during a run: when to measure H, and what to add to it."""

import numpy as np

from ...checks import Array
from ..batch import Batch
from ..sampling import Sampler
from .hessian import Hessian, measure_hessian, spot_check
from .preconditioner import Preconditioned, Preconditioner
from .tail_loss import TailLoss

LEAST_SAMPLES = 12  #: of the tail, for its mean Hessian
MOST_SAMPLES = 200  #: limits the cost of a measurement
WORK_RATIO = 4  #: H is measured again after other work that cost this many times more
SAMPLES_PER_SCATTER = 4  #: this gives the mean Hessian a relative error of about a half
EDGE = 0.75  #: the lower part of the tail, which stands for its edge
LEAST_WIDTH = 0.1  #: of the gap, and its square of the CVaR: the finest detail that matters
EDGE_ROWS = 60  #: the most samples whose gradients give the curvature at the edge of the tail


class Curvature:
    """Its `hessian` and `view` exist after the first `update`."""

    hessian: Hessian
    view: Preconditioned  #: the problem in the inner product of `hessian.lower`

    def __init__(self, sampler: Sampler, rng: np.random.Generator) -> None:
        self.problem = sampler.problem
        self.budget = sampler.budget
        self.beta = sampler.beta
        self.rng = rng
        self.samples = LEAST_SAMPLES  #: how many the next measurement needs
        self._measured_with = 0
        self._due = -1  # the count of solves after which H is old

    def update(self, batch: Batch, eps: float, gap: float) -> Preconditioner:
        """The Hessian of the CVaR itself. H is measured again if it is old, or no longer fits."""
        edge = self._edge_rows(batch, eps, gap)
        if self.budget.solves > self._due or not self._fits(batch, edge):
            self.measure(batch)
            self._fits(batch, edge)
        return self.hessian.upper.plus(edge)

    def _fits(self, batch: Batch, edge: Array) -> bool:
        """Also finds out whether the next measurement needs more samples."""
        tail = TailLoss(self.problem, batch, self.samples, self.budget)
        fits, scatter = spot_check(tail, self.hessian, self.hessian.upper.plus(edge), self.rng)
        # A regression needs several samples for each control, and nothing needs more.
        most = min(SAMPLES_PER_SCATTER * max(len(batch.z), LEAST_SAMPLES), MOST_SAMPLES)
        if fits:
            self.samples = int(np.clip(SAMPLES_PER_SCATTER * scatter, self.samples, most))
        if len(tail.xi) / 2 < self.hessian.rank <= len(tail.xi) and not self.hessian.complete:
            self.samples = min(3 * self.samples, most)
        return fits and self.samples < 2 * self._measured_with

    def measure(self, batch: Batch) -> None:
        before = self.budget.solves
        tail = TailLoss(self.problem, batch, self.samples, self.budget)
        self.hessian = measure_hessian(
            tail, self.rng, self.hessian if self._measured_with else None
        )
        self.view = Preconditioned(self.problem, self.hessian.lower)
        self._measured_with = self.samples
        self._due = self.budget.solves + WORK_RATIO * (self.budget.solves - before)

    def _edge_rows(self, batch: Batch, eps: float, gap: float) -> Array:
        """Rows W, where W' W is the curvature from samples that enter and leave the tail.

        It is the covariance of the gradients at the tail's edge, times the density of the loss
        there over 1 - beta. In an exponential tail, this ratio is 1 / (CVaR - VaR). Where the
        losses hardly differ, that curvature lasts only for a step far shorter than we need.
        """
        if not (self.beta and batch.spread):
            return batch.derivatives[:0]
        width = batch.spread + eps + LEAST_WIDTH * min(gap, LEAST_WIDTH * batch.scale)
        rows, shares = batch.pick(EDGE_ROWS, EDGE)
        deviations = batch.derivatives[rows] - shares @ batch.derivatives[rows]
        return deviations * np.sqrt(shares / width)[:, None]

"""Watches a run: keeps the Hessian up to date, and ends the run when the gap is small."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...checks import Array
from ...problems.budget import Stop
from ...problems.inputs import Table
from ...risk import cvar
from ..batch import SIGMAS, Batch
from ..sampling import Sampler
from .assumptions import NO_CURVATURE, NOT_CONVEX, fault_of
from .hessian import Hessian, measure_hessian, spot_check
from .preconditioner import Preconditioned, Preconditioner
from .stopping import Gap, StoppingTest
from .tail_loss import TailLoss

LEAST_SAMPLES = 12  #: of the tail, for its mean Hessian
MOST_SAMPLES = 200  #: limits the cost of a measurement
WORK_RATIO = 4  #: H is measured again after other work that cost this many times more
SAMPLES_PER_SCATTER = 4  #: this gives the mean Hessian a relative error of about a half
EDGE = 0.75  #: the lower part of the tail, which stands for its edge
LEAST_WIDTH = 0.1  #: of the gap, and its square of the CVaR: the finest detail that matters
EDGE_ROWS = 60  #: the most samples whose gradients give the curvature at the edge of the tail
RARE = 5  #: over tol: samples of the tail that a verdict needs, so that rare ones show among them
AFTER_SURPRISE = 5  #: once a rare loss is seen, it needs this many times all the samples so far
TABLE_PASS = 4  #: a whole table is solved before a verdict, if that costs at most so many runs
FAR_OFF = 0.1  #: a larger relative gap is worth a warning even if no tolerance was asked for


class Watch:
    """Its `hessian` exists after the first `update`."""

    hessian: Hessian

    def __init__(self, sampler: Sampler, rng: np.random.Generator, tol: float | None) -> None:
        self.problem = sampler.problem
        self.budget = sampler.budget
        self.beta = sampler.beta
        self.rng = rng
        self.tol = tol
        self.solves = 0  #: spent on the settings and the tests, and not on iterations
        self.fault = ""
        self.samples = LEAST_SAMPLES  #: how many the Hessian needs
        self.gaps: list[Gap | None] = []  #: one for each iteration
        self.answer: Gap | None = None
        self._stopping = StoppingTest()
        self._seen = 0.0  # samples of the tail so far
        self._least_count = RARE / (tol or FAR_OFF)
        self._view: Preconditioned | None = None

    @contextmanager
    def paying(self) -> Iterator[None]:
        """Count the solves of a block as the cost of the settings."""
        before = self.budget.solves
        try:
            yield
        finally:
            self.solves += self.budget.solves - before

    def update(self, batch: Batch, eps: float) -> Preconditioner:
        """The Hessian of the CVaR itself. H is measured again if it is old, or no longer fits."""
        edge = self._edge_rows(batch, eps)
        with self.paying():
            if self._view is None or self.budget.solves > self._due or not self._fits(batch, edge):
                self._measure(batch)
                self._fits(batch, edge)
        return self.hessian.upper.plus(edge)

    def search_for_faults(self, batch: Batch) -> None:
        with self.paying():
            tail = TailLoss(self.problem, batch, LEAST_SAMPLES, self.budget)
            self.fault = self.fault or fault_of(tail, self.rng)
        if self.hessian.concave:
            self.fault = self.fault or NOT_CONVEX

    @property
    def last_gap(self) -> Gap | None:
        return next((gap for gap in reversed(self.gaps) if gap), None)

    def shortfall(self) -> str:
        """What to tell the user of a run that ended before it converged, or "" if nothing."""
        gap = self.last_gap
        if gap is None:
            return "Too few samples were in the tail to estimate the gap." if self.tol else ""
        if not self.tol and gap.relative <= FAR_OFF:
            return ""
        found = (
            f"The run has not converged: its objective is about {gap.cvar:.3g}, and may be "
            f"{gap.gap:.2g} above the least. "
        )
        if gap.relative == np.inf:
            found += "If the least is zero, no relative tolerance can be met. "
        if not self.hessian.complete:
            return f"{found}{NO_CURVATURE} Use ct.solve, which needs none."
        return f"{found}Raise the budget, or use ct.solve."

    def expect_rare_losses(self) -> None:
        """A verdict must now rest on enough samples to hold several like those just seen."""
        self._least_count = max(self._least_count, AFTER_SURPRISE * self._seen)

    def test(self, batch: Batch, curvature: Preconditioner) -> None:
        """Estimate the gap. If it is small, measure H afresh, and stop if it is still small."""
        self._seen += batch.count
        self._stopping.add(batch, curvature)
        self.gaps.append(self._gap())
        if not self._passes():
            return
        with self.paying():
            self._compare_with_table(batch)
            if self._passes():
                self._measure(batch)
        self.gaps[-1] = self._gap()
        if self._passes():
            self.search_for_faults(batch)
            self.fault = self.fault or ("" if self.hessian.rank else NO_CURVATURE)
            self.answer = self.gaps[-1]
            raise Stop("unsuitable", self.fault) if self.fault else Stop("converged", "")

    def _gap(self) -> Gap | None:
        assert self._view
        return self._stopping.gap(self._view, self._least_count)

    def _passes(self) -> bool:
        gap = self.gaps[-1]
        if self.tol is None or gap is None:
            return False
        return gap.relative <= self.tol and gap.count >= self._least_count

    def _compare_with_table(self, batch: Batch) -> None:
        """All the rows of a table give the exact CVaR, which shows any that the samples missed."""
        table, gap, budget = self.problem.inputs, self.gaps[-1], self.budget
        if not isinstance(table, Table) or gap is None or self.tol is None:
            return
        if len(table.rows) > min(
            TABLE_PASS * budget.solves, (budget.max_solves - budget.solves) / 2
        ):
            return
        budget.spend(solves=len(table.rows))
        losses = self.problem.smooth_losses(gap.z, table.rows)
        solved = np.isfinite(losses)
        losses, weights = losses[solved], table.probabilities[solved]
        exact = (
            cvar(losses, self.beta, weights) if self.beta else np.average(losses, weights=weights)
        )
        noise = SIGMAS * batch.error * (batch.count / gap.count) ** 0.5
        if exact - gap.cvar > noise + self.tol * abs(gap.cvar):
            self.expect_rare_losses()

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

    def _measure(self, batch: Batch) -> None:
        before = self.budget.solves
        tail = TailLoss(self.problem, batch, self.samples, self.budget)
        self.hessian = measure_hessian(tail, self.rng, self.hessian if self._view else None)
        self._view = Preconditioned(self.problem, self.hessian.lower)
        self._measured_with = self.samples
        self._due = self.budget.solves + WORK_RATIO * (self.budget.solves - before)

    def _edge_rows(self, batch: Batch, eps: float) -> Array:
        """Rows W, where W' W is the curvature from samples that enter and leave the tail.

        It is the covariance of the gradients at the tail's edge, times the density of the loss
        there over 1 - beta. In an exponential tail, this ratio is 1 / (CVaR - VaR). Where the
        losses hardly differ, that curvature lasts only for a step far shorter than we need.
        """
        if not (self.beta and batch.spread):
            return batch.derivatives[:0]
        gap = self.last_gap.gap if self.last_gap else np.inf
        width = batch.spread + eps + LEAST_WIDTH * min(gap, LEAST_WIDTH * batch.scale)
        rows, shares = batch.pick(EDGE_ROWS, EDGE)
        deviations = batch.derivatives[rows] - shares @ batch.derivatives[rows]
        return deviations * np.sqrt(shares / width)[:, None]

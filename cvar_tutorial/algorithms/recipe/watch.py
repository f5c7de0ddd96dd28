"""Watches a run: estimates its gap, looks for faults, and ends it when the gap is small."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...problems.budget import Stop
from ...problems.inputs import Table
from ...risk import cvar
from ..batch import SIGMAS, Batch
from ..sampling import Sampler
from .assumptions import NO_CURVATURE, NOT_CONVEX, fault_of
from .curvature import LEAST_SAMPLES, Curvature
from .hessian import Hessian
from .preconditioner import Preconditioner
from .stopping import Gap, StoppingTest
from .tail_loss import TailLoss

RARE = 5  #: over tol: samples of the tail that a verdict needs, so that rare ones show among them
AFTER_SURPRISE = 5  #: once a rare loss is seen, it needs this many times all the samples so far
TABLE_PASS = 4  #: a whole table is solved before a verdict, if that costs at most so many runs
FAR_OFF = 0.1  #: a larger relative gap is worth a warning even if no tolerance was asked for


class Watch:
    """It only reads the run's batches, so it serves a run with a given step too."""

    def __init__(self, sampler: Sampler, rng: np.random.Generator, tol: float | None) -> None:
        self.problem = sampler.problem
        self.budget = sampler.budget
        self.beta = sampler.beta
        self.rng = rng
        self.tol = tol
        self.solves = 0  #: spent on the settings and the tests, and not on iterations
        self.fault = ""
        self.curvature = Curvature(sampler, rng)
        self.gaps: list[Gap | None] = []  #: one for each iteration
        self.answer: Gap | None = None
        self._stopping = StoppingTest()
        self._seen = 0.0  # samples of the tail so far
        self._least_count = RARE / (tol or FAR_OFF)

    @contextmanager
    def paying(self) -> Iterator[None]:
        """Count the solves of a block as the cost of the settings."""
        before = self.budget.solves
        try:
            yield
        finally:
            self.solves += self.budget.solves - before

    @property
    def hessian(self) -> Hessian:
        return self.curvature.hessian

    def update(self, batch: Batch, eps: float) -> Preconditioner:
        """The present estimate of the CVaR's Hessian."""
        with self.paying():
            return self.curvature.update(batch, eps, self.last_gap.gap if self.last_gap else np.inf)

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
                self.curvature.measure(batch)
        self.gaps[-1] = self._gap()
        if self._passes():
            self.search_for_faults(batch)
            self.fault = self.fault or ("" if self.hessian.rank else NO_CURVATURE)
            self.answer = self.gaps[-1]
            raise Stop("unsuitable", self.fault) if self.fault else Stop("converged", "")

    def _gap(self) -> Gap | None:
        return self._stopping.gap(self.curvature.view, self._least_count)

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
        affordable = min(TABLE_PASS * budget.solves, (budget.max_solves - budget.solves) / 2)
        if len(table.rows) > affordable:
            return
        budget.spend(solves=len(table.rows))
        losses = self.problem.smooth_losses(gap.z, table.rows)
        solved = np.isfinite(losses)
        losses, weights = losses[solved], table.probabilities[solved]
        mean = np.average(losses, weights=weights)
        exact = cvar(losses, self.beta, weights) if self.beta else mean
        noise = SIGMAS * batch.error * (batch.count / gap.count) ** 0.5
        if exact - gap.cvar > noise + self.tol * abs(gap.cvar):
            self.expect_rare_losses()

"""Watches a run: keeps the Hessian up to date, and ends the run when the gap is small."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil

import numpy as np

from ...problems.base import Problem
from ...problems.budget import Budget, Stop
from ..batch import Batch
from ..sampling import Sampler
from .assumptions import NO_CURVATURE, NOT_CONVEX, fault_of
from .hessian import Hessian, measure_hessian, spot_check
from .preconditioner import Preconditioned, Preconditioner
from .stopping import Gap, StoppingTest
from .tail_loss import TailLoss

LEAST_SAMPLES = 12  #: of the tail, for its mean Hessian
MOST_SAMPLES = 200  #: the Hessian of a regression needs several samples for each control
SAMPLES_PER_SCATTER = 4  #: this gives the mean Hessian a relative error of about a half
EDGE_ROWS = 40  #: the most samples whose gradients give the curvature at the edge of the tail
FAR_OFF = 0.1  #: a larger relative gap is worth a warning even if no tolerance was asked for


class Watch:
    """Its `hessian` exists after the first `update`."""

    hessian: Hessian

    def __init__(
        self, problem: Problem, budget: Budget, rng: np.random.Generator, tol: float | None
    ) -> None:
        self.problem = problem
        self.budget = budget
        self.rng = rng
        self.tol = tol
        self.solves = 0  #: spent on the settings and the tests, and not on iterations
        self.fault = ""
        self.samples = LEAST_SAMPLES  #: how many the Hessian needs
        self.gaps: list[Gap | None] = []  #: one for each iteration
        self.answer: Gap | None = None
        self._stopping = StoppingTest()
        self._view: Preconditioned | None = None

    @contextmanager
    def paying(self) -> Iterator[None]:
        """Count the solves of a block as the cost of the settings."""
        before = self.budget.solves
        try:
            yield
        finally:
            self.solves += self.budget.solves - before

    def update(self, batch: Batch) -> None:
        """Measure H, unless the last measurement still fits."""
        with self.paying():
            tail = TailLoss(self.problem, batch, self.samples, self.budget)
            if self._view is None or not self._fits(tail) or self._measured_with < self.samples / 2:
                self._measure(batch)

    def search_for_faults(self, batch: Batch) -> None:
        with self.paying():
            tail = TailLoss(self.problem, batch, LEAST_SAMPLES, self.budget)
            self.fault = self.fault or fault_of(tail, self.rng)
        if self.hessian.concave:
            self.fault = self.fault or NOT_CONVEX

    def curvature(self, sampler: Sampler) -> Preconditioner:
        """The Hessian of the CVaR itself: H, and a part from samples that enter and leave the tail.

        That part is the covariance of the gradients at the edge, times the density of the loss
        there over 1 - beta. In an exponential tail, this ratio is 1 / (CVaR - VaR).
        """
        batch = sampler.batch
        if not sampler.beta:
            return self.hessian.upper
        edge = np.argsort(batch.losses)[: min(EDGE_ROWS, ceil(len(batch.losses) / 2))]
        deviations = batch.derivatives[edge] - batch.derivatives[edge].mean(axis=0)
        width = batch.spread + sampler.eps
        return self.hessian.upper.plus(deviations / np.sqrt(len(edge) * width))

    def shortfall(self) -> str:
        """What to tell the user of a run that ended before it converged, or "" if nothing."""
        gap = next((gap for gap in reversed(self.gaps) if gap), None)
        if gap is None:
            return "Too few samples were in the tail to estimate the gap." if self.tol else ""
        if not self.tol and gap.relative <= FAR_OFF:
            return ""
        found = (
            f"The run has not converged: its objective is about {gap.cvar:.3g}, and may be "
            f"{gap.gap:.2g} above the least. "
        )
        if not self.hessian.complete:
            return f"{found}{NO_CURVATURE} Use ct.solve, which needs none."
        return f"{found}Raise the budget, or use ct.solve."

    def test(self, batch: Batch, curvature: Preconditioner) -> None:
        """Estimate the gap. If it is small, measure H afresh, and stop if it is still small."""
        self._stopping.add(batch, curvature)
        self.gaps.append(self._gap())
        if not self._passes():
            return
        with self.paying():
            self._measure(batch)
        self.gaps[-1] = self._gap()
        if self._passes():
            self.search_for_faults(batch)
            self.answer = self.gaps[-1]
            raise Stop("unsuitable", self.fault) if self.fault else Stop("converged", "")

    def _gap(self) -> Gap | None:
        assert self._view
        return self._stopping.gap(self._view)

    def _passes(self) -> bool:
        gap = self.gaps[-1]
        return self.tol is not None and gap is not None and gap.is_within(self.tol)

    def _fits(self, tail: TailLoss) -> bool:
        fits, scatter = spot_check(tail, self.hessian, self.rng)
        wanted = SAMPLES_PER_SCATTER * scatter if fits else 0
        self.samples = int(np.clip(wanted, self.samples, MOST_SAMPLES))
        return fits

    def _measure(self, batch: Batch) -> None:
        tail = TailLoss(self.problem, batch, self.samples, self.budget)
        rank = self.hessian.rank if self._view else 0
        self.hessian = measure_hessian(tail, self.rng)
        self._view = Preconditioned(self.problem, self.hessian.lower)
        self._measured_with = self.samples
        self._fits(tail)
        if not self.hessian.complete and self.hessian.rank > max(rank, len(tail.xi) / 2):
            self.samples = min(3 * self.samples, MOST_SAMPLES)  # more may fill the other directions

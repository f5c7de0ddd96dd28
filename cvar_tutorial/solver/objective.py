"""The objective of a fixed sample, computed from the few draws that can matter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ..checks import Array
from ..problems.base import Evaluation, Problem
from ..problems.budget import Budget
from ..problems.inner_product import Metric
from ..risk import smooth_plus, threshold
from .curvature import FULL
from .draws import BLOCK, REPLICATES, Draws


@dataclass
class Point:
    """The working set at one control."""

    z: Array
    losses: Array
    value: float
    slope: Array  #: partial derivatives of the value
    scatter: Array  #: a row for each replicate; their mean square is the slope's sampling variance
    moments: Array  #: of the samples' gradients, for `Curvature.fit`
    solved: tuple[Array, Evaluation] | None  #: what a surrogate may learn from


@dataclass
class Risk:
    """mean_weight * mean + (1 - mean_weight) * CVaR of a sample, from its larger losses alone."""

    beta: float
    mean_weight: float
    weights: Array  #: probabilities of the losses that will be passed

    def threshold(self, losses: Array, eps: float) -> float:
        return threshold(losses, self.weights, 1 - self.beta, eps)

    def value(self, losses: Array, eps: float) -> float:
        t = self.threshold(losses, eps)
        return float((1 - self.mean_weight) * t + self.terms(losses, t, eps).sum())

    def terms(self, losses: Array, t: float, eps: float) -> Array:
        excess = smooth_plus(losses - t, eps) if eps else np.maximum(losses - t, 0)
        mixed = (1 - self.mean_weight) * excess / (1 - self.beta) + self.mean_weight * losses
        return self.weights * mixed

    def shares(self, losses: Array, eps: float) -> tuple[Array, Array]:
        """Each loss's share in the CVaR part, and in the movement of its threshold."""
        excess = losses - self.threshold(losses, eps)
        edge = self.weights * smooth_plus(excess, eps, 2)
        tail = self.weights * smooth_plus(excess, eps, 1) * (1 - self.mean_weight) / (1 - self.beta)
        return tail, edge / (edge.sum() or 1.0)

    def smoothing_cost(self, losses: Array, eps: float) -> float:
        """At the minimiser of the smoothed objective, the true one is at most this above its least.

        An average with the smoothed shares is never above CVaR, and is least at that minimiser.
        """
        shares = self.shares(losses, eps)[0] + self.mean_weight * self.weights
        centred = losses - losses.max()
        return max(0.0, self.value(centred, 0) - float(shares @ centred))


@dataclass
class Work:
    """Full solves on chosen rows of the sample, paid for and in batches of bounded size."""

    problem: Problem
    draws: Draws
    budget: Budget
    bar: tqdm
    metric: Metric | None

    @property
    def left(self) -> int:
        return self.budget.max_solves - self.budget.solves

    def pay(self, solves: int) -> None:
        self.budget.spend(solves=solves)
        self.bar.update(solves)

    def batches(self, rows: Array) -> Iterator[Array]:
        return self.draws.batches(self.problem, rows, len(self.problem.z0))

    def losses(self, z: Array, rows: Array) -> Array:
        self.budget.require(solves=len(rows))
        results = [np.empty(0)]
        for xi in self.batches(rows):
            self.pay(len(xi))
            results.append(self.problem.losses(z, xi))
        return np.concatenate(results)

    def solve(self, z: Array, rows: Array) -> tuple[Array, tuple[Array, Evaluation] | None]:
        """Losses, and if the rows fit in one batch, a way to their gradients at little cost."""
        if len(rows) * max(len(z), self.draws.dimension) > BLOCK:
            return self.losses(z, rows), None
        self.pay(len(rows))
        xi = next(self.batches(rows))
        full = self.problem.evaluate(z, xi, eager=True)
        return full.losses, (xi, full)

    def point(
        self,
        z: Array,
        rows: Array,
        losses: Array,
        risk: Risk,
        eps: float,
        solved: tuple[Array, Evaluation] | None,
    ) -> Point:
        """Add up the gradients of the rows that have a share in the objective."""
        tail, edge = risk.shares(losses, eps)
        shares = tail + risk.mean_weight * risk.weights
        active = shares > 0
        self.pay(int(active.sum()))
        batches = (self.problem.gradients(z, xi) for xi in self.batches(rows[active]))
        member = self.draws.replicate(rows[active]) == np.arange(REPLICATES)[:, None]
        factors = np.vstack([member * shares[active], edge[active]])
        sums, moments, start, kept = np.zeros((len(factors), len(z))), np.zeros(1), 0, 1.0
        for gradients in [solved[1].gradients(active)] if solved else batches:
            here, start = factors[:, start : start + len(gradients)], start + len(gradients)
            if (failed := np.isnan(gradients[:, 0])).any():
                kept -= here[:-1, failed].sum()
                here, gradients = here[:, ~failed], gradients[~failed]
            sums += here @ gradients
            if self.metric is None:
                scaled = here[:-1].sum(axis=0)[:, None] * gradients
                full = len(z) <= FULL
                moments = moments + (
                    scaled.T @ gradients if full else np.einsum("ji,ji->i", scaled, gradients)
                )
        sums = (sums @ self.metric.matrix if self.metric else sums) / max(kept, 1e-9)
        # A replicate with more than its part of the tail pushes others out, at the threshold.
        parts = sums[:-1] - np.outer(member @ tail[active], sums[-1])
        scatter = (parts - parts.mean(axis=0)) * REPLICATES / (REPLICATES - 1) ** 0.5
        return Point(
            z, losses, risk.value(losses, eps), sums[:-1].sum(axis=0), scatter, moments, solved
        )

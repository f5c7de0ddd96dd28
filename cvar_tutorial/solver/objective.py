"""The objective of one working set, as the deterministic function that the inner solver sees."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from scipy import sparse

from ..checks import Array, Mask
from ..risk import smooth_plus
from .constants import BATCH_NUMBERS, CURVATURE_ROWS, LEAST_ROWS, RANK_TOLERANCE, REPLICATES
from .inner.effort import effort
from .inner.function import Iterate, Planes, Point
from .measure import RiskMeasure
from .oracle import Oracle, Solved


@dataclass
class Objective:
    oracle: Oracle
    measure: RiskMeasure
    rows: Array  #: the working set
    weights: Array  #: the probabilities of its rows
    terms: Array  #: rows with the same number here share their tangent planes
    eps: float  #: the width of the smoothing
    reserve: int  #: solves that must be left over, to check the working set afterwards
    first_failure: Exception | None = None  #: at a trial point, since this was last cleared
    _latest: tuple[Array, Array] | None = None  #: a control, and the gradients known there

    @property
    def smoothed(self) -> RiskMeasure:
        return replace(self.measure, eps=self.eps)

    def at(self, z: Array) -> Point:
        self.oracle.budget.require(solves=2 * len(self.rows) + self.reserve)
        try:
            with np.errstate(all="ignore"):
                losses, solved = self.oracle.solve(z, self.rows)
                self.oracle.require_finite(z, self.rows, losses)
                point = self.point(z, losses, solved)
                if not np.isfinite(np.square(point.smoothed)):
                    raise OverflowError("the loss is too large for floating point")
        except (ValueError, ArithmeticError) as error:
            self.first_failure = self.first_failure or error
            raise
        return point

    def point(self, z: Array, losses: Array, solved: Solved | None = None) -> Point:
        """From losses that are known already."""
        l1 = self.oracle.problem.l1
        cost = l1.value(z) if l1 else 0.0
        value = self.measure.value(losses, self.weights) + cost
        smoothed = self.smoothed.value(losses, self.weights) + cost
        spread = float(np.ptp(losses))
        if spread <= RANK_TOLERANCE * abs(value):  # equal losses have no scale of their own
            spread = abs(value) or self.eps
        return Point(z, value, smoothed, spread, losses, solved)

    def smoothing_cost(self, point: Point) -> float:
        return self.measure.smoothing_cost(self.smoothed, point.losses, self.weights)

    def derivatives(self, point: Point) -> Iterate:
        """The gradient is sum_j share_j grad f_j, so a row with no share needs no solve."""
        losses, n = point.losses, len(point.z)
        shares = self.smoothed.shares(losses, self.weights)
        active = shares > 0
        t = self.smoothed.threshold(losses, self.weights)
        at_threshold = self.weights * smooth_plus(losses - t, self.eps, 2)
        at_threshold = at_threshold / (at_threshold.sum() or 1.0)
        factors = np.vstack([self._replicates * shares, at_threshold])[:, active]

        sums = np.zeros((len(factors), n))
        squares = np.zeros(n)
        examples = []
        stride = ceil(np.count_nonzero(active) / (LEAST_ROWS + effort(n).examples))
        for part, gradients in self._gradients(point, active):
            sums += factors[:, part] @ gradients
            weighted = np.sqrt(shares[active][part, None]) * gradients
            squares += np.einsum("ji,ji->i", weighted, weighted)
            examples.append(np.sqrt(stride) * weighted[::stride])
        if not np.isfinite(squares).all():
            raise OverflowError("the gradient is too large for floating point")

        # A replicate with more than its part of the tail pushes other rows out, at the threshold.
        tail_shares = self._replicates @ (shares - self.measure.mean_weight * self.weights)
        parts = sums[:-1] - np.outer(tail_shares, sums[-1])
        errors = (parts - parts.mean(axis=0)) * REPLICATES / np.sqrt(REPLICATES - 1)
        if self.oracle.sample.exact:
            errors = np.zeros((1, n))
        return Iterate(point, sums[:-1].sum(axis=0), errors, np.vstack(examples), squares)

    def planes(self, point: Point) -> Planes:
        """The objective is the least over t of (1 - m) t + sum_j w_j (k g(f_j - t) + m f_j).

        Here m is the mean's weight and k = (1 - m) / (1 - beta). As g(x) is at least 0, at least
        x and at least its own tangent, one gradient of f_j gives three planes below its term.
        """
        measure, losses = self.measure, point.losses
        t = measure.threshold(losses, self.weights)
        zeros, ones = np.zeros(len(losses)), np.ones(len(losses))
        slopes = np.array([zeros, ones, measure.slopes(losses, self.weights)])
        excesses = np.array([zeros, losses - t, measure.excess(losses, t)])

        count = self.terms.max() + 1
        places = self.terms, np.arange(len(losses))
        total = sparse.csc_array((self.weights, places), (count, len(losses)))  # over each term
        factors = measure.excess_weight * slopes + measure.mean_weight
        in_z = np.zeros((len(slopes), count, len(point.z)))
        everything = np.ones(len(losses), dtype=bool)
        for part, gradients in self._gradients(point, everything):
            for sums, factor in zip(in_z, factors, strict=True):
                sums += total[:, part] @ (factor[part, None] * gradients)
        in_t = -measure.excess_weight * slopes @ total.T
        values = (measure.excess_weight * excesses + measure.mean_weight * losses) @ total.T
        sizes = (measure.excess_weight + measure.mean_weight) * (total @ ones)
        return Planes(
            terms=np.tile(np.arange(count), len(slopes)),
            values=values.ravel(),
            slopes=np.column_stack([np.vstack(list(in_z)), in_t.ravel()]),
            sizes=np.tile(sizes, len(slopes)),
            t=t,
            c=1 - measure.mean_weight,
        )

    def spread_over_tail(self, point: Point, count: int) -> Mask:
        """At most `count` rows, spread evenly from the worst to the one at the threshold."""
        order = np.argsort(-point.losses, kind="stable")
        last = np.searchsorted(np.cumsum(self.weights[order])[:-1], self.measure.tail)
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order[np.linspace(0, last, count).astype(int)]] = True
        return chosen

    def rough_gradient(self, point: Point, z: Array) -> Array:
        """The mean gradient of a few rows of the tail at `point`."""
        chosen = self.spread_over_tail(point, CURVATURE_ROWS)
        self.oracle.budget.require(solves=CURVATURE_ROWS + self.reserve)
        with np.errstate(all="ignore"):
            batches = self.oracle.gradients(z, self.rows, chosen)
            return np.vstack([gradients for _, gradients in batches]).mean(axis=0)

    def _gradients(self, point: Point, wanted: Mask) -> Iterable[tuple[slice, Array]]:
        """In batches. Those of the latest point are kept, if they fit in one batch."""
        z, solved = point.z, point.solved
        if len(self.rows) * len(z) > BATCH_NUMBERS:
            return self.oracle.gradients(z, self.rows, wanted, solved)
        if self._latest is None or self._latest[0] is not z:
            self._latest = z, np.full((len(self.rows), len(z)), np.nan)
        known = self._latest[1]
        missing = wanted & np.isnan(known[:, 0])
        places = np.flatnonzero(missing)
        for part, gradients in self.oracle.gradients(z, self.rows, missing, solved):
            known[places[part]] = gradients
        return [(slice(None), known[wanted])]

    @cached_property
    def _replicates(self) -> Array:
        return self.oracle.sample.replicates(self.rows)

"""The outer loop: minimise a sample, judge the result, and extend the sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..problems.budget import Stop
from .curvature import Curvature
from .descent import Descent
from .draws import REPLICATES
from .objective import Point, Risk, Work
from .sieve import Sieve, cut
from .verdict import Verdict, measure

MAX_DRAWS = 2**22  #: each needs a few numbers in memory
# Before convergence is claimed: the least draws, the least of them in the tail, and the least
# effective number of those, which is small when a few rare losses make up the whole excess.
MIN_DRAWS, MIN_TAIL, MIN_EFFECTIVE = 4000, 150, 20


class Stages:
    """All that a run knows. It is sound at every moment, so a run can stop anywhere and go on."""

    def __init__(self, work: Work, beta: float, mean_weight: float, eps: float | None) -> None:
        self.work, self.beta, self.mean_weight = work, beta, mean_weight
        self.fixed_eps = eps or 0.0  # that of the objective to report; 0 is CVaR itself
        self.eps, self.aim = self.fixed_eps, np.inf  # aim: the gap that this stage should reach
        self.tol = self.atol = 0.0
        self.model = Curvature(len(work.problem.z0), work.metric)
        self.sieve = Sieve(work, allowed=not mean_weight)
        self.best = self.origin = Verdict(work.problem.project(work.problem.z0.copy()))
        self.z, self.losses = self.best.z, np.empty(0)  # -inf is unknown, and NaN is failed
        self.pending: tuple[Array, Array] | None = None  # the same, while a pass is under way
        self.rows = np.empty(0, dtype=int)  # the working set
        self.size, self.repeats, self.drop, self.first_size = len(work.draws), 0, 0.0, 0
        self.largest = 0.0  # of the objective's sizes
        self.exact = work.draws.table is not None
        self.least = int(max(MIN_DRAWS, MIN_TAIL / (1 - beta)))
        self.last: tuple[str, float, float] | None = None  # a finished stage's outcome, noise, bias

    def run(self) -> Iterator[Verdict]:
        """Yields after each stage, and raises `Stop` at the end."""
        if not self.size:  # eight draws in the tail, if the budget allows
            size = 2 ** np.ceil(np.log2(max(8 / (1 - self.beta), 32)))
            self.size = int(np.clip(2 ** (np.log2(self.work.left / 4) // 1), REPLICATES, size))
            self.first_size = self.size
        idle = True  # a resumed run begins a stage even if a later one must finish it
        while True:
            if self.last is None:
                self.last, idle = self.stage(), False
                yield self.best
            outcome, noise, bias = self.last
            if outcome == "settled" and self.trusted() and self.best.gap <= self.allowed():
                raise Stop("converged", "")
            if self.repeats >= 30:  # only a table is repeated so often, at the limit of round-off
                outcome = "stalled" if outcome == "settled" else outcome
            if outcome != "settled" and (self.exact or outcome == "budget" or self.large()):
                self.last = None
                raise Stop(outcome, "")
            factor, self.aim = self.growth(idle), max(noise / 4, bias / 16)
            too_smooth = bias > (2 * max(noise, self.allowed() / 4) if factor else noise / 2)
            if self.exact or too_smooth and self.repeats < 2:
                self.repeats += 1  # the same sample again, with less smoothing
            elif not factor:
                raise Stop("memory" if 2 * self.size > MAX_DRAWS else "budget", "")
            else:
                self.size = int(factor * self.size / REPLICATES) * REPLICATES
                self.aim, self.repeats, self.drop = self.aim / factor, 0, 0.0
            self.last = None

    def large(self) -> bool:
        return self.size >= self.least

    def trusted(self) -> bool:
        steady = self.best.effective >= MIN_EFFECTIVE and not self.best.heavy
        return self.exact or self.large() and steady

    def allowed(self) -> float:
        """A table holds no noise, so it is solved ten times more finely than was asked."""
        allowed = self.tol * abs(self.best.value) + self.atol
        return max(allowed / 10, 1e-9 * abs(self.best.value)) if self.exact else allowed

    def growth(self, anyway: bool) -> float:
        """Fourfold, or as far as the budget allows if it would not pay for two such stages."""

        def cost(factor: float) -> float:
            size, rows = int(factor * self.size), factor * len(self.rows)
            first = rows if self.sieve.screens(size) else size
            return first + 4.6 * rows + self.check_cost(size, rows)  # two or three steps

        left, far = self.work.left, self.best.gap > 4 * self.allowed()
        factors = [1.5, 2, 3, 4] + [5, 6, 7, 8, 10, 12] * (far and cost(4) + cost(12) > left)
        factors = [f for f in factors if cost(f) <= left] or [2] * anyway
        return max((f for f in factors if f * self.size <= MAX_DRAWS), default=0)

    def spot_check(self, size: int) -> int:
        """How many draws to solve again after the steps, to see whether the tail has moved."""
        whole = self.exact or self.sieve.screens(size)
        return size if whole else min(size, max(self.least, size // 8))

    def check_cost(self, size: int, rows: float) -> int:
        return 20 + int(rows / 10) if self.sieve.screens(size) else self.spot_check(size)

    def stage(self) -> tuple[str, float, float]:
        """Minimise on a working set, and add to it until it holds the whole sample's tail."""
        start, self.rows = self.begin(), self.worst()
        self.eps = self.fixed_eps or self.choose_eps()
        letdowns: list[bool] = []
        final = self.exact or self.large()  # a small sample's objective is often unbounded
        abyss = -(1e15 if final else 100) * (abs(start.value) + self.eps)
        while True:
            risk, reserve = self.risk(self.rows), self.check_cost(self.size, len(self.rows))
            limits = reserve, abyss, letdowns if final else []
            descent = Descent(self.work, self.model, risk, self.rows, self.eps, *limits)
            here = self.work.point(self.z, self.rows, self.losses[self.rows], risk, self.eps, None)
            floor, allowance = self.floor(risk, here), max(3 * self.size // 2, 8 * len(self.rows))
            here, outcome = descent.run(here, allowance, floor)
            before, known = self.best, self.losses if self.z is self.best.z else None
            noise = 0.0 if self.exact or outcome == "unbounded" else descent.noise(here)
            found, missed, whole = self.verify(here, max(noise / 10, floor), reserve)
            if outcome == "unbounded" and whole:
                self.best = replace(start if final else found, gap=np.inf, optimism=np.inf)
                self.model.pairs = []
                return outcome, np.inf, 0.0
            if outcome == "budget" or whole and outcome != "going":
                break
            self.rows = np.union1d(self.rows, self.worst())
            if found.value > before.value + self.eps and known is not None:
                self.go_back(before.z, known)
        bias = 0.0 if self.fixed_eps else risk.smoothing_cost(here.losses, self.eps)
        if outcome != "budget" or self.best is found:
            self.best = self.judge(found, start, descent, here, bias + max(missed, 0))
        return outcome, noise, bias

    def floor(self, risk: Risk, here: Point) -> float:
        """The least gain that is worth a step: small beside the tolerance, or the smoothing."""
        if self.exact:
            return min(max(self.aim, self.allowed()), self.eps) / 100
        rough = not (self.fixed_eps or self.large()) and risk.smoothing_cost(here.losses, self.eps)
        return min(max(self.allowed() / 10, rough / 4), self.eps) / 100

    def verify(self, here: Point, harmless: float, reserve: int) -> tuple[Verdict, float, bool]:
        """The verdict at `here`, what the working set missed of it, and whether that will do."""
        before, own = self.best, self.risk(self.rows).value(here.losses, self.fixed_eps)
        harmless = max(harmless, 1e-12 * abs(own))
        found = self.survey(here.z, here, self.spot_check(self.size))
        if found.checked < 1 and found.value - own > harmless:
            if self.work.left < (1 - found.checked) * self.size + reserve + 4 * len(self.rows):
                return found, found.value - own, True  # too dear to mend, so it goes in the gap
            self.best = before
            found = self.survey(here.z, here)
        return found, found.value - own, found.value - own <= harmless

    def go_back(self, z: Array, losses: Array) -> None:
        """To a control from before the working set misled the steps, with the larger set."""
        self.z, self.losses = z, losses
        rows = self.rows[np.isneginf(losses[self.rows])]
        losses[rows] = self.work.losses(z, rows)
        self.rows = self.rows[np.isfinite(losses[self.rows])]

    def begin(self) -> Verdict:
        """Measure the best z on the new sample, and go back if the last one led it astray."""
        if self.size == self.best.size and self.z is self.best.z:
            return self.best
        self.work.draws.extend(self.size)
        start, old = self.survey(self.best.z), self.origin
        if old.size < self.least and start.value > old.value + 5 * (old.error + old.skew):
            self.model = Curvature(len(self.z), self.work.metric)
            self.survey(old.z)
            start = self.survey(self.best.z)
        self.origin, self.largest = start, max(self.largest, abs(start.value))
        return start

    def judge(
        self, found: Verdict, start: Verdict, descent: Descent, here: Point, bias: float
    ) -> Verdict:
        """The gap has three parts: smoothing, the steps not taken, and the sample's noise."""
        self.model.doubt()
        guess = self.model.step(self.work.problem, here.z, here.slope)[1]
        unfinished = (10 if self.exact else 3) * guess if descent.left is None else descent.left
        if self.exact:
            return replace(found, gap=bias + unfinished, optimism=0.0)
        # The last stage's z had not seen most of this sample, so the drop since then is a second,
        # independent measure of noise: about three times what is left now.
        drop = self.drop = self.drop + start.value - found.value
        if self.size == self.first_size and (1 - self.beta) * self.size >= 8 + 2 * len(here.z):
            drop = 2 * found.error  # the fall from z0 is real, unless the tail is easy to overfit
        noise = max(3 * descent.noise(here), drop / 2)
        return replace(found, gap=bias + unfinished + noise, optimism=max(noise, drop))

    def survey(self, z: Array, here: Point | None = None, most: int | None = None) -> Verdict:
        """Measure z on the whole sample, and keep it if it is the best so far.

        If only `most` draws outside the working set are solved, they stand for the others too.
        """
        losses = np.full(self.size, -np.inf)
        old = self.losses if z is self.z else np.where(np.isnan(self.losses), np.nan, -np.inf)
        losses[: len(old)] = old
        if self.pending and self.pending[0] is z and len(self.pending[1]) == self.size:
            losses = self.pending[1].copy()
        if here:
            losses[self.rows], self.sieve.solved = here.losses, here.solved or self.sieve.solved
        weights, mass = self.weights(losses), 1 - self.beta if here else self.wide_mass()
        self.pending = z, losses
        checked = self.sieve.fill(z, losses, weights, mass, self.fixed_eps, most)
        # Only a draw that has never given a loss is left out: the rest still count, below the tail.
        losses[: len(old)][np.isnan(losses[: len(old)]) & np.isfinite(self.losses)] = -np.inf
        self.z, self.losses, self.pending = z, losses, None
        rows = np.flatnonzero(np.isfinite(losses))
        if not len(rows):
            raise ValueError(f"loss failed on all {self.size} samples")
        found = measure(z, self.work.draws, rows, losses[rows], self.risk(rows), self.fixed_eps)
        if here and checked < 1:
            own = self.risk(self.rows).value(here.losses, self.fixed_eps)
            found = replace(found, value=own + (found.value - own) / checked, checked=checked)
        fitted = self.best.size and not self.exact
        found = replace(found, gap=self.best.gap, optimism=self.best.gap if fitted else 0.0)
        if self.size > self.best.size or found.value <= self.best.value:
            self.best = found
        return found

    def weights(self, losses: Array) -> Array:
        table = self.work.draws.table
        weights = ~np.isnan(losses) * (table.probabilities if table else 1.0)
        return weights / weights.sum()

    def weights_lost(self) -> float:
        """The probability of the draws that failed."""
        table, failed = self.work.draws.table, np.flatnonzero(np.isnan(self.losses))
        return float(table.probabilities[failed].sum()) if table else len(failed) / (self.size or 1)

    def risk(self, rows: Array) -> Risk:
        return Risk(self.beta, self.mean_weight, self.weights(self.losses)[rows])

    def wide_mass(self) -> float:
        """The tail, and a margin for the draws that will enter it as z moves."""
        margin = min(3, 4 / ((1 - self.beta) * self.size) ** 0.5)
        return (1 - self.beta) * (1 + margin + (0 if self.sieve.screens(self.size) else 0.6))

    def worst(self) -> Array:
        """The rows of the largest losses. Of many equal ones, a few will do."""
        rows = np.flatnonzero(np.isfinite(self.losses))
        if self.mean_weight:
            return rows
        losses, weights, mass = self.losses[rows], self.risk(rows).weights, self.wide_mass()
        if self.fixed_eps:
            return rows[losses >= cut(losses, weights, mass, self.fixed_eps)]
        order = np.argsort(-losses, kind="stable")
        count = np.searchsorted(np.cumsum(weights[order]), mass) + 1
        return np.sort(rows[order[: max(count, 16)]])

    def choose_eps(self) -> float:
        """As wide as this stage's aim allows, and no wider than the working set's losses."""
        risk, losses = self.risk(self.rows), self.losses[self.rows]
        eps = float(np.ptp(losses))
        if eps <= 1e-12 * np.abs(losses).max():  # a flat tail has no scale, so take the slope's
            slope = self.work.point(self.z, self.rows, losses, risk, 1.0, None).slope
            return self.eps or abs(losses[0]) / 100 or float(np.abs(slope).sum()) or 1.0
        for _ in range(40):
            if risk.smoothing_cost(losses, eps) <= max(self.aim, self.allowed() / 4):
                break
            eps /= 2
        return eps

"""Minimising the objective of one working set, by quasi-Newton steps with a line search."""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..problems.budget import Stop
from .curvature import FULL, Curvature
from .kinks import Planes, is_kink
from .objective import Point, Risk, Work

THETA = 0.15  #: a stage ends when the step is this small beside its own sampling error


@dataclass
class Descent:
    work: Work
    model: Curvature
    risk: Risk
    rows: Array
    eps: float
    reserve: int  #: solves that must be left over
    abyss: float  #: a value below this counts as unbounded
    letdowns: list[bool]  #: for each step so far, whether it gained far less than the model said

    left: float | None = None  #: what cutting planes have shown to be the most left to gain

    def run(self, here: Point, allowance: int, floor: float) -> tuple[Point, str]:
        """Step until "settled", "stalled", "unbounded" or "budget", or `allowance` is spent.

        A gain below `floor` is not worth a step.
        """
        here, outcome = self.by_curvature(here, allowance, floor)
        if outcome != "jammed":
            return here, outcome
        reach = float(np.ptp(here.losses) + abs(here.value) / 10 + self.eps)
        planes = Planes(self.work.problem, here, np.sqrt(self.model.largest), reach)
        try:
            with np.errstate(all="ignore"):
                planes.descend(self.trial, max(25 * floor, 1e-8 * reach))
        except Stop:
            return planes.best, "budget"
        self.left = min(planes.left, reach)
        return planes.best, "settled"

    def by_curvature(self, here: Point, allowance: int, floor: float) -> tuple[Point, str]:
        scale, letdowns = abs(here.value) + self.eps, self.letdowns
        start = self.work.left
        for k in range(1000):
            self.model.fit(here.slope, here.moments, max(self.eps, abs(here.value) / 10))
            step, gain = self.model.step(self.work.problem, here.z, here.slope)
            least = floor / 1000 if sum(letdowns[-5:]) >= 2 else floor  # kinks hide gains
            slight = gain <= 1e-14 * scale or bool(self.model.pairs) and gain <= least
            if (k or self.model.pairs) and self.is_noise(here, gain):
                return here, "settled"
            if start - self.work.left >= allowance:
                break
            try:
                there = self.search(here, step)
            except Stop:
                return here, "budget"
            if self.model.kinked and len(step) <= FULL and (there is None or gain <= floor):
                return there or here, "jammed"
            # The model may be too stiff, so a slight gain is believed only after a real step.
            if slight and (there is None or here.value - there.value <= 2 * floor):
                return there or here, "settled"
            if there is None:
                if not self.model.pairs:
                    return here, "stalled"
                self.model.pairs = []
                continue
            letdowns.append(here.value - there.value < gain / 3)
            self.model.learn(there.z - here.z, here.slope, there.slope)
            here = there
            if here.value < self.abyss:
                return here, "unbounded"
        return here, "going"

    def is_noise(self, here: Point, gain: float) -> bool:
        """The norm test (10) in the norm of the Hessian. Constraints can only lessen the noise."""
        if self.work.draws.table:
            return False
        limit = gain / THETA**2
        return limit <= self.free_noise(here.scatter) and limit <= self.noise(here)

    def free_noise(self, scatter: Array) -> float:
        return float(np.sum(self.model.whiten(scatter) ** 2, axis=1).mean() / 2)

    def noise(self, here: Point) -> float:
        """What the model expects to be lost by minimising this sample in place of the truth."""
        problem, model = self.work.problem, self.model
        step = model.step(problem, here.z, here.slope)[0]
        if (box := problem.polyhedron) and box.is_box and len(step) > FULL:  # a quicker estimate
            end = here.z + step
            held = np.isclose(end, box.lower, 1e-9, 0) | np.isclose(end, box.upper, 1e-9, 0)
            return self.free_noise(here.scatter * ~held)
        others = (model.step(problem, here.z, here.slope + error)[0] for error in here.scatter)
        return float(
            np.mean([here.slope @ (s - step) + model.cost(s) - model.cost(step) for s in others])
        )

    def search(self, here: Point, step: Array) -> Point | None:
        """Shorten the step until it gains, and lengthen it while the slope stays steep."""
        best, last, failure = None, None, None
        length, low, high = 1.0, 0.0, np.inf
        for _ in range(30):
            move = length * step
            if length > 1:
                move = self.model.step(self.work.problem, here.z, length * here.slope)[0]
            expected = float(here.slope @ move)
            if not expected < -1e-15 * abs(here.value):
                break
            if best and high == np.inf and expected > 1.2 * here.slope @ (best.z - here.z):
                break  # the constraints allow no more
            try:
                with np.errstate(all="ignore"):
                    there, failure = self.trial(here, here.z + move), None
                rise = there.value - here.value
                self.model.kinked |= last is not None and is_kink(here, last, there, self.eps)
                last = there
            except (ValueError, ArithmeticError) as error:  # too far for the user's functions
                rise, failure = np.inf, error
            except Stop:
                if best is None:
                    raise
                break
            if rise > 1e-4 * expected or best and there.value >= best.value:
                high = length
            else:
                best, low = there, length
                if (steepness := float(there.slope @ move) / expected) < 0.7:
                    break
                if there.value < self.abyss:
                    break
            if high == np.inf:
                length /= max(1 - steepness, 0.1)
            elif low:
                length = (low * high) ** 0.5
                if high < 1.2 * low:
                    break
            else:
                length *= float(np.clip(expected / (expected - rise) / 2, 0.1, 0.5))
        if best is None and failure:
            raise failure
        return best

    def trial(self, here: Point, z: Array) -> Point:
        self.work.budget.require(solves=2 * len(self.rows) + self.reserve)
        losses, solved = self.work.solve(z, self.rows)
        if (failed := np.isnan(losses)).any():  # under on_failure="skip"
            if failed.sum() > min(2 + len(losses) / 2, len(losses) - 1):
                raise ValueError(f"loss fails on {failed.sum()} of the {len(losses)} worst samples")
            # Dropping them would thin the tail alone. Try again, or move them with the rest.
            losses = losses.copy()
            losses[failed] = self.work.losses(z, self.rows[failed])
            moved = here.losses + np.nanmedian(losses - here.losses)
            losses = np.where(np.isnan(losses), moved, losses)
        there = self.work.point(z, self.rows, losses, self.risk, self.eps, solved)
        if not np.isfinite(there.value + there.moments.sum()):
            raise OverflowError("the loss or its gradient is too large for floating point")
        return there

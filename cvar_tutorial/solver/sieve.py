"""Finding the draws that can matter at a control: by the certified region, or by solving all."""

import warnings

import numpy as np

from ..algorithms.screening import check_bound
from ..checks import Array
from ..problems.base import Evaluation, Feedback, Modeller, Surrogate
from ..risk import threshold
from .objective import Work

SLICES = 16  #: of a pass over the sample; an interruption loses only the one that it falls in
PILOT = 24  #: draws solved to give a first surrogate something to learn from


def cut(losses: Array, weights: Array, mass: float, eps: float) -> float:
    """The lowest loss with g' > 0, when the tail has this mass."""
    return threshold(losses, weights, mass, eps) - eps / 2


class Sieve:
    """Fills in unknown losses, which are marked -inf, but for those shown to be out of the tail."""

    def __init__(self, work: Work, allowed: bool) -> None:
        self.work, self.allowed = work, allowed
        self.modeller: Modeller | None = None
        self.solved: tuple[Array, Evaluation] | None = None
        self.model: tuple[Array, Surrogate] | None = None  # the last one, and its control
        self.advice = 1.0

    def screens(self, size: int) -> bool:
        return self.allowed and self.work.problem.screening_pays(size)

    def fill(
        self, z: Array, losses: Array, weights: Array, mass: float, eps: float, most: int | None
    ) -> float:
        """Returns the share of the unknown rows that was looked at: all, or the first `most`."""
        if np.isneginf(losses).any() and self.screens(len(losses)):
            self.screen(z, losses, weights, mass, eps)
        if self.screens(len(losses)):
            return 1.0
        rows = np.flatnonzero(np.isneginf(losses))
        for part in np.array_split(rows[:most], np.clip(len(rows[:most]) // 256, 1, SLICES)):
            losses[part] = self.work.losses(z, part)
        return len(rows[:most]) / len(rows) if len(rows) else 1.0

    def screen(self, z: Array, losses: Array, weights: Array, mass: float, eps: float) -> None:
        """Solve the certified region (15), refining the surrogate while that is the cheaper way."""
        work, unknown = self.work, np.flatnonzero(np.isneginf(losses))
        rng, size = np.random.default_rng([work.draws.seed, work.budget.solves, 1]), -1
        for _ in range(4):
            if size >= 0 or self.model is None or self.model[0] is not z:
                self.model = z, self.rebuild(z, unknown)
            surrogate = self.model[1]
            work.budget.spend(evaluations=len(unknown))
            batches = work.draws.batches(work.problem, unknown, 64)
            approx, bound = np.hstack([surrogate.predict(xi) for xi in batches])
            lower = np.nan_to_num(losses, nan=-np.inf, neginf=-np.inf)
            lower[unknown] = approx - bound
            lowest = cut(lower, weights, mass, eps)
            accepted = approx + bound >= lowest
            doubtful = np.count_nonzero(accepted & (approx - bound < lowest)) - 20
            self.advice = 0.25 if doubtful > 0.1 * np.count_nonzero(lower >= lowest) else 1.0
            if self.advice == 1 or surrogate.size in (0, size):
                break
            size = surrogate.size
        if not work.problem.certified:  # a bound can be wrong just where nobody looks
            accepted[rng.integers(len(unknown), size=32 + accepted.sum() // 10)] = True
        found = losses[unknown[accepted]] = work.losses(z, unknown[accepted])
        try:
            if len(found):
                check_bound(found, approx[accepted], bound[accepted])
        except ValueError as error:
            self.allowed = False
            fault = str(error).split(". ")[0]
            warnings.warn(f"{fault}. Going on without it.", RuntimeWarning, stacklevel=2)

    def rebuild(self, z: Array, unknown: Array) -> Surrogate:
        work = self.work
        self.modeller = self.modeller or work.problem.modeller(gradients=False, recycle=False)
        training = next(work.batches(unknown[:100]))
        if self.solved is None:
            work.pay(len(training[:PILOT]))
            self.solved = training[:PILOT], work.problem.evaluate(z, training[:PILOT], eager=True)
        xi, full = self.solved
        feedback = Feedback(xi, full, np.ones(len(xi), dtype=bool), training, self.advice)
        return self.modeller(z, feedback, work.budget)

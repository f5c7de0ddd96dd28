"""The BFGS approximation B of the Hessian, built on the preconditioner that fits best."""

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array
from ...problems.curvature import column_scales
from ...problems.inner_product import Metric
from ..constants import RANK_TOLERANCE, ROUNDOFF
from .effort import effort
from .function import Iterate
from .preconditioner import Preconditioner, diagonal, own_norm, whitening

RECENT_PAIRS = 20  #: Older steps may show the curvature of a distant region.


@dataclass(frozen=True)
class Hessian:
    """B = R' (rest I + U (values - rest) U') R, where R is the preconditioner.

    The orthonormal columns of U span the remembered steps, and `rest` is the guess for all others.
    """

    preconditioner: Preconditioner
    axes: Array
    values: Array
    rest: float
    flattest: float  #: the least curvature along a recent step

    def cautious(self) -> "Hessian":
        """Takes untried directions to be as flat as the flattest that was tried."""
        return replace(self, rest=min(self.rest, self.flattest))

    def whiten(self, gradients: Array) -> Array:
        """Gradients, one a row, in variables x for which B is the identity."""
        return self._power(self.preconditioner.gradients(gradients), -0.5)

    def unwhiten(self, x: Array) -> Array:
        """From those variables to a step."""
        return self.preconditioner.restore(self._power(x, -0.5))

    def scaled(self, steps: Array) -> Array:
        """Steps, one a row, in those variables."""
        return self._power(self.preconditioner.steps(steps), 0.5)

    def rise(self, step: Array) -> float:
        """step' B step / 2."""
        return float(np.sum(self.scaled(step) ** 2) / 2)

    def _power(self, rows: Array, exponent: float) -> Array:
        along = rows @ self.axes
        result = (along * self.values**exponent) @ self.axes.T
        if len(self.values) < len(self.axes):
            result += (rows - along @ self.axes.T) * self.rest**exponent
        return result


class Curvature:
    """What has been learned about the shape of the function. It is kept from stage to stage."""

    def __init__(self, n: int, metric: Metric | None) -> None:
        self.metric = metric
        self.steps = np.empty((0, n))
        self.changes = np.empty((0, n))  # of the gradient, over each step
        self.squares = np.zeros(n)  # the largest mean squared gradient so far, for each control
        self.measured = np.empty((0, n))  # rows whose summed outer product is a typical Hessian
        self.candidates: list[Preconditioner] = []

    @property
    def scales(self) -> Array:
        """How much a unit of each control changes the function."""
        return column_scales(self.squares)

    def learn(self, step: Array, before: Array, after: Array) -> None:
        """From the gradients at the two ends of a step, unless they differ only by round-off."""
        change = after - before
        bend = step @ change
        if bend <= RANK_TOLERANCE * np.abs(step) @ (np.abs(before) + np.abs(after)):
            return
        most = effort(len(step)).pairs
        self.steps = np.vstack([self.steps, step / np.sqrt(bend)])[-most:]
        self.changes = np.vstack([self.changes, change / np.sqrt(bend)])[-most:]

    def forget(self) -> None:
        self.steps = self.steps[:0]
        self.changes = self.changes[:0]

    def propose_preconditioners(self, here: Iterate) -> None:
        """The first is used until there are steps to judge them by."""
        self.squares = np.maximum(self.squares, here.squares)
        scales = self.scales / self.scales.max()
        self.candidates = [diagonal(scales), diagonal(np.sqrt(scales)), diagonal(scales**0)]
        if self.metric:
            self.candidates.insert(0, own_norm(self.metric))
        if effort(len(scales)).dense:
            examples = here.examples / np.sqrt(here.point.spread)
            self.candidates.append(whitening(examples))
            if len(self.measured):
                self.candidates.append(whitening(np.vstack([examples, self.measured])))

    def hessian(self, gradient: Array, first_gain: float, measured: bool = False) -> Hessian:
        """On the preconditioner that fits the steps best, or on that with the measured curvature.

        With no steps to learn from, B is scaled so that a step is predicted to gain `first_gain`.
        """
        if not len(self.steps):
            first = self.candidates[0]
            rest = float(np.sum(first.gradients(gradient) ** 2)) / (2 * first_gain) or 1.0
            return Hessian(first, np.empty((len(gradient), 0)), np.empty(0), rest, rest)

        best = self.candidates[-1] if measured else min(self.candidates, key=self._misfit)
        steps, changes = best.steps(self.steps), best.gradients(self.changes)
        rest = float(np.linalg.norm(changes[-1]) / np.linalg.norm(steps[-1]))
        flattest = float(1 / np.sum(steps[-RECENT_PAIRS:] ** 2, axis=1).max())
        span = np.linalg.qr(np.vstack([steps, changes]).T)[0]
        values, vectors = np.linalg.eigh(_bfgs_matrix(steps @ span, changes @ span, rest))
        values = np.maximum(values, ROUNDOFF * max(values[-1], rest))
        return Hessian(best, span @ vectors, values, rest, flattest)

    def _misfit(self, preconditioner: Preconditioner) -> float:
        """The mean of log(|R s| |R^-T y|). As s' y = 1, it is 0 if R' R fits B up to a factor."""
        steps = np.linalg.norm(preconditioner.steps(self.steps), axis=1)
        changes = np.linalg.norm(preconditioner.gradients(self.changes), axis=1)
        return float(np.log(steps * changes).mean())


def _bfgs_matrix(steps: Array, changes: Array, first: float) -> Array:
    """From B = first I, each pair with s' y = 1 adds y y' and removes (B s)(B s)' / s' B s.

    This is the unrolled BFGS formula (Nocedal and Wright, 2006, section 7.2).
    """
    removed = np.zeros_like(steps)
    for k, step in enumerate(steps):
        pushed = first * step + changes[:k] @ step @ changes[:k] - removed[:k] @ step @ removed[:k]
        if step @ pushed > 0:
            removed[k] = pushed / np.sqrt(step @ pushed)
    return first * np.eye(steps.shape[1]) + changes.T @ changes - removed.T @ removed

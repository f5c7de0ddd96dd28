"""The only caller of the user's loss and gradient: it pays, splits into batches, and retries."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..algorithms.logbook import Logbook
from ..checks import Array
from ..problems.base import Evaluation, Problem
from ..problems.inner_product import Metric
from ..problems.simulator import NotFinite
from .samples import Sample

RETRIES = 2  #: After so many retries in a row with no success, the failures are real.
RETRY_SHIFT = 1e-12  #: A failure that so small a relative change of z removes was an accident.
WITNESS_ROWS = 32  #: So many gradients show a resumed run whether the problem has changed.

Model = Callable[[Array, Array], Array]  #: the loss or the gradient, of z and xi
Shape = tuple[int, ...]  #: of its result for one row


class Undefined(ValueError):
    """The loss has no finite value for some rows at this control."""

    def __init__(self, message: str, z: Array, rows: Array, infinite: bool) -> None:
        super().__init__(message)
        self.z = z
        self.rows = rows
        self.infinite = infinite  # as opposed to NaN

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


@dataclass(frozen=True)
class Solved:
    """One batch, from which gradients come cheaply and a surrogate can learn."""

    xi: Array
    evaluation: Evaluation


class Oracle:
    """Losses without their L1 term, and their partial derivatives, for rows of `sample`."""

    def __init__(self, problem: Problem, logbook: Logbook) -> None:
        self.problem = problem
        self.logbook = logbook
        self.budget = logbook.budget
        self.metric = _metric_of(problem)
        self.skips: bool = getattr(problem, "skips", False)
        self.failures = 0
        self.last_solved: Solved | None = None
        self.witness: tuple[Array, Array, Array] | None = None  # z, some rows, their gradients' sum
        self.sample: Sample

    @property
    def left(self) -> int:
        return self.budget.max_solves - self.budget.solves

    def losses(self, z: Array, rows: Array) -> Array:
        """A failure gives NaN under on_failure="skip", and otherwise raises `Undefined`."""
        self.budget.require(solves=len(rows))
        losses = np.empty(len(rows))
        for part, xi in self.sample.batches(rows, len(z)):
            found = self._call(self.problem.smooth_losses, z, xi, rows[part], ())
            losses[part] = self._retry(self.problem.smooth_losses, z, xi, rows[part], found)
        return losses

    def solve(self, z: Array, rows: Array) -> tuple[Array, Solved | None]:
        """The same, for rows whose gradients will probably be wanted."""
        part, xi = next(self.sample.batches(rows, len(z)))
        if len(xi) < len(rows):
            return self.losses(z, rows), None
        batches: list[Solved] = []

        def evaluate(z: Array, xi: Array) -> Array:
            batches.append(Solved(xi, self.problem.evaluate(z, xi, eager=True)))
            return batches[0].evaluation.losses

        losses = self._call(evaluate, z, xi, rows, ())
        self.last_solved = batches[0] if batches else self.last_solved
        if np.isnan(losses).any():
            return self._retry(self.problem.smooth_losses, z, xi, rows, losses), None
        return losses, batches[0]

    def gradients(
        self, z: Array, rows: Array, wanted: Array, solved: Solved | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """For rows[wanted], in batches. A gradient that fails is replaced by its batch's mean."""
        rows = rows[wanted]
        self.budget.require(solves=len(rows))

        def gradients_of(z: Array, xi: Array) -> Array:
            if solved:
                return solved.evaluation.gradients(wanted)
            return self.problem.smooth_gradients(z, xi)

        for part, xi in self.sample.batches(rows, len(z)):
            found = self._call(gradients_of, z, xi, rows[part], z.shape)
            found = self._retry(self.problem.smooth_gradients, z, xi, rows[part], found)
            failed = _failed(found)
            if failed.all():
                raise Undefined("gradient failed on all the worst samples", z, rows[part], False)
            if failed.any():
                found = np.where(failed[:, None], found[~failed].mean(axis=0), found)
            self.witness = z, rows[part][:WITNESS_ROWS], found[:WITNESS_ROWS].sum(axis=0)
            yield part, found @ self.metric.matrix if self.metric else found

    def require_finite(self, z: Array, rows: Array, losses: Array) -> None:
        """For rows that gave a loss at another control, and so cannot just be left out."""
        failed = rows[np.isnan(losses)]
        if len(failed):
            message = f"loss fails for {len(failed):,} samples at some controls, but not at others"
            raise Undefined(message, z, failed, False)

    def _call(self, function: Model, z: Array, xi: Array, rows: Array, shape: Shape) -> Array:
        self.budget.spend(solves=len(xi))
        self.logbook.show_progress()
        try:
            results = function(z, xi)
        except NotFinite as error:
            if not self.skips:
                raise Undefined(str(error), z, rows[error.failed], error.infinite) from None
            results = np.full((len(xi), *shape), np.nan)
        self.failures += int(_failed(results).sum())
        return results

    def _retry(self, function: Model, z: Array, xi: Array, rows: Array, results: Array) -> Array:
        """Try the failed rows again, at a control that differs from z only in its last digits."""
        fruitless = 0
        while fruitless < RETRIES and _failed(results).any():
            failed = _failed(results)
            z = z * (1 - RETRY_SHIFT)
            results = results.copy()
            results[failed] = self._call(function, z, xi[failed], rows[failed], results.shape[1:])
            fruitless = fruitless + 1 if _failed(results[failed]).all() else 0
        return results


def _failed(results: Array) -> Array:
    return np.isnan(results if results.ndim == 1 else results[:, 0])


def _metric_of(problem: Problem) -> Metric | None:
    """A subclass may define its inner product by overriding `inner` alone."""
    if problem.metric or type(problem).inner is Problem.inner:
        return problem.metric
    identity = np.eye(len(problem.z0))
    return Metric.checked([problem.inner(identity, row) for row in identity], len(identity))

"""The rows that a stage's steps solve, and the check that they hold the whole sample's tail."""

from dataclasses import replace
from math import ceil

import numpy as np

from ..checks import Array
from .constants import ROUNDOFF
from .inner.effort import effort
from .inner.function import Point
from .objective import Objective
from .oracle import Undefined
from .screen import Losses
from .search import Candidate, Note, Search


class WorkingSet:
    """It only grows. Every control that it checks replaces `search.best` if it is better."""

    def __init__(self, search: Search, rows: Array, eps: float) -> None:
        self.search = search
        self.sample = search.oracle.sample
        self.start = search.best
        self.missed = 0.0  # what the other rows added at the latest check
        self.is_stale = False  # rows that had failed have joined the sample, so its weights changed
        self._terms = np.full(len(self.sample), -1)
        self.objective = self._objective_of(rows, eps)

    def add(self, rows: Array) -> None:
        rows = np.union1d(self.objective.rows, rows)
        self.objective = self._objective_of(rows, self.objective.eps)

    def best_point(self) -> Point:
        best = self.search.best
        return self.objective.point(best.z, best.losses.values[self.objective.rows])

    def check(self, point: Point, harmless: float) -> bool:
        """Measure a point on the whole sample. If too much was missed, grow and return False."""
        search, best = self.search, self.search.best
        try:
            found = best if point.z is best.z else self._on_whole_sample(point, harmless)
        except Undefined as error:
            self.add(error.rows)
            return False
        if found.losses.failed.sum() < best.losses.failed.sum():
            search.notes.add(Note.FAILURES_DEPEND_ON_Z)
            search.best = found
            self.is_stale = True
            return False

        if found.value <= best.value:
            search.best = found
        self.missed = max(found.value - point.value, 0.0)
        if self.missed <= max(harmless, ROUNDOFF * abs(found.value)) or found.losses.unchecked:
            return True
        self.add(search.screen.worst_rows(found.losses))
        return False

    def _on_whole_sample(self, point: Point, harmless: float) -> Candidate:
        search, start = self.search, self.start.losses
        losses = Losses.unknown(point.z, len(self.sample))
        losses = losses.with_rows(self.objective.rows, point.losses)
        with np.errstate(all="ignore"):
            losses = search.screen.solve(losses, np.flatnonzero(start.failed))
            losses = search.screen.check(losses, harmless)
        worked = np.flatnonzero(start.solved & ~start.failed)
        search.oracle.require_finite(point.z, worked, losses.values[worked])
        return search.candidate(losses)

    def _objective_of(self, rows: Array, eps: float) -> Objective:
        """The steps go on from the best control, so its losses must be known on all the rows."""
        search = self.search
        losses = search.screen.solve(search.best.losses, rows)
        search.best = replace(search.best, losses=losses)
        rows = rows[~losses.failed[rows]]
        self._assign_terms(rows[self._terms[rows] < 0], losses)
        return Objective(
            oracle=search.oracle,
            measure=search.measure,
            rows=rows,
            weights=losses.weights(self.sample)[rows],
            terms=self._terms[rows],
            eps=eps,
            reserve=search.screen.check_cost(len(self.sample), len(rows)),
        )

    def _assign_terms(self, rows: Array, losses: Losses) -> None:
        """New rows with neighbouring losses share a term, if there are too many for one each."""
        most = effort(len(losses.z)).terms
        per_term = ceil((len(rows) + np.count_nonzero(self._terms >= 0)) / most)
        order = np.argsort(-losses.values[rows], kind="stable")
        self._terms[rows[order]] = self._terms.max() + 1 + np.arange(len(rows)) // per_term

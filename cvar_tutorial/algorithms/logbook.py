"""The bookkeeping of a run, for the paper's algorithms and for `solve` alike."""

import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from ..problems.budget import Budget, Stop

T = TypeVar("T")


class Logbook:
    """Keeps the history and its costs, shows progress, and makes a result of any ending."""

    def __init__(self, budget: Budget, progress: bool) -> None:
        self.budget = budget
        self.progress = progress
        self.rows: list[dict[str, Any]] = []
        self._start = time.perf_counter()
        self._bar: tqdm | None = None

    def continue_from(self, history: Any) -> None:
        """Keep an earlier run's rows. Its costs go on, and the budget is added to them."""
        columns = vars(history)
        self.rows = [{name: columns[name][i] for name in columns} for i in range(len(history))]
        self.budget.evaluations = int(history.evaluations[-1])
        self.budget.solves = int(history.solves[-1])
        self.budget.max_solves += self.budget.solves
        self._start -= history.seconds[-1]

    def add(self, **columns: Any) -> None:
        """One row of the history. The cumulative costs are added to it."""
        columns["evaluations"] = self.budget.evaluations
        columns["solves"] = self.budget.solves
        columns["seconds"] = time.perf_counter() - self._start
        self.rows.append(columns)
        self.show_progress()

    def history(self, kind: Any) -> Any:
        """The rows as a dataclass with one array for each column."""
        names = [field.name for field in fields(kind)]
        return kind(**{name: np.array([row[name] for row in self.rows]) for name in names})

    def show_progress(self) -> None:
        if self._bar is not None:
            self._bar.update(self.budget.solves - self._bar.n)

    def run(self, work: Callable[[], str], finish: Callable[[str, str], T], attribute: str) -> T:
        """Call `work`, which returns a status or raises `Stop`, and then finish(status, message).

        Ctrl-C ends the run too. Any other exception passes, with the result as its `attribute`.
        """
        limits = dict(initial=self.budget.solves, total=self.budget.max_solves)
        try:
            with tqdm(unit=" solves", disable=not self.progress, **limits) as self._bar:
                status, message = work(), ""
        except Stop as stop:
            status, message = stop.status, str(stop)
        except KeyboardInterrupt:
            status, message = "interrupted", f"Interrupted after {len(self.rows)} iterations."
        except Exception as error:
            setattr(error, attribute, finish("failed", str(error)))
            raise
        return finish(status, message)

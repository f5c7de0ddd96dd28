"""Runs that come with the package, so that an explorer which optimises can answer at once.

`tools/store_runs.py` writes them, and a test repeats the start of some.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...checks import Array
from ...study.store import write_archive
from .loading import RESULTS

Curves = dict[str, Array]  #: columns of one run, with a row for each iteration


@dataclass
class Stored:
    """`run(*settings, budget)`, looked up for the settings in `grid` and computed for others."""

    run: Callable[..., Curves]
    grid: Sequence[Sequence[Any]]
    budget: int

    @property
    def path(self) -> Path:
        return RESULTS / "explorers" / f"{self.run.__name__}.npz"

    @property
    def settings(self) -> list[tuple[Any, ...]]:
        return list(product(*self.grid))

    @cached_property
    def table(self) -> dict[tuple[Any, ...], Curves]:
        with np.load(self.path) as archive:
            columns = dict(archive)
        settings = json.loads(str(columns.pop("settings")))
        ends = columns.pop("ends")  # the runs are stored one after another
        split = {name: np.split(rows.astype(float), ends[:-1]) for name, rows in columns.items()}
        return {tuple(s): {name: split[name][i] for name in split} for i, s in enumerate(settings)}

    def __call__(self, *settings: Any) -> Curves:
        if settings in self.table:
            return self.table[settings]
        return self.run(*settings, self.budget)

    def origin(self, *settings: Any) -> str:
        """For a title: "stored" if runs whose settings begin like this are, and "new" if not."""
        held = all(value in axis for value, axis in zip(settings, self.grid, strict=False))
        return "stored" if held else "new"

    def write(self, runs: Sequence[Curves]) -> None:
        """Save one run for each of `settings`."""
        ends = np.cumsum([len(next(iter(run.values()))) for run in runs])
        columns = {k: np.concatenate([run[k] for run in runs]).astype("f4") for k in runs[0]}
        write_archive(self.path, settings=json.dumps(self.settings), ends=ends, **columns)


def stored(*grid: Sequence[Any], budget: int) -> Callable[[Callable[..., Curves]], Stored]:
    """A decorator that turns a function which makes one run into a `Stored`."""
    return lambda run: Stored(run, grid, budget)

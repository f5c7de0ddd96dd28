"""What a result holds so that `resume=` can go on from it. It is plain data, with a version."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from .constants import GROWTH, RANK_TOLERANCE, SMALLER_GROWTH
from .growth import first_sample, next_sample, sample_of_size
from .measure import RiskMeasure
from .samples import Sample
from .screen import Losses
from .search import Search

RESUME_AUDIT = 64  #: So many tail rows, and other rows, show whether stored losses still hold.
VERSION = 3  #: of this form. Version 2 lacks the last fields; for version 1, see migration.py


@dataclass(frozen=True)
class State:
    """A result stores its fields as a dictionary of numbers and arrays, and never a table."""

    version: int
    beta: float
    mean_weight: float
    eps: float  #: 0 for CVaR itself
    seed: int
    size: int  #: of the sample, which the seed reproduces; 0 before the first
    whole_table: bool
    drop: float = 0.0  #: what was gained on that sample
    aim: float = np.inf
    losses: Array | None = None  #: of its rows; -inf for those that were not solved
    steps: Array | None = None  #: these three are the fields of Curvature
    changes: Array | None = None
    squares: Array | None = None
    basis: Array | None = None  #: of the ROM, if the result comes from one

    @classmethod
    def read(cls, stored: dict[str, Any], measure: RiskMeasure) -> "State":
        if stored["version"] > VERSION:
            raise ValueError("resume was made by a later release. To start from its z, set z0")
        state = cls(**stored)
        for name in ("beta", "mean_weight", "eps"):
            if getattr(state, name) != getattr(measure, name):
                value = (state.eps or None) if name == "eps" else getattr(state, name)
                raise ValueError(f"resume was made with {name}={value}")
        return state


def save(search: Search, basis: Array | None) -> State:
    best, measure, curvature = search.best, search.measure, search.curvature
    exact = best.sample is not None and best.sample.exact
    fell = search.starts[-1].value - best.value if search.starts else 0.0
    return State(
        version=VERSION,
        beta=measure.beta,
        mean_weight=measure.mean_weight,
        eps=measure.eps,
        seed=search.source.seed,
        size=best.sample.size if best.sample else 0,
        whole_table=exact,
        drop=float(search.earlier_drop + max(fell, 0.0)),
        aim=float(search.aim),
        losses=None if exact else np.where(best.losses.solved, best.losses.values, -np.inf),
        steps=curvature.steps,
        changes=curvature.changes,
        squares=curvature.squares,
        basis=basis,
    )


def restore(search: Search, state: State) -> Sample:
    """The sample to go on with. The problem may have changed, so stored losses are tested."""
    if state.steps is not None and state.changes is not None and state.squares is not None:
        search.curvature.steps = state.steps
        search.curvature.changes = state.changes
        search.curvature.squares = state.squares
    search.aim = state.aim
    search.earlier_drop = state.drop
    if state.whole_table and search.source.table:
        return search.source.whole_table()
    if state.size == 0:
        return first_sample(search)

    sample = search.oracle.sample = sample_of_size(search, state.size)
    is_cheap = GROWTH * len(sample) <= search.oracle.left
    if is_cheap or sample.exact or not _losses_still_hold(search, state):
        return sample
    assert state.losses is not None
    search.best = search.candidate(Losses(search.best.z, state.losses, ~np.isneginf(state.losses)))
    return next_sample(search, least_factor=min(SMALLER_GROWTH))  # even if the stage is cut short


def _losses_still_hold(search: Search, state: State) -> bool:
    """Solve the worst rows again, and some others."""
    if (
        state.basis is not None
        or state.losses is None
        or len(state.losses) != len(search.oracle.sample)
    ):
        return False
    known = np.flatnonzero(np.isfinite(state.losses))
    worst = known[np.argsort(state.losses[known])[-RESUME_AUDIT:]]
    rows = np.union1d(worst, known[:RESUME_AUDIT])
    stored = state.losses[rows]
    changes = search.oracle.losses(search.best.z, rows) - stored
    return bool(np.abs(changes).max() <= RANK_TOLERANCE * np.abs(stored).max())

"""What a result holds so that `resume=` can go on from it. It is plain data, with a version."""

import math
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

import joblib
import numpy as np

from ..checks import Array
from ..problems.curvature import TOO_FAR
from .constants import GROWTH, RANK_TOLERANCE, SMALLER_GROWTH
from .growth import first_sample, next_sample, sample_of_size
from .measure import RiskMeasure
from .samples import Sample
from .screen import Losses
from .search import Search
from .termination import Verdict

RESUME_AUDIT = 64  #: So many tail rows, and other rows, show whether stored losses still hold.
VERDICT_AUDIT = 16  #: Before a stored verdict is repeated, one row in so many is solved again.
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
    claim: dict[str, Any] | None = None  #: of convergence, with what is needed to test it again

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
        claim=_claim(search),
    )


def restore(search: Search, state: State) -> Sample:
    """The sample to go on with. The problem may have changed, so stored losses are tested."""
    if state.steps is not None and state.changes is not None and state.squares is not None:
        search.curvature.steps = state.steps
        search.curvature.changes = state.changes
        search.curvature.squares = state.squares
    search.aim = state.aim
    search.earlier_drop = state.drop
    if state.size == 0:
        return first_sample(search)
    is_table = state.whole_table and search.source.table
    sample = search.source.whole_table() if is_table else sample_of_size(search, state.size)
    search.oracle.sample = sample
    if state.claim and _claim_still_holds(search, state, state.claim):
        search.verdict = Verdict(*state.claim["verdict"])
        return sample
    is_cheap = GROWTH * len(sample) <= search.oracle.left
    if is_cheap or sample.exact or not _reuse_losses(search, state, RESUME_AUDIT):
        return sample
    return next_sample(search, least_factor=min(SMALLER_GROWTH))  # even if the stage is cut short


def _claim(search: Search) -> dict[str, Any] | None:
    """None if the feasible set is known only from trials, since it cannot then be compared."""
    witness = search.oracle.witness
    if search.verdict.status != "converged" or not witness or len(search.feasible.half_spaces):
        return None
    return dict(
        verdict=astuple(search.verdict),
        value=search.best.value,
        digest=_digest(search),
        witness=witness,
    )


def _digest(search: Search) -> str:
    problem = search.oracle.problem
    data = problem.polyhedron, problem.l1, search.source.table, search.tolerance, search.best.z
    return joblib.hash((type(problem).__name__, len(search.oracle.sample), data))


def _claim_still_holds(search: Search, state: State, claim: dict[str, Any]) -> bool:
    """The data must be the same, and so must some losses and gradients. A table is solved whole."""
    oracle, sample = search.oracle, search.oracle.sample
    if claim["digest"] != _digest(search):
        return False
    z, rows, total = claim["witness"]
    with suppress(*TOO_FAR):
        list(oracle.gradients(z, rows, np.ones(len(rows), dtype=bool)))
    if not (oracle.witness and np.allclose(oracle.witness[2], total, RANK_TOLERANCE, 0)):
        return False
    if not sample.exact:
        return _reuse_losses(search, state, len(sample) // VERDICT_AUDIT)
    search.best = search.measured(search.best, search.measure.tail)
    return math.isclose(search.best.value, claim["value"], rel_tol=RANK_TOLERANCE)


def _reuse_losses(search: Search, state: State, others: int) -> bool:
    """Solve the worst rows again, and some others. If they agree, the stored losses are used."""
    losses = state.losses
    if losses is None or len(losses) != len(search.oracle.sample) or state.basis is not None:
        return False
    known = np.flatnonzero(np.isfinite(losses))
    rows = np.union1d(known[np.argsort(losses[known])[-RESUME_AUDIT:]], known[:others])
    changes = search.oracle.losses(search.best.z, rows) - losses[rows]
    if not np.abs(changes).max() <= RANK_TOLERANCE * np.abs(losses[rows]).max():
        return False
    search.best = search.candidate(Losses(search.best.z, losses, ~np.isneginf(losses)))
    return True

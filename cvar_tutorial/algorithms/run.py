"""The record of a run: its history, and why it ended."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Array

PAPER_EPS = 1e-4  #: the paper's smoothing width


@dataclass(frozen=True, eq=False)
class History:
    """One row per finished iteration k. The last three columns are cumulative."""

    z: Array  #: the control after the step, z_{k+1}
    threshold: Array  #: t_k
    sample_size: NDArray[np.int64]  #: M_k
    variance: Array  #: of one gradient sample, as it enters the norm test
    weight: Array  #: w_k, the share of draws from rho that were accepted
    basis_size: NDArray[np.int64]  #: of the reduced-order model; 0 without one
    evaluations: NDArray[np.int64]  #: draws judged by a surrogate or a classifier
    solves: NDArray[np.int64]  #: one per state, per adjoint with g' > 0, per greedy snapshot
    seconds: Array

    def __len__(self) -> int:
        return len(self.solves)


@dataclass(frozen=True, eq=False)
class Settings:
    """What the last iteration of a run used, and the solves that choosing and testing it took."""

    step: float
    eps: float
    preconditioned: bool
    solves: int
    tol: float | None


@dataclass(frozen=True, eq=False)
class Run:
    """The last control and threshold, why the run ended, and how it got there.

    `status` is "converged" when `tol` was met, and "budget" or "evaluations" when that limit was
    reached. Otherwise it is "unsuitable" (an assumption of the recipe fails), "diverged", "stalled"
    (nothing was accepted), "interrupted" or "failed". `message` says it in a sentence.

    The `z` of a converged run is a weighted mean of its last controls. Otherwise it is the last
    one, but the recipe leaves out a long last step that no batch has tested. A run that was read
    from a study's folder has None for the fields after `failures`.
    """

    z: Array = field(repr=False)
    threshold: float
    status: str
    message: str
    history: History = field(repr=False)
    failures: int = field(default=0, repr=False)  #: evaluations left out under on_failure="skip"
    settings: Settings | None = field(default=None, repr=False)
    cvars: Array | None = field(default=None, repr=False)  #: each batch's estimate of the CVaR
    gaps: Array | None = field(default=None, repr=False)  #: the estimated gaps; NaN where unknown
    total_solves: int | None = field(default=None, repr=False)  #: with those after the last step

    @property
    def solves(self) -> int:
        """All full solves of the run."""
        return self.total_solves or int(self.history.solves.max(initial=0))

    def plot(self, ax: Any = None) -> Any:
        """The CVaR with its estimated gap, and the sample size, against the solves.

        `ax` is a matplotlib Axes for the first, or a pair for both. Returns the figure.
        """
        from .plot import progress

        return progress(self, ax)


def left_out(failures: int) -> str:
    """The end of a result's message."""
    if not failures:
        return ""
    return (
        f" {failures:,} evaluations failed and were left out. "
        "If those samples are the bad ones, the risk is understated."
    )

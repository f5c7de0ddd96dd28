"""The record of a run: its history, and why it ended."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..checks import Array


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
class Run:
    """The last control and threshold, why the run ended, and how it got there.

    `status` is "budget" or "evaluations" when that limit was reached, and otherwise "diverged",
    "stalled" (nothing was accepted), "interrupted" or "failed". `message` says it in a sentence.
    """

    z: Array = field(repr=False)
    threshold: float
    status: str
    message: str
    history: History = field(repr=False)
    failures: int = field(default=0, repr=False)  #: evaluations left out under on_failure="skip"


def left_out(failures: int) -> str:
    """The end of a result's message."""
    if not failures:
        return ""
    return (
        f" {failures:,} evaluations failed and were left out. "
        "If those samples are the bad ones, the risk is understated."
    )

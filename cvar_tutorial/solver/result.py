"""What `solve` returns."""

from dataclasses import dataclass, field
from typing import Any

from ..checks import Array
from .migration import state_of_release_1_1


@dataclass(frozen=True, eq=False)
class Progress:
    """One row for each verdict on the way. The last three columns are cumulative."""

    z: Array
    objective: Array
    interval: Array  #: (low, high) in each row
    gap: Array
    threshold: Array
    sample_size: Array  #: N, the draws that the objective was measured on
    working_size: Array  #: those of them that a step had to solve
    eps: Array
    evaluations: Array
    solves: Array
    seconds: Array

    def __len__(self) -> int:
        return len(self.solves)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best control found, and how far to trust it. Print it for the verdict in words.

    `status` is "converged", "budget", "memory", "stalled", "unbounded", "interrupted", "stopped"
    (by the callback), "failed" (on an exception) or, inside a callback, "running".
    """

    z: Array
    objective: float  #: CVaR at z, or the mixture or smoothed CVaR that was asked for
    interval: tuple[float, float]  #: holds the true objective at z, 95 times in 100
    gap: float  #: an estimate, not a bound, of how far that is above the least possible
    tolerance: float  #: the gap that was asked for, tol |objective| + atol
    threshold: float  #: VaR at z
    status: str
    message: str
    failures: int  #: evaluations left out under on_failure="skip"
    history: Progress
    _summary: str = field(repr=False)
    _state: dict[str, Any] = field(repr=False)  #: the fields of state.State

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if not isinstance(stored["_state"], dict):
            stored["_state"] = state_of_release_1_1(stored["_state"])
        vars(self).update(stored)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def beta(self) -> float:
        return float(self._state["beta"])

    @property
    def solves(self) -> int:
        """The full solves, with those of a run that was resumed."""
        return int(self.history.solves[-1])

    def __repr__(self) -> str:
        return f"{self.message}\n{self._summary}"

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure of the objective, its interval and the gap, against solves.

        One `ax` of your own gets the objective. With a pair of them, the second gets the gap.
        """
        from .plot import progress  # keeps matplotlib out of `import`

        return progress(self, ax)

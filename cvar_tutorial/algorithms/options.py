"""The checked options of a run."""

from dataclasses import dataclass

from ..checks import Array


@dataclass(frozen=True)
class Options:
    """With no `step` the recipe runs, and it also chooses `eps` if that is None."""

    tol: float | None = None
    step: float | None = None
    eps: float | None = None
    theta: float = 0.5
    size: int = 10  #: M_0
    max_growth: float = 2.0
    start: Array | None = None  #: in place of the problem's z0

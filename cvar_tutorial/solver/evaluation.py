"""`evaluate`: the risk of a control that you already have."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from .. import checks
from ..algorithms.logbook import Logbook
from ..algorithms.run import left_out
from ..problems.base import Problem, checked
from ..problems.budget import Stop
from .constants import FAILED_SHARE, MOST_DRAWS, REPLICATES
from .driver import checked_budget
from .estimate import distrust, least_trusted_size
from .measure import RiskMeasure
from .oracle import Oracle
from .reduced import BasisIsFull, reduction
from .screen import Losses
from .search import Candidate, Search
from .termination import Tolerance
from .wording import cost_line, objective_line


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The risk of one control. Print it to read it in words."""

    objective: float  #: CVaR, or the mixture or smoothed CVaR that was asked for
    interval: tuple[float, float]  #: holds the true objective, 95 times in 100
    threshold: float  #: VaR
    sample_size: int
    solves: int
    failures: int  #: evaluations left out under on_failure="skip"
    message: str  #: any reason for caution; empty if there is none
    _summary: str = field(repr=False)

    def __repr__(self) -> str:
        return f"{self._summary}\n{self.message}".strip()


def evaluate(
    problem: Problem,
    z: ArrayLike,
    beta: float,
    seed: int = 0,
    *,
    tol: float = 0.01,
    atol: float = 0.0,
    budget: int | None = None,
    eps: float | None = None,
    mean_weight: float = 0.0,
    jobs: int = 1,
    reduced: bool | None = None,
) -> Report:
    """The CVaR of a problem's loss at the control z, with a 95% interval, and its VaR.

    It needs no gradient, and z need not be feasible. A table is evaluated exactly. Otherwise the
    sample grows until the interval lies within tol |CVaR| + atol of the estimate, or the budget
    is spent. Its draws are independent of those that `solve` takes from the same seed. The other
    options are those of `solve`.
    """
    problem = checked(problem).for_run(checks.jobs(jobs))
    z = checks.shaped("z", checks.vector("z", z), problem.z0.shape)
    measure = RiskMeasure.checked(beta, mean_weight, eps)
    tolerance = Tolerance(checks.non_negative("tol", tol), checks.non_negative("atol", atol))
    oracle = Oracle(problem, Logbook(checked_budget(budget, problem), progress=False))
    own_seed = 2**64 + checks.integer("seed", seed, 0)  # a fitted z flatters the draws of `solve`
    search = Search(oracle, measure, tolerance, own_seed, z)
    if reduced is None and (search.source.table or not (tol or atol)):
        reduced = False  # a table is promised to be exact, and tol=0 to use the budget
    rom = reduction(search, reduced, optimises=False)

    found = Candidate(Losses.unknown(z, 0))
    if rom:
        with suppress(BasisIsFull):
            rom.begin(z)
            found, caution = _measure(rom.search, rom.measured, found)
    if found.sample is None:
        found, caution = _measure(search, search.measured, found)
    assert found.sample is not None
    interval = found.estimate.interval()
    message = (caution + left_out(oracle.failures)).strip()
    if caution or found.failed_share() > FAILED_SHARE * measure.tail:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    lines = [
        objective_line(found, measure, interval),
        f"VaR: {found.estimate.threshold:.6g}",
        cost_line(found, oracle.budget.solves),
    ]
    return Report(
        objective=found.value,
        interval=interval,
        threshold=found.estimate.threshold,
        sample_size=found.sample.size,
        solves=oracle.budget.solves,
        failures=oracle.failures,
        message=message,
        _summary="\n".join(lines),
    )


def _measure(
    search: Search, measured: Callable[[Candidate, float], Candidate], found: Candidate
) -> tuple[Candidate, str]:
    """On ever larger samples. Returns the last measurement, and why it is not good enough."""
    oracle, source, measure = search.oracle, search.source, search.measure
    is_exact = source.table is not None and len(source.table.rows) <= oracle.left
    size = 2 ** (least_trusted_size(measure) - 1).bit_length()
    size = min(size, 2 ** (oracle.left.bit_length() - 1), MOST_DRAWS)
    caution = ""
    while size <= MOST_DRAWS:
        oracle.sample = source.whole_table() if is_exact else source.sample(max(size, REPLICATES))
        try:
            found = measured(found, measure.tail)
        except Stop:
            if found.sample is None:
                raise ValueError(f"budget={oracle.budget.max_solves} is too small") from None
            break
        asked = search.tolerance.asked(found.value)
        caution = distrust(found.estimate, oracle.sample, measure, asked)
        if is_exact or (not caution and found.estimate.interval()[1] - found.value <= asked):
            return found, ""
        size *= 2
    if not caution and (search.tolerance.relative or search.tolerance.absolute):
        caution = "The interval is wider than was asked for: the budget or the memory ran out."
    return found, caution

"""`solve`: its options, its outer loop, and the record of a run."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..algorithms.logbook import Logbook
from ..problems.base import Problem, checked
from ..problems.budget import Budget
from ..problems.inputs import Table
from .challenge import challenge
from .constants import FAILED_SHARE
from .growth import first_sample, next_sample, sample_of_size
from .measure import RiskMeasure
from .oracle import Oracle
from .reduced import BasisIsFull, Reduction, reduction
from .result import Progress, Result
from .samples import Sample
from .search import Note, Search
from .stage import Stage, next_aim
from .state import State, restore, save
from .termination import Tolerance, judge, needs_challenge
from .wording import explain, rom_line, summarise

DEFAULT_BUDGET = 10**6  #: This takes about a second if the loss is a numpy formula.
BUDGET_PER_ROW = 200  #: A large table gets this many passes, far more than it usually needs.

Callback = Callable[[Result], Any]


def outer_loop(search: Search, sample: Sample) -> Iterator[Stage]:
    """Retrospective approximation. Yields each stage when it has been judged."""
    while True:
        search.move_to(sample)  # measure the best control on the whole sample
        stage = Stage(search)  # choose the working set and the smoothing
        found = stage.minimise()  # take BFGS steps, and check them on the whole sample
        if needs_challenge(found):
            found = challenge(stage)  # try steps that do not rely on the learned curvature
        search.verdict = judge(found)
        yield stage
        if search.verdict.status != "running":
            return
        search.aim = next_aim(found)
        sample = next_sample(search)  # the same draws, and three times as many new ones


def reduced_loop(rom: Reduction, sample: Sample) -> Iterator[Stage]:
    """The outer loop on the projected problem, begun again whenever the ROM is too rough."""
    while True:
        for stage in outer_loop(rom.search, sample):  # it makes no full solve
            error = rom.certify(stage.noise)  # bound the ROM's error at the stage's control
            yield stage
            if error.gap > rom.allowed:
                break
        if error.gap <= rom.allowed or rom.full.verdict.status != "running":
            return
        rom.refine(error)  # solve the draws of the tail with the largest bounds
        sample = stage.sample


def solve(
    problem: Problem,
    beta: float,
    *,
    tol: float = 1e-3,
    atol: float = 0.0,
    budget: int | None = None,
    seed: int = 0,
    progress: bool = False,
    eps: float | None = None,
    mean_weight: float = 0.0,
    callback: Callback | None = None,
    resume: Result | None = None,
    jobs: int = 1,
    reduced: bool | None = None,
    z0: ArrayLike | None = None,
) -> Result:
    """Minimise the CVaR of a problem's loss at level beta.

    Parameters
    ----------
    tol, atol
        Stop when the estimated excess over the least CVaR is below tol |CVaR| + atol. With both
        0, spend the budget.
    budget
        The most solves for this call: one per loss, per gradient and per greedy snapshot.
        The default is a million, or 200 for each row of a table if that is more.
    eps
        By default the smoothing is chosen and shrunk for you. A number makes the smoothed CVaR
        (4) with that width the objective.
    mean_weight
        m between 0 and 1 makes the objective m mean + (1 - m) CVaR.
    callback
        Called with the result so far after each stage. It may return True to stop.
    resume
        An earlier result for the same beta, eps and mean_weight. The run goes on from its control
        and its sample. The problem may have changed.
    jobs
        Workers for a CustomProblem's loss and gradient, through joblib; -1 uses all.
    reduced
        For an AffineProblem or a HeatProblem. True optimises on the reduced-order model, and
        makes full solves only to enlarge its basis. By default it is used if it should be quicker.
    z0
        The first control, in place of the problem's own.

    Returns
    -------
    Result
        With a warning if it has not converged, also after Ctrl-C. If a function of the problem
        raises an exception, the result so far is that exception's `result` attribute.
    """
    problem = checked(problem).for_run(checks.jobs(jobs))
    measure = RiskMeasure.checked(beta, mean_weight, eps)
    tolerance = Tolerance(checks.non_negative("tol", tol), checks.non_negative("atol", atol))
    logbook = Logbook(checked_budget(budget, problem), progress)
    seed = checks.integer("seed", seed, 0)
    if callback is not None:
        checks.function("callback", callback)

    oracle = Oracle(problem, logbook)
    z = problem.z0 if z0 is None else checks.shaped("z0", checks.vector("z0", z0), problem.z0.shape)
    state = None
    if resume is not None:
        if z0 is not None:
            raise ValueError("give resume or z0, not both: resume goes on from its own control")
        state = _state_of(resume, problem, measure)
        logbook.continue_from(resume.history)
        oracle.failures = resume.failures
        z = resume.z
        seed = state.seed
    search = Search(oracle, measure, tolerance, seed, z)
    began_in_full = state is not None and state.size > 0 and state.basis is None
    if reduced is None and (began_in_full or not (tol or atol)):
        reduced = False  # tol=0 is promised to use the budget
    rom = reduction(search, reduced, optimises=True)
    result = _Run(search, rom, state, callback).to_the_end()

    spent_as_asked = result.status == "budget" and not (tol or atol) and np.isfinite(result.gap)
    is_normal = result.status in ("converged", "stopped") or spent_as_asked
    much_failed = search.best.failed_share() > FAILED_SHARE * measure.tail
    if not is_normal or much_failed or Note.FAILURES_DEPEND_ON_Z in search.notes:
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    return result


def checked_budget(budget: int | None, problem: Problem) -> Budget:
    if budget is None:
        rows = len(problem.inputs.rows) if isinstance(problem.inputs, Table) else 0
        budget = max(DEFAULT_BUDGET, BUDGET_PER_ROW * rows)
    return Budget(checks.integer("budget", budget, 1))


def _state_of(earlier: Result, problem: Problem, measure: RiskMeasure) -> State:
    if not isinstance(earlier, Result):
        raise ValueError(f"resume must be a result of solve, got {type(earlier).__name__}")
    if earlier.z.shape != problem.z0.shape:
        raise ValueError(
            f"resume is the result of another problem: it has {len(earlier.z)} controls, and this "
            f"one has {len(problem.z0)}"
        )
    return State.read(earlier._state, measure)


class _Run:
    """Follows the outer loop, and makes a result of it however it ends."""

    def __init__(
        self, search: Search, rom: Reduction | None, state: State | None, callback: Callback | None
    ) -> None:
        self.search = search
        self.rom = rom
        self.state = state
        self.callback = callback
        self.logbook = search.oracle.logbook
        self.stage: Stage | None = None  # the latest that was judged

    def to_the_end(self) -> Result:
        return self.logbook.run(self._follow, lambda status, _: self._result(status), "result")

    def _stages(self) -> Iterator[Stage]:
        """On the ROM for as long as that works, and then on the problem itself."""
        search, rom, state = self.search, self.rom, self.state
        if rom:
            with suppress(BasisIsFull):
                rom.begin(search.best.z, state.basis if state else None)
                yield from reduced_loop(rom, self._first_sample(rom.search))
        reached = search.best.sample
        sample = sample_of_size(search, reached.size) if reached else self._first_sample(search)
        if search.verdict.status == "running":
            yield from outer_loop(search, sample)

    def _first_sample(self, search: Search) -> Sample:
        return restore(search, self.state) if self.state else first_sample(search)

    def _follow(self) -> str:
        search = self.search
        for stage in self._stages():
            self.stage = stage
            self._record()
            if self._callback_stops() and search.verdict.status == "running":
                return "stopped"
        return search.verdict.status

    def _callback_stops(self) -> bool:
        if self.callback is None:
            return False
        try:
            answer = self.callback(self._result("running"))
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    def _interval(self) -> tuple[float, float]:
        best, verdict = self.search.best, self.search.verdict
        if best.sample is None:
            return -np.inf, np.inf
        return best.estimate.interval(0.0 if best.sample.exact else verdict.optimism)

    def _record(self) -> None:
        search, rows, budget = self.search, self.logbook.rows, self.logbook.budget
        costs = budget.solves, budget.evaluations
        if rows and (rows[-1]["solves"], rows[-1]["evaluations"]) == costs:
            rows.pop()
        self.logbook.add(
            z=search.best.z.copy(),
            objective=search.best.value,
            interval=self._interval(),
            gap=search.verdict.gap,
            threshold=search.best.estimate.threshold,
            sample_size=search.best.sample.size if search.best.sample else 0,
            working_size=len(self.stage.objective.rows) if self.stage else 0,
            eps=self.stage.objective.eps if self.stage else search.measure.eps,
        )

    def _result(self, status: str) -> Result:
        search, best, rows = self.search, self.search.best, self.logbook.rows
        if not rows or rows[-1]["solves"] < self.logbook.budget.solves:
            self._record()
        interval = self._interval()
        gap = search.verdict.gap
        failures = search.oracle.failures
        rom = self.rom if self.rom and self.rom.holds_result() else None
        basis = rom.problem.rom.basis if rom else None
        state = self.state if self.state and best.sample is None else save(search, basis)
        return Result(
            z=best.z.copy(),
            objective=best.value,
            interval=interval,
            gap=gap,
            tolerance=search.tolerance.asked(best.value),
            threshold=best.estimate.threshold,
            status=status,
            message=explain(status, search, failures),
            failures=failures,
            history=self.logbook.history(Progress),
            _summary=summarise(search, interval, gap, rom_line(self.rom)),
            _state=dict(vars(state)),
        )

"""`solve`: the least CVaR with nothing to tune, and a verdict on the answer. See chapter 12.

`stages` is the outer loop, over a sample (`draws`) that grows. A stage picks the draws that can
matter (`sieve`) and minimises their `objective` by `descent` on a model of its `curvature`, or by
cutting planes at `kinks`. It ends with a `verdict`, which `wording` puts into the `result`.
"""

import time
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import fields
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import checks
from ..problems.base import Problem, checked
from ..problems.budget import Budget, Stop
from ..problems.inner_product import Metric
from ..problems.inputs import Table
from .draws import Draws
from .objective import Work
from .result import Progress, Result
from .stages import Stages
from .verdict import Verdict
from .wording import explain, summarise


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
    callback: Callable[[Result], Any] | None = None,
    resume: Result | None = None,
    jobs: int = 1,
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
        An earlier result for the same objective. Its sample and all it had learned are kept.
    jobs
        Workers for a CustomProblem's loss and gradient, through joblib; -1 uses all.

    Returns
    -------
    Result
        With a warning if it has not converged, also after Ctrl-C. If a function of the problem
        raises an exception, the result so far is that exception's `result` attribute.
    """
    problem = checked(problem).for_run(checks.jobs(jobs))
    objective = checks.level(beta), checks.number("mean_weight", mean_weight), eps
    if not 0 <= mean_weight <= 1:
        raise ValueError(f"mean_weight must lie between 0 and 1, got {mean_weight!r}")
    if eps is not None:
        checks.positive("eps", eps)
    if callback is not None:
        checks.function("callback", callback)
    tolerances = checks.non_negative("tol", tol), checks.non_negative("atol", atol)
    table = problem.inputs if isinstance(problem.inputs, Table) else None
    if budget is None:
        budget = max(10**6, 200 * len(table.rows) if table else 0)
    budget, seed = checks.integer("budget", budget, 1), checks.integer("seed", seed, 0)
    if table and budget < 3 * len(table.rows):  # too little to go through it, so sample it
        table = None

    with tqdm(total=budget, unit=" solves", disable=not progress) as bar:
        work = Work(problem, Draws(problem, seed, table), Budget(budget), bar, _metric(problem))
        stages = Stages(work, *objective)
        rows = [] if resume is None else _resume(stages, resume)
        stages.tol, stages.atol = tolerances
        result = _drive(stages, rows, callback, resume.failures if resume else 0)
    as_asked = result.status == "budget" and not any(tolerances) and np.isfinite(result.gap)
    much_failed = stages.weights_lost() > (1 - beta) / 4
    if much_failed or not (result.status in ("converged", "stopped") or as_asked):
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    return result


def _drive(stages: Stages, rows: list[tuple[Any, ...]], callback: Any, failures: int) -> Result:
    """Run the stages and keep their history, however they end."""
    work, start = stages.work, time.perf_counter() - (rows[-1][-1] if rows else 0)

    def result(status: str) -> Result:
        best, spent = stages.best, work.budget
        answer = best.z.copy(), best.value, best.interval, best.gap
        cost = spent.evaluations, spent.solves, time.perf_counter() - start
        if not rows or rows[-1][-2] < spent.solves:
            rows.append((*answer, best.threshold, best.size, len(stages.rows), stages.eps, *cost))
        history = Progress(*(np.array([r[i] for r in rows]) for i in range(len(fields(Progress)))))
        failed = failures + work.problem.failures
        message, state = explain(status, stages, failed), (_saved(stages), list(rows))
        asked = stages.tol * abs(best.value) + stages.atol
        words = summarise(stages)
        return Result(
            *answer, asked, best.threshold, status, message, failed, history, words, state
        )

    try:
        for _ in stages.run():
            so_far = result("running")
            stop = callback(so_far) if callback else None
            if stop is True or stop is np.True_:
                break
    except Stop as end:
        return result(end.status)
    except StopIteration:
        pass
    except KeyboardInterrupt:
        return result("interrupted")
    except Exception as error:
        error.result = result("failed")  # type: ignore[attr-defined]
        raise
    return result("stopped")


def _saved(stages: Stages) -> dict[str, Any]:
    """A copy that later stages do not change, free of the problem so that it can be pickled."""
    state = {name: part for name, part in vars(stages).items() if name not in ("work", "sieve")}
    return state | {"model": copy(stages.model), "draws": copy(stages.work.draws)}


def _resume(stages: Stages, earlier: Result) -> list[tuple[Any, ...]]:
    """Put the earlier run's state into fresh `stages`, and return the rows of its history."""
    if not isinstance(earlier, Result):
        raise ValueError(f"resume must be a result of solve, got {type(earlier).__name__}")
    (state, rows), work = earlier._state, stages.work
    for name in ("beta", "mean_weight", "fixed_eps"):
        if state[name] != getattr(stages, name):
            raise ValueError(f"resume was made with {name.removeprefix('fixed_')}={state[name]}")
    work.budget.evaluations, work.budget.solves = rows[-1][-3:-1]
    work.budget.max_solves += work.budget.solves
    draws, table = copy(state["draws"]), work.problem.inputs
    same = earlier.z.shape == stages.z.shape and draws.dimension == work.draws.dimension
    if same and draws.table:
        same = isinstance(table, Table) and all(
            map(np.array_equal, vars(table).values(), vars(draws.table).values())
        )
    if same and stages.exact and not state["exact"]:  # the table is affordable now
        stages.best = Verdict(earlier.z)
        return list(rows)
    if same:
        vars(stages).update(
            {k: v for k, v in state.items() if k != "draws"}, model=copy(state["model"])
        )
        work.draws, known = draws, np.flatnonzero(np.isfinite(stages.losses))[: min(4, work.left)]
        change = np.abs(work.losses(stages.z, known) - stages.losses[known])
        same = not (change > 1e-3 * np.abs(stages.losses[known]).max(initial=0)).any()
        same &= np.allclose(
            work.problem.project(earlier.z), earlier.z, 1e-5, 1e-5 * np.abs(earlier.z).max()
        )
    if not same:
        raise ValueError("resume is the result of another problem. To start from its z, set z0")
    return list(rows)


def _metric(problem: Problem) -> Metric | None:
    """A subclass may define its inner product by overriding `inner` alone."""
    if problem.metric or type(problem).inner is Problem.inner:
        return problem.metric
    eye = np.eye(len(problem.z0))
    return Metric.checked([problem.inner(eye, row) for row in eye], len(eye))

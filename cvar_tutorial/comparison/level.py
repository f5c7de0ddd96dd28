"""What all the runs at one level share: their tuning, the reference optimum, and a sample there."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..algorithms.recipe import Tuning, tune
from ..algorithms.recipe.preconditioner import Preconditioner
from ..algorithms.sampling import Setup
from ..checks import Array
from ..problems.base import Problem
from ..problems.budget import Budget
from ..problems.inner_product import Metric
from ..solver import solve
from .sample import TailSample, tail_sample

MARGIN = 3  #: a reference this many times more accurate than a run adds 5% to the run's error
REPLICATES = 4  #: with one control, two agree by chance to a third of their error one time in four
GROWTH = 4  #: of their budget, each time that the reference is not accurate enough
LEAST_BUDGET = 4000  #: `solve` needs about this many solves to get past its first samples
ROUNDOFF = 1e-12  #: a smaller error is recorded as this, so that it has a logarithm


@dataclass(frozen=True)
class Reference:
    """The mean of independent results of `solve`, and its standard error."""

    z: Array
    scale: float  #: errors are relative to this length
    error: float
    status: str  #: "budget", or the status of a `solve` that could not use its budget
    rounds: int
    solves: int
    seconds: float

    def errors(self, problem: Problem, controls: Array) -> Array:
        return np.maximum(problem.norm(controls - self.z) / self.scale, ROUNDOFF)

    def resolves(self, error: float) -> bool:
        return MARGIN * self.error <= error

    def is_worth_refining(self, runs: int) -> bool:
        """Once always, and then for as long as it costs at most twice as much as these runs."""
        return self.rounds < 2 or REPLICATES * GROWTH**self.rounds <= 2 * runs


@dataclass(frozen=True)
class Level:
    beta: float
    tuning: dict[str, Any]  #: the fields of a `Tuning`, as plain data
    tuning_seconds: float
    reference: Reference
    sample: TailSample
    sample_solves: int
    sample_seconds: float
    unit_gradient: float  #: the norm of a gradient whose step is as long as z

    @property
    def eps(self) -> float:
        return float(self.tuning["eps"])


def prepare(problem: Problem, beta: float, budget: int, seed: int, screens: bool) -> Level:
    problem = problem.for_run(1)
    started = time.perf_counter()
    tuning = tune(problem, beta, seed)
    tuning_seconds = time.perf_counter() - started
    reference = _reference(problem, beta, tuning, budget, seed, None)

    started = time.perf_counter()
    view = tuning.view(problem)
    setup = Setup(problem, beta, tuning.eps, np.random.default_rng([seed, 3]), Budget())
    sample = tail_sample(setup, view, reference.z, screens)
    return Level(
        beta=beta,
        tuning=_plain(tuning),
        tuning_seconds=tuning_seconds,
        reference=reference,
        sample=sample,
        sample_solves=setup.budget.solves,
        sample_seconds=time.perf_counter() - started,
        unit_gradient=_length(view, reference.z, tuning.start) / tuning.step,
    )


def refine(problem: Problem, level: Level, budget: int, seed: int) -> Level:
    """The level with a more accurate reference."""
    reference = _reference(problem, level.beta, tuning_of(level), budget, seed, level.reference)
    return replace(level, reference=reference)


def tuning_of(level: Level) -> Tuning:
    stored = level.tuning["preconditioner"]
    if stored is None:
        return Tuning(**level.tuning)
    base = Metric(sparse.csc_array(stored["base"], shape=(len(level.reference.z),) * 2))
    preconditioner = Preconditioner(base, stored["floor"], stored["rows"])
    return replace(Tuning(**level.tuning), preconditioner=preconditioner)


def _plain(tuning: Tuning) -> dict[str, Any]:
    fields = {name: getattr(tuning, name) for name in ("start", "step", "eps", "solves")}
    if not (H := tuning.preconditioner):
        return fields | {"preconditioner": None}
    base = sparse.csc_array(H.base.matrix)
    parts = dict(base=(base.data, base.indices, base.indptr), floor=H.floor, rows=H.rows)
    return fields | {"preconditioner": parts}


def _reference(
    problem: Problem, beta: float, tuning: Tuning, budget: int, seed: int, last: Reference | None
) -> Reference:
    """For the runs' own eps, so that the smoothing adds nothing to their errors."""
    rounds, solves, seconds = (last.rounds, last.solves, last.seconds) if last else (0, 0, 0.0)
    budget = max(budget, LEAST_BUDGET) * GROWTH**rounds
    results = []
    for own_seed in np.random.default_rng([seed, 2, rounds]).integers(2**32, size=REPLICATES):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the report judges the reference
            result = solve(
                problem, beta, eps=tuning.eps, tol=0, budget=budget, seed=own_seed, z0=tuning.start
            )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        results.append(result)
    controls = np.array([result.z for result in results])
    z = controls.mean(axis=0)
    scale = _length(problem, z, tuning.start)
    error = np.sqrt(np.mean(problem.norm(controls - z) ** 2) / (REPLICATES - 1)) / scale
    early = [result.status for result in results if result.status != "budget"]
    return Reference(
        z=z,
        scale=scale,
        error=float(error),
        status=early[0] if early else "budget",
        rounds=rounds + 1,
        solves=solves + sum(result.solves for result in results),
        seconds=seconds + float(sum(result.history.seconds[-1] for result in results)),
    )


def _length(problem: Problem, z: Array, start: Array) -> float:
    """The norm of z, or its distance from the start if that is larger, as it is when z is 0."""
    return float(max(problem.norm(z), problem.norm(z - start))) or 1.0

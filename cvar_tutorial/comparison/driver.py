"""`compare`: its options, and the work that its comparison still lacks."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import checks
from ..algorithms.minimize import METHODS, refuse_l1, run_tuned
from ..algorithms.sampling import Setup
from ..checks import Array
from ..problems.base import Problem, checked
from ..problems.budget import Budget
from ..study.plan import BETAS, MAX_RUNS, checked_size, several
from ..study.summary import COLUMNS
from ..study.versions import RELEASE
from ..study.workers import Compute, checked_jobs, one_thread, workers
from .level import Level, prepare, refine, tuning_of
from .result import BASELINE, Comparison, Record, Settings

DEFAULTS = Settings(BETAS, (BASELINE, "importance"), runs=5, budget=10_000, seed=0)
SAME_LOSS = 1e-6  #: a relative difference that round-off, also in a projection, does not reach
NUDGE = 1e-2  #: a relative move from the start at which the loss should still be defined


def compare(
    problem: Problem,
    beta: Any = None,
    *,
    method: Any = None,
    runs: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    resume: Comparison | None = None,
) -> Comparison:
    """Race Algorithm 2, or other methods, against Algorithm 1 on a problem, with nothing to tune.

    At each level all runs have the same start, preconditioner, step and eps. Their errors are
    measured from a reference optimum, which `solve` finds.

    Parameters
    ----------
    beta
        One level or several. The default is (0.5, 0.9, 0.95, 0.99).
    method
        One or several methods of `minimize_cvar`. The default is "importance", Algorithm 2.
        "plain", Algorithm 1, is always run.
    runs, budget, seed
        The runs of each method at each level, the solves of each run, and the seed of them all.
        The defaults are 5, 10,000 and 0.
    jobs, scheduler
        Worker processes on this machine (-1 uses every core), or the address of a Dask scheduler.
        They change no result but the times.
    resume
        An earlier comparison of this problem. Its settings become the defaults, and all its runs
        are kept. Other levels and methods are added to it, and `runs` can be raised.

    Returns
    -------
    Comparison
        After Ctrl-C it holds the finished runs, and there is a warning. If a function of the
        problem raises an exception, the comparison so far is its `comparison` attribute.
    """
    problem = checked(problem)
    if resume is not None and not isinstance(resume, Comparison):
        raise ValueError(f"resume must be a result of compare, got {type(resume).__name__}")
    settings = _settings(resume._settings if resume else DEFAULTS, beta, method, runs, budget, seed)
    if resume:
        settings = _joined(settings, resume._settings)
    jobs = checked_jobs(jobs, scheduler)
    refuse_l1(problem)
    usable = _usable_methods(problem, settings.methods)
    work = _Work(problem, settings, "importance" in usable, checks.flag("progress", progress))
    if resume:
        work.take_over(resume)
    try:
        with workers(jobs, scheduler) as compute:
            work.finish(compute)
    except KeyboardInterrupt:
        message = f"Interrupted after {len(work.records)} runs. To go on, pass this as resume=."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return work.comparison("interrupted")
    except Exception as error:
        error.comparison = work.comparison("failed")  # type: ignore[attr-defined]
        if work.records:
            error.add_note("The exception's .comparison holds the finished runs, for resume=.")
        raise
    return work.comparison("finished")


def _settings(
    usual: Settings, beta: Any, method: Any, runs: Any, budget: Any, seed: Any
) -> Settings:
    betas = usual.betas if beta is None else several("beta", beta)
    methods = usual.methods if method is None else several("method", method)
    betas = sorted({checks.level(each) for each in betas})
    methods = list(dict.fromkeys(checks.choice("method", m, METHODS) for m in (BASELINE, *methods)))
    runs, budget = checked_size(
        usual.runs if runs is None else runs,
        len(betas) * len(methods),
        usual.budget if budget is None else budget,
    )
    seed = checks.integer("seed", usual.seed if seed is None else seed, 0)
    return Settings(tuple(betas), tuple(methods), runs, budget, seed)


def _joined(asked: Settings, earlier: Settings) -> Settings:
    """Resuming only adds, so that it never loses a run."""
    for name in ("budget", "seed"):
        before, now = getattr(earlier, name), getattr(asked, name)
        if before != now:
            raise ValueError(f"resume was made with {name}={before}, not {now}. Leave {name} out")
    return replace(
        asked,
        betas=tuple(sorted({*asked.betas, *earlier.betas})),
        methods=tuple(dict.fromkeys(earlier.methods + asked.methods)),
        runs=max(asked.runs, earlier.runs),
    )


def _usable_methods(problem: Problem, wanted: tuple[str, ...]) -> list[str]:
    """The methods whose sampler accepts the problem. It is an error to want another."""
    refusals = {}
    for method, sampler in METHODS.items():
        try:
            with warnings.catch_warnings(action="ignore"):  # the runs will repeat any warning
                sampler(Setup(problem, 0.5, 1.0, np.random.default_rng(0), Budget()))
        except ValueError as error:
            refusals[method] = str(error).split(". ")[0]
    usable = [method for method in METHODS if method not in refusals]
    for method in wanted:
        if method in refusals:
            raise ValueError(
                f"method={method!r} cannot run on this problem: {refusals[method]}. "
                f"The methods that can are {', '.join(map(repr, usable))}"
            )
    return usable


class _Work:
    """The levels and runs so far. Each is kept as soon as it is finished."""

    def __init__(self, problem: Problem, settings: Settings, screens: bool, progress: bool) -> None:
        self.problem = problem
        self.settings = settings
        self.screens = screens
        self.progress = progress
        self.fingerprint = _fingerprint(problem)
        self.levels: dict[float, Level] = {}
        self.records: dict[tuple[float, str, int], Record] = {}
        self.warnings: set[str] = set()
        self.planned = [  # run by run, so that an unfinished comparison is already balanced
            (beta, method, number)
            for number, beta, method in product(
                range(settings.runs), settings.betas, settings.methods
            )
        ]

    def take_over(self, earlier: Comparison) -> None:
        old, new = earlier._fingerprint, self.fingerprint
        if old.shape != new.shape or not np.allclose(old, new, SAME_LOSS, 0, equal_nan=True):
            raise ValueError(
                "resume is a comparison of another problem: the losses, the start, the constraints "
                "or the inner product differ"
            )
        self.warnings.update(earlier._warnings)
        if earlier._release != RELEASE:
            self.warnings.add(
                f"It was begun by release {earlier._release}, and resumed by {RELEASE}."
            )
        self.levels = dict(earlier._levels)
        self.records = {record.key: record for record in earlier._records}

    def finish(self, compute: Compute) -> None:
        common: dict[str, Any] = dict(budget=self.settings.budget, seed=self.settings.seed)
        betas = [beta for beta in self.settings.betas if beta not in self.levels]
        task = partial(prepare, self.problem, screens=self.screens, **common)
        for level in self._each(compute, task, betas, "tuning and reference", " levels"):
            self.levels[level.beta] = level

        tunings = {beta: tuning_of(level) for beta, level in self.levels.items()}
        keys = [key for key in self.planned if key not in self.records]
        race = partial(_run, self.problem, tunings, **common)
        for record in self._each(compute, race, keys, "the race", " runs"):
            self.records[record.key] = self._measured(record)

        task = partial(refine, self.problem, **common)
        while rough := [level for level in self.levels.values() if self._needs_refining(level)]:
            for level in self._each(compute, task, rough, "a better reference", " levels"):
                self._replace(level)

    def comparison(self, status: str) -> Comparison:
        return Comparison(
            self.settings,
            dict(sorted(self.levels.items())),
            [self.records[key] for key in self.planned if key in self.records],
            self.fingerprint,
            self.screens,
            sorted(self.warnings),
            RELEASE,
            status,
        )

    def _each(
        self, compute: Compute, function: Callable[..., Any], tasks: list[Any], what: str, unit: str
    ) -> Iterator[Any]:
        hidden = not (self.progress and tasks)
        with tqdm(desc=what, total=len(tasks), unit=unit, disable=hidden) as bar:
            for result, messages in compute(partial(_in_worker, function), tasks):
                self.warnings.update(messages)
                yield result
                bar.update()

    def _measured(self, record: Record, level: Level | None = None) -> Record:
        reference = (level or self.levels[record.beta]).reference
        errors = reference.errors(self.problem, record.controls)
        return replace(record, curve=record.curve | {"error": errors})

    def _replace(self, level: Level) -> None:
        """Measure first and store after, so that Ctrl-C leaves no errors from two references."""
        old = [record for record in self.records.values() if record.beta == level.beta]
        records = self.records | {record.key: self._measured(record, level) for record in old}
        self.levels, self.records = self.levels | {level.beta: level}, records

    def _needs_refining(self, level: Level) -> bool:
        entries = self.comparison("finished")._summaries[level.beta]
        least = min(runs.final("error") for runs in entries.values())
        count = sum(len(runs.cases) for runs in entries.values())
        return not level.reference.resolves(least) and level.reference.is_worth_refining(count)


def _in_worker(function: Callable[[Any], Any], task: Any) -> tuple[Any, list[str]]:
    """Warnings come back with the result, because nobody would see those of a worker."""
    with one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        result = function(task)
    return result, [str(each.message) for each in caught if each.category is RuntimeWarning]


def _run(problem: Problem, tunings: dict[float, Any], key: Any, budget: int, seed: int) -> Record:
    beta, method, number = key
    own_seed = seed * MAX_RUNS + number  # with seed 0, these are the seeds of a study
    problem = problem.for_run(1)  # each run counts its own failed samples
    run = run_tuned(problem, beta, tunings[beta], method=method, budget=budget, seed=own_seed)
    if run.status == "interrupted":  # half a run must not be kept as a whole one
        raise KeyboardInterrupt
    if not len(run.history):
        raise ValueError(f"method={method!r} made no step at beta={beta}. {run.message}")
    curve = {name: getattr(run.history, name) for name in COLUMNS}
    return Record(beta, method, number, run.status, run.history.z, curve)


def _fingerprint(problem: Problem) -> Array:
    """Numbers that change with the loss, the inputs, the start, the constraints and the norm."""
    problem = problem.for_run(1)
    rng = np.random.default_rng(0)
    xi = problem.sample(rng, 3)
    start = problem.project(problem.z0.copy())
    direction = rng.uniform(1, 2, len(start)) * (abs(start).max() or 1.0)
    near = problem.project(start + NUDGE * direction)
    far = [problem.project(start + sign * direction / NUDGE) for sign in (-1, 1)]
    losses = [problem.losses(z, xi) for z in (start, near)]
    box = problem.polyhedron
    limits = np.r_[box.lower, box.upper, box.limits] if box else []
    return np.r_[np.ravel(losses), problem.norm([start, *far]), limits, len(start)]

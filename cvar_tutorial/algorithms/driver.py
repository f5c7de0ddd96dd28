"""Runs the loop, with the recipe or without it, and makes a `Run` of however it ends."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks import Array
from .diagnosis import Diagnosis
from .iteration import iterate
from .logbook import Logbook
from .options import Options
from .recipe.assumptions import WRONG_GRADIENT
from .recipe.loop import Recipe
from .recipe.stopping import LEAST_TAIL
from .recipe.watch import Watch
from .run import History, Run, Settings, left_out
from .sampling import Estimate, Sampler

RUNAWAY = 1e3  #: growth of z that makes the step size the likely cause of an exception
STILL_FALLING = 0.05  #: a larger relative fall in the second half of a run is not its end
BATCHES = 5  #: the median of so many estimates of the objective has little noise
LIMITS = ("budget", "evaluations")  #: the statuses of a run that has used up its work
USE_SOLVE = " The paper's algorithms need a smooth, convex loss with curvature. Use ct.solve."


def drive(sampler: Sampler, options: Options, progress: bool) -> Run:
    driver = _Driver(sampler, options, progress)
    try:
        run = driver.logbook.run(driver.work, driver.finish, "run")
    except Exception as error:
        _add_notes(error, driver.start, [row["z"] for row in driver.logbook.rows])
        raise
    much_failed = run.failures > (1 - sampler.beta) / 2 * sampler.budget.solves
    if much_failed or driver.doubt or run.status not in ("converged", *LIMITS):
        warnings.warn(run.message, RuntimeWarning, stacklevel=3)
    return run


class _Driver:
    def __init__(self, sampler: Sampler, options: Options, progress: bool) -> None:
        self.sampler = sampler
        self.options = options
        self.problem = problem = sampler.problem
        self.start = problem.project(problem.z0.copy()) if options.start is None else options.start
        self.logbook = Logbook(sampler.budget, progress)
        self.watch = Watch(sampler, sampler.rng.spawn(1)[0], options.tol)
        self.recipe = None if options.step else Recipe(sampler, self.watch, options)
        self.diagnosis = Diagnosis(problem, sampler.budget)
        self.doubt = ""  #: why a run that reached its limit should not be trusted

    def work(self) -> str:
        steps = self.recipe.steps(self.start) if self.recipe else self._given_steps()
        for z, estimate in steps:
            self.diagnosis.add(self.sampler.batch)
            self.logbook.add(
                z=z,
                threshold=estimate.threshold,
                sample_size=len(estimate.slopes),
                variance=estimate.variance,
                weight=estimate.weight,
                basis_size=estimate.basis_size,
                cvar=self.sampler.batch.cvar if self.sampler.batch.mass else np.nan,
            )
        return "budget"

    def _given_steps(self) -> Iterator[tuple[Array, Estimate]]:
        """The paper's loop as it is. The stopping test only watches."""
        sampler, options, watch = self.sampler, self.options, self.watch
        assert options.step
        arguments = options.step, options.theta, options.size, options.max_growth
        for z, estimate in iterate(sampler, self.start, *arguments):
            yield z, estimate
            if options.tol and sampler.batch.count >= LEAST_TAIL:
                watch.test(sampler.batch, watch.update(sampler.batch, sampler.eps))
            else:
                watch.gaps.append(None)

    def finish(self, status: str, message: str) -> Run:
        history = self.logbook.history(History)
        history = replace(history, z=history.z.reshape(-1, len(self.start)))
        z = history.z[-1].copy() if len(history) else self.start
        if self.watch.answer:
            z = self.watch.answer.z
        elif self.recipe and self.recipe.trusted is not None:
            z = self.recipe.trusted.copy()
        gaps = np.full(len(history), np.nan)
        for i, gap in enumerate(self.watch.gaps):
            gaps[i] = gap.gap if gap else np.nan
        settings = Settings(
            step=self.recipe.step if self.recipe else self.options.step or np.nan,
            eps=self.sampler.eps if self.sampler.beta else 0.0,
            preconditioned=self.recipe is not None,
            solves=self.watch.solves,
            tol=self.options.tol,
        )
        message = self._message(status, message, settings) + left_out(self.problem.failures)
        return Run(
            z=z,
            threshold=float(history.threshold[-1]) if len(history) else np.nan,
            status=status,
            message=message,
            history=history,
            failures=self.problem.failures,
            settings=settings,
            cvars=np.array([row["cvar"] for row in self.logbook.rows]),
            gaps=gaps,
            total_solves=self.sampler.budget.solves,
        )

    def _message(self, status: str, message: str, settings: Settings) -> str:
        if self.watch.answer and status == "converged":
            answer = self.watch.answer
            message = (
                f"Converged after {self.sampler.budget.solves:,} solves. The objective is about "
                f"{answer.cvar:.3g}, and its estimated gap to the least is {answer.relative:.2%}."
            )
        elif status == "unsuitable" and message != WRONG_GRADIENT:
            message += USE_SOLVE
        elif status == "diverged":
            message = self._cause_of_divergence(message)
        elif status in LIMITS:
            self.doubt = self._doubt(settings)
            message = f"{message} {self.doubt}".strip()
        if self.recipe and self.logbook.rows:
            eps = f" and eps={settings.eps:.2g}" if settings.eps else ""
            message += (
                f" The recipe chose a preconditioner, step={settings.step:.2g}{eps}, "
                f"and spent {settings.solves:,} solves on that and on its tests."
            )
        return message

    def _cause_of_divergence(self, message: str) -> str:
        if self.recipe:
            return "The control grew without limit: the objective may have no minimum."
        return self.diagnosis.wrong_direction() or message

    def _doubt(self, settings: Settings) -> str:
        """What went wrong in a run that ended at its limit, or "" if nothing is known."""
        watch = self.watch
        if self.recipe and not self.logbook.rows:
            return "No step was taken, so z is the start. Raise the budget, or give a step."
        if watch.fault:
            return watch.fault + ("" if watch.fault == WRONG_GRADIENT else USE_SOLVE)
        found = "" if self.recipe else self.diagnosis.bad_steps(settings.step)
        if self.options.eps or not self.recipe:
            found = found or self.diagnosis.wide_smoothing(settings.eps)
        return found or watch.shortfall() or (self._still_falling() if self.recipe else "")

    def _still_falling(self) -> str:
        """The estimated gap is too small if the curvature fades as the control moves."""
        half = self.sampler.budget.solves / 2
        late = [row["cvar"] for row in self.logbook.rows if row["solves"] > half]
        if len(late) < 2 * BATCHES:
            return ""
        before, now = np.median(late[:BATCHES]), np.median(late[-BATCHES:])
        if before - now <= STILL_FALLING * max(abs(now), self.sampler.batch.spread):
            return ""
        return "The objective was still falling. Raise the budget, or give tol."


def _add_notes(error: Exception, z0: Array, controls: list[Array]) -> None:
    if not controls:
        return
    error.add_note(f"This was iteration {len(controls)}. The exception's .run has the history.")
    first = max(abs(z0).max(), abs(controls[0]).max() if len(controls) > 1 else 1.0)
    last = abs(controls[-1]).max()
    if last > RUNAWAY * first:
        error.add_note(f"Entries of z have grown to {last:.3g}: the step is too large.")

"""Settings that are found once, so that several runs can share them."""

import sys
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...problems.base import Problem
from ...problems.budget import Budget, Stop
from ..importance import ImportanceSampler
from ..options import Options
from ..run import PAPER_EPS
from ..sampling import PlainSampler, Sampler, Setup
from .loop import FIRST_STEP, Recipe
from .preconditioner import Preconditioned, Preconditioner
from .watch import Watch

TOL = 0.01  #: the settings at a control this near the least CVaR suit the optimum too
ENOUGH = 0.1  #: a run that ends at its budget with at most this relative gap will also do
TAIL_SOLVES = 20_000  #: the samples of the tail that the run may pay for, each with two solves


@dataclass(frozen=True)
class Tuning:
    """A start, a step, eps and a preconditioner, and the solves that it took to find them."""

    start: Array
    step: float
    eps: float
    preconditioner: Preconditioner | None
    solves: int

    def view(self, problem: Problem) -> Problem:
        """The problem in the inner product of the preconditioner."""
        return Preconditioned(problem, self.preconditioner) if self.preconditioner else problem


def tune(problem: Problem, beta: float, seed: int = 0) -> Tuning:
    """The settings at the end of a run of the recipe, or the known ones of the problem.

    The start is the first control of that run whose CVaR was at most twice the last.
    """
    z = problem.project(problem.z0.copy())
    if problem.known_step:
        return Tuning(z, problem.known_step, PAPER_EPS, None, 0)
    rng, own_rng = np.random.default_rng([seed, 1]).spawn(2)  # apart from the runs' seeds
    budget = Budget(round(TAIL_SOLVES / (1 - beta)))
    setup = Setup(problem, beta, PAPER_EPS, rng, budget)
    sampler: Sampler = PlainSampler(setup)
    with suppress(ValueError):  # the problem may have no surrogate
        sampler = ImportanceSampler(setup)
        budget.max_solves = 2 * TAIL_SOLVES
    watch = Watch(sampler, own_rng, TOL)
    recipe = Recipe(sampler, watch, Options())
    visited = []
    try:
        for _ in recipe.steps(z):
            visited.append((sampler.batch.z, sampler.batch.cvar))
    except Stop as stop:
        gap = watch.last_gap
        is_near = stop.status == "budget" and gap and gap.relative <= ENOUGH and not watch.fault
        if stop.status != "converged" and not is_near:
            raise ValueError(
                f"no settings for the paper's algorithms were found at beta={beta:g}. {stop} "
                "ct.solve does not need them"
            ) from None
    budget.max_solves = sys.maxsize
    last = sampler.batch
    start = next(z for z, cvar in visited if cvar <= last.cvar + last.scale)
    step = min(recipe.step, FIRST_STEP)
    return Tuning(start, step, sampler.eps, watch.update(last, sampler.eps), budget.solves)

"""`minimize_cvar` and `minimize_mean`: check the options, pick a sampler, record the run."""

import warnings
from dataclasses import replace

import numpy as np

from .. import checks
from ..checks import Array
from ..problems.base import Problem, checked
from ..problems.budget import Budget
from .importance import FixedTrialSampler, ImportanceSampler
from .iteration import iterate
from .logbook import Logbook
from .run import History, Run, left_out
from .sampling import MeanSampler, PlainSampler, Sampler, Setup
from .variants.control_variate import ControlVariateSampler
from .variants.gradient_weighted import GradientWeightedSampler
from .variants.learned import LearnedSampler

RUNAWAY = 1e3  #: growth of z that makes the step size the likely cause of an exception

METHODS: dict[str, type[Sampler]] = {
    "plain": PlainSampler,
    "importance": ImportanceSampler,
    "gradient-weighted": GradientWeightedSampler,
    "control-variate": ControlVariateSampler,
    "learned": LearnedSampler,
}


def minimize_cvar(
    problem: Problem,
    beta: float,
    *,
    method: str = "importance",
    eps: float = 1e-4,
    step: float | None = None,
    theta: float = 0.5,
    budget: int = 10_000,
    seed: int = 0,
    progress: bool = False,
    initial_size: int = 10,
    max_growth: float = 2.0,
    trial_size: int = 1000,
    fixed_trial: bool = False,
    recycle: bool = False,
    max_evaluations: int | None = None,
    jobs: int = 1,
) -> Run:
    """Minimise the smoothed CVaR (4) of a problem's loss by the paper's adaptive sampling.

    The step and eps are yours to tune. For an answer with nothing to tune, use `solve`.

    Parameters
    ----------
    method
        "plain" is Algorithm 1 and "importance" is Algorithm 2. "gradient-weighted",
        "control-variate" and "learned" are not in the paper.
    eps, step, theta
        The smoothing width, the step size alpha, and the norm test's noise-to-signal ratio.
        With no step it takes the plate's, 0.5, and on any other problem it warns.
    budget
        The most full solves to spend: one per loss, one per gradient, one per greedy snapshot.
    initial_size, max_growth
        The first sample size M_0, and the most it may be multiplied by in one iteration.
    trial_size, fixed_trial
        The smallest pool, M_trial. `fixed_trial` keeps Algorithm 2's pool at that size, as the
        paper does, which puts a floor under the error.
    recycle
        Keep the reduced basis between iterations instead of rebuilding it.
    max_evaluations
        The most draws to judge with a surrogate or classifier. The default is 1e9, and for
        "control-variate", where solves do not limit the work, 4e7 / d^2 for d >= 2 parameters.
    jobs
        Workers for a CustomProblem's loss and gradient, through joblib; -1 uses all.

    Returns
    -------
    Run
        Also after Ctrl-C or divergence, with a warning. If a function of the problem raises an
        exception, the run so far is that exception's `run` attribute.
    """
    kind = METHODS[checks.choice("method", method, METHODS)]
    if fixed_trial and kind is not ImportanceSampler:
        raise ValueError(f"fixed_trial=True belongs to method='importance', not {method!r}")
    if recycle and not issubclass(kind, ImportanceSampler):
        raise ValueError(f"recycle=True needs a reduced basis, and method={method!r} uses none")
    problem = checked(problem).for_run(checks.jobs(jobs))
    setup = _setup(problem, checks.level(beta), checks.positive("eps", eps), budget, seed)
    setup.trial_size = checks.integer("trial_size", trial_size, 1)
    setup.recycle = recycle
    sampler = (FixedTrialSampler if fixed_trial else kind)(setup)
    if max_evaluations is None:
        max_evaluations = 10**9
        if kind is ControlVariateSampler:
            d = problem.sample(np.random.default_rng(0), 2).shape[1]
            max_evaluations = max(4 * 10**7 // max(d, 2) ** 2, 10**5)
    setup.budget.max_evaluations = checks.integer("max_evaluations", max_evaluations, trial_size)
    return _run(sampler, step, theta, initial_size, max_growth, progress)


def minimize_mean(
    problem: Problem,
    *,
    step: float | None = None,
    theta: float = 0.5,
    budget: int = 10_000,
    seed: int = 0,
    progress: bool = False,
    initial_size: int = 10,
    max_growth: float = 2.0,
    jobs: int = 1,
) -> Run:
    """Minimise the expected loss with the same loop. The run's threshold is minus infinity."""
    problem = checked(problem).for_run(checks.jobs(jobs))
    sampler = MeanSampler(_setup(problem, 0.0, 0.0, budget, seed))
    return _run(sampler, step, theta, initial_size, max_growth, progress)


def _setup(problem: Problem, beta: float, eps: float, budget: int, seed: int) -> Setup:
    if problem.l1 is not None and problem.l1.weights.any():
        raise ValueError(
            "this problem has an l1 term, and the paper's algorithms need a smooth loss. "
            "Use ct.solve, which treats the term exactly"
        )
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    return Setup(problem, beta, eps, rng, Budget(checks.integer("budget", budget, 1)))


def _run(
    sampler: Sampler, step: float | None, theta: float, size: int, max_growth: float, progress: bool
) -> Run:
    """Drive `iterate` and keep its history, however it ends."""
    problem = sampler.problem
    if step is None and not problem.is_plate:
        warnings.warn(
            "No step was given, so this takes 0.5, which suits the paper's plate. On another "
            "problem that can end far from the optimum with no sign of it. Give a step, or use "
            "ct.solve, which needs none.",
            stacklevel=3,
        )
    step = 0.5 if step is None else checks.positive("step", step)
    theta = checks.positive("theta", theta)
    size = checks.integer("initial_size", size, 2)
    budget = sampler.budget
    if max_growth != np.inf and checks.number("max_growth", max_growth) < 1:
        raise ValueError(f"max_growth must be at least 1, got {max_growth!r}")
    if budget.max_solves < 2 * size:
        raise ValueError(f"budget must cover one iteration, {2 * size}, got {budget.max_solves}")

    z0 = problem.project(problem.z0.copy())
    logbook = Logbook(budget, progress)

    def work() -> str:
        for z, estimate in iterate(sampler, z0, step, theta, size, max_growth):
            logbook.add(
                z=z,
                threshold=estimate.threshold,
                sample_size=len(estimate.slopes),
                variance=estimate.variance,
                weight=estimate.weight,
                basis_size=estimate.basis_size,
            )
        return "budget"

    def finish(status: str, message: str) -> Run:
        history = logbook.history(History)
        history = replace(history, z=history.z.reshape(-1, len(z0)))
        z = history.z[-1].copy() if len(history) else z0
        threshold = float(history.threshold[-1]) if len(history) else np.nan
        message += left_out(problem.failures)
        return Run(z, threshold, status, message, history, problem.failures)

    try:
        run = logbook.run(work, finish, "run")
    except Exception as error:
        _add_notes(error, z0, [row["z"] for row in logbook.rows])
        raise
    much_failed = problem.failures > (1 - sampler.beta) / 2 * budget.solves
    if much_failed or run.status not in ("budget", "evaluations"):
        warnings.warn(run.message, RuntimeWarning, stacklevel=3)
    return run


def _add_notes(error: Exception, z0: Array, controls: list[Array]) -> None:
    if not controls:
        return
    error.add_note(f"This was iteration {len(controls)}. The exception's .run has the history.")
    first = max(abs(z0).max(), abs(controls[0]).max())
    last = abs(controls[-1]).max()
    if last > RUNAWAY * first:
        error.add_note(f"Entries of z have grown to {last:.3g}: the step is too large.")

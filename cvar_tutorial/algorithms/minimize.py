"""`minimize_cvar` and `minimize_mean`: check the options, and pick a sampler."""

import numpy as np

from .. import checks
from ..problems.base import Problem, checked
from ..problems.budget import Budget
from .driver import drive
from .importance import FixedTrialSampler, ImportanceSampler
from .options import Options
from .recipe import Tuning
from .run import PAPER_EPS, Run
from .sampling import MeanSampler, PlainSampler, Sampler, Setup
from .variants.control_variate import ControlVariateSampler
from .variants.gradient_weighted import GradientWeightedSampler
from .variants.learned import LearnedSampler

BUDGET = 10_000  #: the default without `tol`
TAIL_SOLVES = 2000  #: over tol, the default with it: about four times what a regression needs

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
    tol: float | None = None,
    eps: float | None = None,
    step: float | None = None,
    theta: float = 0.5,
    budget: int | None = None,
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

    With no `step`, our recipe chooses a preconditioner, the step and eps. It needs a smooth,
    convex loss with curvature, and warns if it finds otherwise. `solve` needs less.

    Parameters
    ----------
    method
        "plain" is Algorithm 1 and "importance" is Algorithm 2. "gradient-weighted",
        "control-variate" and "learned" are not in the paper.
    tol
        Stop when the CVaR is within about this fraction of the least. With no `tol`, the run
        goes on until its budget is used. The test cannot see a loss that is rarer than about one
        in 5 / tol samples of the tail.
    eps, step, theta
        The smoothing width, the step size alpha, and the norm test's noise-to-signal ratio.
        A given step is used as it is, with no preconditioner and with eps = 1e-4 by default.
        Without `tol`, the paper's own problems take the paper's step.
    budget
        The most full solves to spend: one per loss, one per gradient, one per greedy snapshot.
        The default is 10,000, and with `tol` it is 2,000 / tol. Methods with no surrogate get
        that for the tail alone, so 1 / (1 - beta) times more.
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
    problem = checked(problem).for_run(checks.jobs(jobs))
    beta = checks.level(beta)
    options = _options(problem, tol, eps, step, theta, initial_size, max_growth)
    if budget is None and tol:
        screens = issubclass(METHODS[checks.choice("method", method, METHODS)], ImportanceSampler)
        budget = round(TAIL_SOLVES / tol / (1 if screens else 1 - beta))
    setup = _setup(problem, beta, options, budget, seed)
    setup.trial_size = checks.integer("trial_size", trial_size, 1)
    setup.recycle = recycle
    return drive(_sampler(setup, method, fixed_trial, max_evaluations), options, progress)


def minimize_mean(
    problem: Problem,
    *,
    tol: float | None = None,
    step: float | None = None,
    theta: float = 0.5,
    budget: int | None = None,
    seed: int = 0,
    progress: bool = False,
    initial_size: int = 10,
    max_growth: float = 2.0,
    jobs: int = 1,
) -> Run:
    """Minimise the expected loss with the same loop. The run's threshold is minus infinity."""
    problem = checked(problem).for_run(checks.jobs(jobs))
    options = _options(problem, tol, None, step, theta, initial_size, max_growth)
    if budget is None and tol:
        budget = round(TAIL_SOLVES / tol)
    return drive(MeanSampler(_setup(problem, 0.0, options, budget, seed)), options, progress)


def run_tuned(
    problem: Problem, beta: float, tuning: Tuning, *, method: str, budget: int, seed: int
) -> Run:
    """The paper's loop with settings from `tune`, which stay fixed until the budget is used."""
    options = Options(step=tuning.step, eps=tuning.eps, start=tuning.start)
    setup = _setup(tuning.view(problem), beta, options, budget, seed)
    return drive(_sampler(setup, method), options, progress=False)


def _options(
    problem: Problem,
    tol: float | None,
    eps: float | None,
    step: float | None,
    theta: float,
    size: int,
    max_growth: float,
) -> Options:
    if tol is not None and not 0 < checks.number("tol", tol) < 1:
        raise ValueError(f"tol must be a fraction between 0 and 1, such as 0.01, got {tol!r}")
    if max_growth != np.inf and checks.number("max_growth", max_growth) < 1:
        raise ValueError(f"max_growth must be at least 1, got {max_growth!r}")
    if step is None and tol is None:
        step = problem.known_step
    return Options(
        tol=tol,
        step=None if step is None else checks.positive("step", step),
        eps=None if eps is None else checks.positive("eps", eps),
        theta=checks.positive("theta", theta),
        size=checks.integer("initial_size", size, 2),
        max_growth=max_growth,
    )


def refuse_l1(problem: Problem) -> None:
    if problem.l1 is not None and problem.l1.weights.any():
        raise ValueError(
            "this problem has an l1 term, and the paper's algorithms need a smooth loss. "
            "Use ct.solve, which treats the term exactly"
        )


def _setup(problem: Problem, beta: float, options: Options, budget: int | None, seed: int) -> Setup:
    refuse_l1(problem)
    budget = checks.integer("budget", BUDGET if budget is None else budget, 1)
    if budget < 2 * options.size:
        raise ValueError(f"budget must cover one iteration, {2 * options.size}, got {budget}")
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    return Setup(problem, beta, options.eps or PAPER_EPS, rng, Budget(budget))


def _sampler(
    setup: Setup, method: str, fixed_trial: bool = False, max_evaluations: int | None = None
) -> Sampler:
    kind = METHODS[checks.choice("method", method, METHODS)]
    if fixed_trial and kind is not ImportanceSampler:
        raise ValueError(f"fixed_trial=True belongs to method='importance', not {method!r}")
    if setup.recycle and not issubclass(kind, ImportanceSampler):
        raise ValueError(f"recycle=True needs a reduced basis, and method={method!r} uses none")
    sampler = (FixedTrialSampler if fixed_trial else kind)(setup)
    if max_evaluations is None:
        max_evaluations = 10**9
        if kind is ControlVariateSampler:
            d = setup.problem.sample(np.random.default_rng(0), 2).shape[1]
            max_evaluations = max(4 * 10**7 // max(d, 2) ** 2, 10**5)
    least = setup.trial_size
    setup.budget.max_evaluations = checks.integer("max_evaluations", max_evaluations, least)
    return sampler

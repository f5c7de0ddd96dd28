"""The race of chapter 00: both algorithms on the factory, for every setting of its sliders."""

import warnings

import numpy as np

from ...algorithms.minimize import minimize_cvar
from ...study.plan import ALGORITHMS
from ..examples.production import best_quantity, production_problem
from .explorer_runs import Curves, stored

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99)
WIDTHS = (0.1, 0.5, 1.0, 2.0, 3.0)
RUNS = 40  #: of each algorithm at each setting, with the seeds 0, 1, 2, ...
BUDGET = 20_000
STEP = 0.2  #: below 1 / curvature, which is at least 0.27 at these levels
CHECKPOINTS = np.geomspace(20, BUDGET, 19)  #: numbers of solves at which the error is recorded


@stored(LEVELS, WIDTHS, ALGORITHMS, budget=BUDGET)
def production_runs(beta: float, eps: float, method: str, budget: int) -> Curves:
    """Quartiles of the relative distance to the minimiser of CVaR itself, not the smoothed one."""
    problem = production_problem()
    best = best_quantity(beta)
    solves = CHECKPOINTS[CHECKPOINTS.round() <= budget].round()
    errors = []
    for seed in range(RUNS):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*too wide")  # the slider is there to show that
            history = minimize_cvar(
                problem, beta, method=method, eps=eps, step=STEP, budget=budget, seed=seed
            ).history
        controls = np.append(problem.z0, history.z)
        steps_done = np.searchsorted(history.solves, solves, side="right")
        errors.append(np.abs(controls[steps_done] / best - 1))
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
    return dict(solves=solves, low=low, median=median, high=high)

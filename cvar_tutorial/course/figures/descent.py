"""Chapter 04: whole runs of adaptive sampling on the depot problem."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...algorithms.minimize import minimize_cvar, minimize_mean
from ...algorithms.run import History
from ...checks import Array
from ...plotting import ACCENT, COLOURS, GREY, INK, PALE, log_axes, panels
from ...problems.base import Problem
from ..examples.depot import SPREAD, UPPER_BOUND, depot_optimum, depot_problem
from ..results.explorer_runs import Curves, stored
from ..results.variances import LEVELS
from ..widgets.explorer import Control, explorer

THETA = Control("θ", (0.1, 0.2, 0.3, 0.5, 0.7, 1.0), 0.5)
BETA = Control("β", LEVELS[:-3], 0.9)
BOUNDED = f"z₁ ≤ {UPPER_BOUND}"
CONSTRAINT = Control("constraint", ("none", BOUNDED), "none")
STEP = 0.2


def quietly(optimiser: Callable[..., Any], problem: Problem, beta: float, **options: Any) -> Any:
    """A run with no warning if it fails, since the picture shows that. Ctrl-C still stops it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run diverged|Not converged|Interrupted")
        warnings.filterwarnings("ignore", ".*(too wide|oscillates|above its start)")
        run = optimiser(problem, beta, **options)
    if run.status == "interrupted":
        raise KeyboardInterrupt
    return run


def history_of(problem: Problem, beta: float, **options: Any) -> History:
    return quietly(minimize_cvar, problem, beta, **options).history


def _distance(z: Array, best: Array) -> Array:
    return np.linalg.norm(z - best, axis=-1)


def _error_axes(ax: Axes, xlabel: str, xlim: tuple[float, float], log: str = "xy") -> None:
    log_axes(ax, log)
    ax.set(xlabel=xlabel, xlim=xlim, ylim=(1e-3, 20), ylabel="distance to the optimum")


@cache
def _classic_runs() -> dict[str, tuple[Array, Array]]:
    """Gradients used and errors, as a root mean square over 10 repeats."""
    problem = depot_problem()
    rng = np.random.default_rng(0)
    xi = problem.sample(rng, 10 * 20_000).reshape(10, -1, 2)
    k = np.arange(1, 201)[:, None]
    centres = xi[:, None, :100].mean(axis=2)
    fixed = centres + (1 - STEP) ** k * (problem.z0 - centres)
    z = np.tile(problem.z0, (10, 1))
    noisy = []
    for i in range(20_000):
        z = z - (z - xi[:, i]) / (i + 1 / STEP)
        noisy.append(z)
    errors = [_distance(path, SPREAD) for path in (fixed, np.stack(noisy, axis=1))]
    fixed_error, noisy_error = (np.sqrt(np.mean(e**2, axis=0)) for e in errors)
    return {
        "SAA with 100 samples": (100.0 * k[:, 0], fixed_error),
        "stochastic gradient": (np.arange(1.0, 20_001), noisy_error),
    }


@stored(THETA.values, range(5), budget=40_000)
def mean_runs(theta: float, seed: int, budget: int) -> Curves:
    run = minimize_mean(depot_problem(), step=STEP, theta=theta, budget=budget, seed=seed)
    return dict(error=_distance(run.history.z, SPREAD), size=run.history.sample_size)


@explorer(theta=THETA)
def three_strategies(theta: float) -> Figure:
    """Error against iterations and against gradients. SAA stalls, and stochastic gradient
    needs many iterations. Adaptive sampling needs few, and about as many gradients."""
    figure, (left, right) = panels(
        f"Minimising the mean loss of the depot, θ = {theta:g}: {mean_runs.origin(theta)} runs"
    )
    for (name, (cost, error)), style in zip(_classic_runs().items(), ("--", "-"), strict=True):
        left.plot(np.arange(1, len(error) + 1), error, style, color=GREY, label=name)
        right.plot(cost, error, style, color=GREY)
    for seed in range(5):
        run = mean_runs(theta, seed)
        label = "adaptive sampling, 5 runs" if seed == 0 else None
        error = run["error"]
        left.plot(np.arange(1, len(error) + 1), error, color=ACCENT, lw=1, label=label)
        right.plot(np.cumsum(run["size"]), error, color=ACCENT, lw=1)
    _error_axes(left, "iterations", (1, 2e4))
    _error_axes(right, "gradients evaluated", (1, 2e4))
    left.set_title("error against iterations")
    right.set_title("error against cost")
    left.legend(loc="upper right")
    return figure


@stored(THETA.values, BETA.values, CONSTRAINT.values, budget=100_000)
def plain_runs(theta: float, beta: float, constraint: str, budget: int) -> Curves:
    problem = depot_problem(constraint == BOUNDED)
    history = history_of(problem, beta, method="plain", step=STEP, theta=theta, budget=budget)
    return dict(z=history.z, size=history.sample_size, solves=history.solves)


@explorer(theta=THETA, beta=BETA, constraint=CONSTRAINT)
def algorithm_1(theta: float, beta: float, constraint: str) -> Figure:
    """One run of Algorithm 1 on the depot: its path to the optimum, the sample size as it grows,
    and the distance to the optimum as it falls."""
    title = f"Algorithm 1, θ = {theta:g}, β = {beta:g}: a {plain_runs.origin(theta, beta)} run"
    figure, (plane, sizes, errors) = panels(title, columns=3)
    problem = depot_problem()
    best = depot_optimum(beta, constraint == BOUNDED)
    run = plain_runs(theta, beta, constraint)
    plane.plot(*problem.sample(np.random.default_rng(1), 500).T, ".", color=PALE, ms=3)
    if constraint == BOUNDED:
        plane.axvline(UPPER_BOUND, color=INK, lw=1)
    plane.plot(*np.vstack([problem.z0, run["z"]]).T, ".-", color=COLOURS["plain"], lw=1)
    plane.plot(*best, "*", color=INK, ms=10)
    plane.set(
        xlim=(-2.5, 6), ylim=(-0.3, 4.3), xlabel="z₁", ylabel="z₂", title="the path; ★ optimum"
    )
    sizes.plot(run["size"], color=COLOURS["plain"])
    log_axes(sizes, "y")
    sizes.set(
        xlim=(0, 60), ylim=(5, 1e5), xlabel="iteration k (the first 60)", title="sample size M"
    )
    errors.plot(run["solves"], _distance(run["z"], best), color=COLOURS["plain"])
    _error_axes(errors, "solves", (10, 1e5))
    errors.set(ylabel="", title="distance to the optimum")
    return figure

"""Chapter 09: strong convexity, the step size, and the limits of the theorem."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import ACCENT, COLOURS, GREY, INK, NAMES, PALE, described, log_axes, panels
from ...study.plan import ALGORITHMS
from ..examples.depot import depot_cvar, depot_optimum, depot_problem
from ..results.explorer_runs import Curves, stored
from ..results.variances import LEVELS
from ..widgets.explorer import Control, explorer
from .descent import history_of

STEP = 0.2  #: for the runs with a trial set
BETA = Control("β", LEVELS[:-3], 0.9)
ALPHA = Control("step α", (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.9, 1.3, 2.2), 0.1)
TRIAL_SIZE = Control("trial set", (100, 300, 1000, 3000), 300)
TRIAL_BETA = Control("β", (0.5, 0.8, 0.9, 0.95), 0.9)


def _error_axes(ax: Axes, xlabel: str, xlim: tuple[float, float], log: str = "xy") -> None:
    log_axes(ax, log)
    ax.set(xlabel=xlabel, xlim=xlim, ylim=(1e-3, 20), ylabel="distance to the optimum")


@described
def strong_convexity() -> Figure:
    """Gradient descent on a strongly convex function, beside its slices along the directions of
    least and greatest curvature. The path zigzags in one direction and is slow in the other."""
    figure, (left, right) = panels("A function with curvatures from μ = 1 to L = 6; step α = 0.25")
    curvatures = np.array([1, 6])
    factors = 1 - 0.25 * curvatures
    x = np.linspace(-2.4, 2.4, 121)
    height = (curvatures[0] * x**2 + curvatures[1] * x[:, None] ** 2) / 2
    left.contour(x, x, height, np.arange(1, 8) ** 2 / 8, colors=PALE, linewidths=1)
    path = np.array([-2.1, 0.9]) * factors ** np.arange(12)[:, None]
    left.plot(*path.T, "o-", color=INK, ms=3, lw=1)
    left.text(-1.95, 0.9, "start", va="center")
    left.set(xlim=(-2.4, 2.4), ylim=(-1.7, 1.7), aspect=1, xlabel="z₁", ylabel="z₂")
    left.set_title("Contours of J, and gradient descent")
    directions = [("μ", (1.7, 0), GREY), ("L", (0, 1.3), ACCENT)]
    for curvature, factor, (name, tip, colour) in zip(curvatures, factors, directions, strict=True):
        left.annotate("", tip, (0, 0), arrowprops=dict(arrowstyle="->", color=colour, lw=2))
        left.text(tip[0] + 0.08, tip[1], name, color=colour, va="center")
        label = f"J″ = {name}: a step multiplies the error by {factor:g}".replace("-", "−")
        distance = np.linspace(-1, 1, 61) * np.sqrt(5.6 / curvature)  # up to J = 2.8
        right.plot(distance, curvature * distance**2 / 2, color=colour, label=label)
    right.set(xlim=(-2.4, 2.4), ylim=(0, 3.6), xlabel="distance along the direction", ylabel="J")
    right.set_title("J along the two directions")
    right.legend(loc="upper center")
    return figure


@cache
def depot_curvatures(beta: float) -> Array:
    """The two eigenvalues of the Hessian at the optimum, from differences of the gradient."""
    z = depot_optimum(beta)
    h = 0.05  # long enough to average over the error of the quadrature
    rows = [depot_cvar(z + d, beta)[1] - depot_cvar(z - d, beta)[1] for d in h * np.eye(2)]
    hessian = np.array(rows) / (2 * h)
    return np.linalg.eigvalsh((hessian + hessian.T) / 2)


@stored(ALPHA.values, BETA.values, ALGORITHMS, budget=60_000)
def step_runs(step: float, beta: float, method: str, budget: int) -> Curves:
    history = history_of(depot_problem(), beta, method=method, step=step, budget=budget)
    error = np.linalg.norm(history.z[:60] - depot_optimum(beta), axis=1)  # the picture ends at 60
    return dict(error=np.minimum(error, 1e30))


@explorer(step=ALPHA, beta=BETA)
def step_size(step: float, beta: float) -> Figure:
    """The error of both algorithms by iteration, beside the rate that the curvatures predict; and
    that rate against the step, best in the middle and above 1 for long steps."""
    figure, (left, right) = panels(
        f"The depot problem, α = {step:g}, β = {beta:g}: {step_runs.origin(step, beta)} runs"
    )
    curvatures = depot_curvatures(beta)
    first_error = np.linalg.norm(depot_problem().z0 - depot_optimum(beta))
    steps = np.linspace(0, 2.3, 231)
    rate = np.abs(1 - step * curvatures).max()
    for method in ALGORITHMS:
        error = step_runs(step, beta, method)["error"]
        left.plot(np.arange(1, len(error) + 1), error, color=COLOURS[method], label=NAMES[method])
    if rate < 1:
        k = np.arange(61)
        left.plot(k, first_error * rate**k, "--", color=INK, label="predicted with no noise")
    _error_axes(left, "iteration k", (0, 60), log="y")
    left.set(ylim=(1e-3, 1e3), title="Error: both runs diverge" if step > 2 else "Error")
    left.legend(loc="upper right")
    right.plot(steps, np.abs(1 - np.outer(steps, curvatures)).max(axis=1), color=ACCENT)
    right.axhline(1, color=GREY, ls=":")
    right.plot(step, min(rate, 2), "o" if rate < 2 else "^", color=INK, clip_on=False)
    right.set(xlim=(0, 2.3), ylim=(0, 2), xlabel="step α", ylabel="predicted factor per iteration")
    right.set_title(f"Factor: {rate:.2f}, from μ = {curvatures[0]:.1f} and L = {curvatures[1]:.1f}")
    return figure


@stored(TRIAL_SIZE.values, TRIAL_BETA.values, (True, False), range(3), budget=400_000)
def trial_runs(trial_size: int, beta: float, fixed: bool, seed: int, budget: int) -> Curves:
    options = dict(fixed_trial=fixed, trial_size=trial_size, seed=seed)
    history = history_of(depot_problem(), beta, step=STEP, budget=budget, **options)
    error = np.linalg.norm(history.z - depot_optimum(beta), axis=1)
    return dict(error=error, size=history.sample_size, solves=history.solves)


@explorer(trial_size=TRIAL_SIZE, beta=TRIAL_BETA)
def trial_floor(trial_size: int, beta: float) -> Figure:
    """Error and sample size against solves. With a fixed trial set the error levels off; with a
    growing pool it goes on falling."""
    origin = trial_runs.origin(trial_size, beta)
    figure, (left, right) = panels(
        f"Algorithm 2 on the depot, trial set {trial_size}, β = {beta:g}: {origin} runs"
    )
    for fixed, colour, name in [
        (True, GREY, "fixed trial set"),
        (False, COLOURS["importance"], "growing pool"),
    ]:
        for seed in range(3):
            run = trial_runs(trial_size, beta, fixed, seed)
            label = name if seed == 0 else None
            left.plot(run["solves"], run["error"], color=colour, lw=1, label=label)
            right.plot(run["solves"], run["size"], color=colour, lw=1)
    _error_axes(left, "solves", (20, 4e5))
    left.set_title("Error, for three seeds each")
    log_axes(right)
    right.set(xlim=(20, 4e5), ylim=(5, 2e5), xlabel="solves", ylabel="sample size M")
    right.set_title("Sample size")
    left.legend(loc="upper right")
    return figure

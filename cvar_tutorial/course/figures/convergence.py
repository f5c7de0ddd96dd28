"""Chapter 09: strong convexity, the step size, and the limits of the theorem."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import ACCENT, COLOURS, GREY, INK, NAMES, PALE, log_axes, panels
from ...study.plan import ALGORITHMS, KAPPAS
from ...study.runner import heat_problem
from ..examples.depot import depot_cvar, depot_optimum, depot_problem
from ..results.explorer_runs import Curves, stored
from ..results.variances import LEVELS, WIDTHS, tabulated
from ..widgets.explorer import Control, explorer
from .descent import BETA, STEP, _distance, _error_axes, history_of

ALPHA = Control("step α", (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.9, 1.3, 2.2), 0.1)
TRIAL_SIZE = Control("trial set", (100, 300, 1000, 3000), 300)
TRIAL_BETA = Control("β", (0.5, 0.8, 0.9, 0.95), 0.9)


def bowl() -> Figure:
    """Gradient descent in an oval bowl, beside the bowl's slices along its flattest and steepest
    directions. The path zigzags across the steep one and creeps along the flat one."""
    figure, (left, right) = panels("A bowl with curvatures from μ = 1 to L = 6, and step α = 0.25")
    curvatures, x = np.array([1, 6]), np.linspace(-2.4, 2.4, 121)
    height = (curvatures[0] * x**2 + curvatures[1] * x[:, None] ** 2) / 2
    left.contour(x, x, height, np.arange(1, 8) ** 2 / 8, colors=PALE, linewidths=1)
    path = np.array([-2.1, 0.9]) * (1 - 0.25 * curvatures) ** np.arange(12)[:, None]
    left.plot(*path.T, "o-", color=INK, ms=3, lw=1)
    left.text(-1.95, 0.9, "start", va="center")
    left.set(xlim=(-2.4, 2.4), ylim=(-1.7, 1.7), aspect=1, xlabel="z₁", ylabel="z₂")
    left.set_title("from above")
    slices = [("flat", (1.7, 0), (1.4, 0.15), GREY), ("steep", (0, 1.3), (0, 2.9), ACCENT)]
    for curvature, (name, tip, where, colour) in zip(curvatures, slices, strict=True):
        left.annotate("", tip, (0, 0), arrowprops=dict(arrowstyle="->", color=colour, lw=2))
        left.text(tip[0] + 0.08, tip[1], name, color=colour, va="center")
        right.plot(x, curvature * x**2 / 2, color=colour)
        note = f"{name}: J″ = {curvature}\nerror × {1 - 0.25 * curvature:g}".replace("-", "−")
        right.text(*where, note, color=colour, ha="left" if where[0] else "center")
    right.set(xlim=(-2.4, 2.7), ylim=(0, 3.6), xlabel="distance along the direction", ylabel="J")
    right.set_title("two slices, and what a step does in each")
    return figure


@cache
def depot_curvatures(beta: float) -> Array:
    """The two eigenvalues of the Hessian at the optimum, from differences of the gradient."""
    z, h = depot_optimum(beta), 0.05
    rows = [depot_cvar(z + d, beta)[1] - depot_cvar(z - d, beta)[1] for d in h * np.eye(2)]
    return np.linalg.eigvalsh((np.array(rows) + np.array(rows).T) / (4 * h))


@stored(ALPHA.values, BETA.values, ALGORITHMS, budget=60_000)
def step_runs(step: float, beta: float, method: str, budget: int) -> Curves:
    history = history_of(depot_problem(), beta, method=method, step=step, budget=budget)
    error = _distance(history.z[:60], depot_optimum(beta))  # the picture ends there
    return dict(error=np.minimum(error, 1e30))


@explorer(step=ALPHA, beta=BETA)
def step_size(step: float, beta: float) -> Figure:
    """The error of both algorithms by iteration, beside the rate that the curvatures predict; and
    that rate against the step, best in the middle and above 1 for long steps."""
    figure, (left, right) = panels(
        f"The depot problem, α = {step:g}, β = {beta:g}: {step_runs.origin(step, beta)} runs"
    )
    problem, best, curvatures = depot_problem(), depot_optimum(beta), depot_curvatures(beta)
    steps = np.linspace(0, 2.3, 231)
    rate = np.abs(1 - step * curvatures).max()
    for method in ALGORITHMS:
        error = step_runs(step, beta, method)["error"]
        left.plot(np.arange(1, len(error) + 1), error, color=COLOURS[method], label=NAMES[method])
    if rate < 1:
        k = np.arange(61)
        left.plot(k, _distance(problem.z0, best) * rate**k, "--", color=INK, label="predicted rate")
    _error_axes(left, "iteration k", (0, 60), log="y")
    left.set(ylim=(1e-3, 1e3), title="both runs diverge" if step > 2 else "")
    left.legend(loc="upper right")
    right.plot(steps, np.abs(1 - np.outer(steps, curvatures)).max(axis=1), color=ACCENT)
    right.axhline(1, color=GREY, ls=":")
    right.plot(step, min(rate, 2), "o" if rate < 2 else "^", color=INK, clip_on=False)
    right.set(xlim=(0, 2.3), ylim=(0, 2), xlabel="step α", ylabel="predicted factor per iteration")
    right.set_title(f"μ = {curvatures[0]:.1f}, L = {curvatures[1]:.1f}: factor {rate:.2f}")
    return figure


def smoothing_error() -> Figure:
    """The distance that smoothing moves the optimum, against ε, for both coefficients. It shrinks
    at least as fast as the square root of ε."""
    figure, axes = panels("How far smoothing moves the heat problem's optimum, β = 0.95")
    widths = np.array(WIDTHS[2:])
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        rows = [tabulated(kappa, "optimum", width) for width in WIDTHS]
        z, t = (
            np.array([r[name][LEVELS.index(0.95)] for r in rows]) for name in ("z", "threshold")
        )
        error = np.hypot(heat_problem(kappa).norm(z[2:] - z[0]), t[2:] - t[0])
        ax.plot(widths, error, "o-", color=ACCENT, label="measured, from ε = 10⁻⁶")
        ax.plot(widths, error[-1] * np.sqrt(widths / widths[-1]), "--", color=GREY, label="∝ √ε")
        if kappa == "kappa2":
            ax.axhspan(1e-7, 2e-5, color=PALE, alpha=0.4, lw=0, label="quadrature noise")
        log_axes(ax)
        ax.set_ylim(1e-7, 0.02)
        ax.set(xlabel="ε", ylabel="distance moved by (z*, t*)", title=NAMES[kappa])
        ax.legend(loc="upper left")
    return figure


@stored(TRIAL_SIZE.values, TRIAL_BETA.values, (True, False), range(3), budget=400_000)
def trial_runs(trial_size: int, beta: float, fixed: bool, seed: int, budget: int) -> Curves:
    options = dict(fixed_trial=fixed, trial_size=trial_size, seed=seed)
    history = history_of(depot_problem(), beta, step=STEP, budget=budget, **options)
    error = _distance(history.z, depot_optimum(beta))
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
            run, label = trial_runs(trial_size, beta, fixed, seed), None if seed else name
            left.plot(run["solves"], run["error"], color=colour, lw=1, label=label)
            right.plot(run["solves"], run["size"], color=colour, lw=1)
    _error_axes(left, "solves", (20, 4e5))
    log_axes(right)
    right.set(xlim=(20, 4e5), ylim=(5, 2e5), xlabel="solves", ylabel="sample size M")
    left.legend(loc="upper right")
    return figure

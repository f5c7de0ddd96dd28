"""Chapter 00: the four lessons of the course in one figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from ...plotting import ACCENT, COLOURS, GREY, INK, NAMES, PALE, log_axes, panels
from ...risk import smoothed_slopes
from ...study.plan import ALGORITHMS
from ..examples.production import at_start, normal_cvar
from ..numpy_algorithms import THETA
from ..results.production_runs import BUDGET, LEVELS, RUNS, WIDTHS, production_runs
from ..widgets.explorer import Control, explorer

LOSSES = np.linspace(-3, 4.5, 301)
LEGEND = dict(frameon=False, labelspacing=0.2, borderaxespad=0.1, handlelength=1.6)
HEIGHT = 5.0  #: inches; with its sliders, the figure then fits the window of a small laptop


@explorer(beta=Control("level β", LEVELS, 0.95), eps=Control("smoothing width ε", WIDTHS, 0.5))
def four_lessons(beta: float, eps: float) -> Figure:
    """Four panels: smoothing, variance inflation, the biasing density, and a race. As the level
    rises, the tail gets rarer and the variance grows. Algorithm 2 samples near the tail only.
    """
    title = (
        f"Minimising the average of the worst {1 - beta:.0%} of losses: β = {beta:g}, ε = {eps:g}"
    )
    figure, axes = panels(title, rows=2)
    _shorten(figure)
    _smoothing(axes[0], beta, eps)
    _variance(axes[1], beta, eps)
    _biasing_density(axes[2], beta, eps)
    _race(axes[3], beta, eps)
    return figure


def _shorten(figure: Figure) -> None:
    """Reduce the height to HEIGHT, and keep room for the titles and labels."""
    figure.set_figheight(HEIGHT)
    grid = figure.add_gridspec(
        2, 2, left=0.085, right=0.975, bottom=0.095, top=0.875, wspace=0.24, hspace=0.52
    )
    for i, ax in enumerate(figure.axes):
        ax.set_subplotspec(grid[i])


def _heading(ax: Axes, lesson: str, numbers: str) -> None:
    ax.set_title(lesson, loc="left", fontweight="bold")
    ax.set_title(numbers, loc="right")


def _smoothing(ax: Axes, beta: float, eps: float) -> None:
    exact = at_start(beta, eps)
    var = norm.ppf(beta)
    ax.fill_between(LOSSES, 1.6 * norm.pdf(LOSSES), color=PALE, alpha=0.6, lw=0)
    ax.text(-0.85, 0.06, "all losses", color=GREY, ha="center", fontsize=9)
    ax.plot([-3, var, var, 4.5], [0, 0, 1, 1], "--", color=INK, lw=1, label="sharp")
    slopes = smoothed_slopes(LOSSES, exact.threshold, eps)
    ax.plot(LOSSES, slopes, color=ACCENT, lw=2.5, label="smoothed")
    ax.set(xlim=(-3, 4.5), xticks=[-2, 0, 2, 4], ylim=(0, 1.08), yticks=[0, 0.5, 1])
    ax.set(xlabel="loss", ylabel="how much it counts")
    ax.legend(loc="upper left", **LEGEND)
    _heading(
        ax, "1. Smoothing", f"CVaR {normal_cvar(beta):.2f}, smoothed {exact.smoothed_cvar:.2f}"
    )


def _variance(ax: Axes, beta: float, eps: float) -> None:
    odds = 1 / (1 - np.array(LEVELS))
    variances = np.array([at_start(level, eps).variance for level in LEVELS])
    variance = at_start(beta, eps).variance
    colour = COLOURS["plain"]
    ax.plot(odds, variances / THETA**2, color=colour, lw=2.5, label="samples needed, M")
    ax.plot(odds, variances, "--", color=colour, label="variance, V")
    ax.plot([1 / (1 - beta)] * 2, [variance, variance / THETA**2], "o", color=INK)
    log_axes(ax)
    ax.set(xlim=(1.8, 112), ylim=(1.5, 2000), xlabel="level β", ylabel="V and M")
    ax.set_xticks(odds, [f"{level:g}" for level in LEVELS])
    ax.legend(loc="upper left", **LEGEND)
    size = np.ceil(variance / THETA**2)
    _heading(ax, "2. Variance inflation", f"V = {variance:.0f}, M = {size:.0f}")


def _biasing_density(ax: Axes, beta: float, eps: float) -> None:
    exact = at_start(beta, eps)
    region = np.linspace(exact.region_start, 4.5, 101)
    curves = [
        ("plain", LOSSES, norm.pdf(LOSSES), "original (Algorithm 1)"),
        (
            "importance",
            np.r_[region[0], region],
            np.r_[0, norm.pdf(region) / exact.w],
            "biasing (Algorithm 2)",
        ),
    ]
    for method, losses, density, label in curves:
        ax.fill_between(losses, density, color=COLOURS[method], alpha=0.2, lw=0)
        ax.plot(losses, density, color=COLOURS[method], label=label)
    ax.set(
        xlim=(-3, 4.5),
        xticks=[-2, 0, 2, 4],
        ylim=(0, 2.65),
        xlabel="loss",
        ylabel="sampling density",
    )
    ax.legend(loc="upper left", **LEGEND)
    _heading(ax, "3. Biasing density", f"{exact.w:.1%} of draws kept")


def _race(ax: Axes, beta: float, eps: float) -> None:
    last_errors = []
    for method in ALGORITHMS:
        runs = production_runs(beta, eps, method)
        colour = COLOURS[method]
        ax.fill_between(runs["solves"], runs["low"], runs["high"], color=colour, alpha=0.2, lw=0)
        ax.plot(runs["solves"], runs["median"], color=colour, lw=2.5, label=NAMES[method])
        last_errors.append(f"{runs['median'][-1]:.1%}")
    log_axes(ax)
    ax.set(xlim=(20, BUDGET), ylim=(0.003, 1.2))
    ax.set_xticks([100, 1000, 10_000], ["100", "1,000", "10,000"])
    ax.set_yticks([0.01, 0.1, 1], ["1%", "10%", "100%"])
    ax.set(xlabel=f"cost in solves (median of {RUNS} runs)", ylabel="error")
    ax.legend(loc="lower left", **LEGEND)
    _heading(ax, "4. The race", "final errors " + " and ".join(last_errors))

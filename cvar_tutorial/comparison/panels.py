"""The four lessons as four panels. Chapter 00 and every comparison draw their own data in them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..checks import Array
from ..plotting import ACCENT, COLOURS, INK, NAMES, PALE, log_axes, panels
from ..risk import Tail, smoothed_slopes, value_at_risk

Curve = tuple[Array, Array]  #: x and y

LEGEND: dict[str, Any] = dict(frameon=False, labelspacing=0.2, borderaxespad=0.1, handlelength=1.6)
HEIGHT = 5.0  #: inches; with its sliders, the figure then fits the window of a small laptop
DENSITY_PEAK = 0.64  #: the height of the grey density behind the smoothed step


def four_panels(beta: float, eps: float) -> tuple[Figure, Any]:
    share = f"{100 * (1 - beta):.3g}%"
    title = f"Minimising the average of the worst {share} of losses: β = {beta:g}, ε = {eps:.2g}"
    figure, axes = panels(title, rows=2)
    figure.set_figheight(HEIGHT)
    axes[0].get_gridspec().update(bottom=0.095, top=0.875, wspace=0.24, hspace=0.52)
    for ax in axes:
        ax.set_subplotspec(ax.get_subplotspec())  # moves it to the new margins
    return figure, axes


def smoothing(ax: Axes, density: Curve, tail: Tail) -> None:
    """How much each loss counts, in front of the density of the losses."""
    losses, heights = density
    beta = 1 - tail.mass / tail.weights.sum()
    var = value_at_risk(tail.losses, beta, tail.weights)
    cvar = var + tail.weights @ np.maximum(tail.losses - var, 0) / tail.mass
    shape = DENSITY_PEAK * heights / heights.max()
    ax.fill_between(losses, shape, color=PALE, alpha=0.6, lw=0, label="all losses")
    ax.plot([losses[0], var, var, losses[-1]], [0, 0, 1, 1], "--", color=INK, lw=1, label="sharp")
    x = np.sort(np.r_[losses, tail.threshold + tail.eps * np.linspace(-0.5, 0.5, 41)])
    slopes = smoothed_slopes(x, tail.threshold, tail.eps)
    ax.plot(x, slopes, color=ACCENT, lw=2.5, label="smoothed")
    ax.set(xlim=losses[[0, -1]], ylim=(0, 1.08), yticks=[0, 0.5, 1])
    ax.set(xlabel="loss", ylabel="how much it counts")
    ax.legend(loc="upper left" if var > np.quantile(losses, 0.35) else "center right", **LEGEND)
    _heading(ax, "1. Smoothing", f"CVaR {cvar:.3g}, bias {tail.value - cvar:.1g}")


def inflation(
    ax: Axes, levels: Sequence[float], beta: float, variance: float, sizes: Array
) -> None:
    """Algorithm 1's sample size at each level, over any curves that are already drawn."""
    size = sizes[list(levels).index(beta)]
    ax.plot(odds(levels), sizes, color=COLOURS["plain"], lw=2.5, label="samples needed, M")
    ax.plot(odds([beta]), [size], "o", color=INK, zorder=3)
    ax.set(xlim=(0.9 * odds(levels)[0], 1.12 * odds(levels)[-1]), xlabel="level β")
    log_axes(ax)
    ax.set_xticks(odds(levels), [f"{level:g}" for level in levels])
    ax.legend(loc="upper left", reverse=True, **LEGEND)
    _heading(ax, "2. Variance inflation", f"V = {variance:.3g}, M = {np.ceil(size):,.0f}")


def biasing(ax: Axes, original: Curve, biased: Curve, w: float, name: str = "Algorithm 2") -> None:
    """The densities from which the two algorithms sample, over the loss."""
    for method, curve, label in [
        ("plain", original, "original (Algorithm 1)"),
        ("importance", biased, f"biasing ({name})"),
    ]:
        ax.fill_between(*curve, color=COLOURS[method], alpha=0.2, lw=0)
        ax.plot(*curve, color=COLOURS[method], label=label)
    ax.set(xlim=original[0][[0, -1]], xlabel="loss", ylabel="sampling density")
    ax.legend(loc="upper left", **LEGEND)
    _heading(ax, "3. Biasing density", f"{w:.1%} of draws kept")


def race(ax: Axes, bands: dict[str, tuple[Array, Array]]) -> None:
    """For each method: solves, and the lower edge, median and upper edge of the error there."""
    for method, (solves, (low, median, high)) in bands.items():
        ax.fill_between(solves, low, high, color=COLOURS[method], alpha=0.2, lw=0)
        ax.plot(solves, median, color=COLOURS[method], lw=2.5, label=NAMES[method])
    log_axes(ax)
    ax.xaxis.set_major_formatter(lambda solves, _: f"{solves:,.0f}")
    ax.yaxis.set_major_formatter(lambda error, _: f"{100 * error:g}%")
    ax.legend(loc="lower left", **LEGEND)
    last_errors = [percent(band[1][-1]) for _, band in bands.values()]
    _heading(ax, "4. The race", "final errors " + " and ".join(last_errors[:2]))


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%"


def odds(levels: Sequence[float]) -> Array:
    """1 / (1 - beta), the x-axis of the second panel."""
    return 1 / (1 - np.array(levels))


def _heading(ax: Axes, lesson: str, numbers: str) -> None:
    ax.set_title(lesson, loc="left", fontweight="bold")
    ax.set_title(numbers, loc="right")

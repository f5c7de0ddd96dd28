"""How a run of `solve` reached its verdict."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..plotting import COLOURS, GREY, label_curve, log_axes, one_or_two_axes
from .result import Result

COLOUR = COLOURS["solve"]


def progress(result: Result, ax: Any = None) -> Any:
    """The objective with its 95% interval, and the estimated gap, after each stage of a run."""
    axes = one_or_two_axes(ax, result.message)
    solves = np.maximum(result.history.solves, 1)
    for each, draw in zip(axes, (_objective, _gap), strict=False):
        draw(each, result, solves)
        log_axes(each, "x")
        each.set(xlim=(solves[0] / 4, solves[-1] * 4), xlabel="solves")
    return axes[0].figure


def _objective(ax: Axes, result: Result, solves: Any) -> None:
    history = result.history
    ax.plot(solves, history.objective, "o-", color=COLOUR)
    ax.set(title="the objective, with its 95% interval", ylabel="objective")
    if np.isfinite(result.objective):
        late = np.r_[history.objective[-4:], history.interval[-2:].ravel()]
        low, high = late[np.isfinite(late)].min(), late[np.isfinite(late)].max()
        margin = (high - low) / 4 or abs(high) / 100 or 1.0
        bars = np.clip(history.interval, low - margin, high + margin)
        ax.vlines(solves, *bars.T, color=COLOUR, alpha=0.35, linewidth=6)
        ax.set(ylim=(low - margin, high + margin))


def _gap(ax: Axes, result: Result, solves: Any) -> None:
    gap = result.history.gap
    known = np.isfinite(gap) & (gap > 0)
    ax.plot(solves[known], gap[known], "o-", color=COLOUR)
    ax.set(title="the estimated gap to the least possible", ylabel="gap")
    if known.any():
        log_axes(ax, "y")
    if result.tolerance > 0:
        ax.axhline(result.tolerance, color=GREY, linestyle="--", linewidth=1)
        label_curve(ax, "asked for", (solves[0] / 4, result.tolerance), GREY, "above right")

"""How a run of `solve` reached its verdict."""

import numpy as np
from matplotlib.figure import Figure

from ..plotting import COLOURS, GREY, label_curve, log_axes, panels
from .result import Result


def progress(result: Result) -> Figure:
    """The objective with its 95% interval, and the estimated gap, after each stage of a run."""
    history = result.history
    colour = COLOURS["solve"]
    figure, (left, right) = panels(result.message.split(". ")[0].rstrip("."))
    solves = np.maximum(history.solves, 1)
    left.plot(solves, history.objective, "o-", color=colour)
    left.set(title="the objective, with its 95% interval", xlabel="solves", ylabel="objective")
    if np.isfinite(result.objective):
        late = np.r_[history.objective[-4:], history.interval[-2:].ravel()]
        low, high = late[np.isfinite(late)].min(), late[np.isfinite(late)].max()
        margin = (high - low) / 4 or abs(high) / 100 or 1.0
        bars = np.clip(history.interval, low - margin, high + margin)
        left.vlines(solves, *bars.T, color=colour, alpha=0.35, linewidth=6)
        left.set(ylim=(low - margin, high + margin))

    known = np.isfinite(history.gap) & (history.gap > 0)
    right.plot(solves[known], history.gap[known], "o-", color=colour)
    right.set(title="the estimated gap to the least possible", xlabel="solves", ylabel="gap")
    for ax in (left, right):
        log_axes(ax, "xy" if ax is right and known.any() else "x")
        ax.set(xlim=(solves[0] / 4, solves[-1] * 4))
    if result.tolerance > 0:
        right.axhline(result.tolerance, color=GREY, linestyle="--", linewidth=1)
        label_curve(right, "asked for", (solves[0] / 4, result.tolerance), GREY, "above right")
    return figure

"""How a run of the paper's algorithms went."""

from typing import Any

from matplotlib.axes import Axes

from ..plotting import ACCENT, GREY, INK, log_axes, one_or_two_axes
from .run import Run


def progress(run: Run, ax: Any = None) -> Any:
    axes = one_or_two_axes(ax, run.message)
    for each, draw in zip(axes, (_objective, _sample_size), strict=False):
        draw(each, run)
        each.set(xlabel="solves")
    return axes[0].figure


def _objective(ax: Axes, run: Run) -> None:
    solves = run.history.solves
    if run.cvars is None:  # a study's folder keeps only the history
        values, name = run.history.threshold, "threshold t"
    else:
        values, name = run.cvars, "objective of each batch"
    ax.plot(solves, values, "o-", color=INK, markersize=3, label=name)
    if run.gaps is not None and (run.gaps > 0).any():
        ax.plot(solves, run.gaps, "o-", color=ACCENT, markersize=3, label="estimated gap")
        if run.settings and run.settings.tol:
            asked = run.settings.tol * abs(values[-1])
            ax.axhline(asked, color=GREY, linestyle="--", linewidth=1, label="asked for")
    if len(values) and (values > 0).all():
        log_axes(ax, "y")
    ax.set(title="the objective", ylabel="in units of the loss")
    ax.legend()


def _sample_size(ax: Axes, run: Run) -> None:
    ax.plot(run.history.solves, run.history.sample_size, "o-", color=INK, markersize=3)
    ax.set(title="the norm test's sample size", ylabel="sample size M", ylim=(0, None))

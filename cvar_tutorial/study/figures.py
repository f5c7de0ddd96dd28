"""The figures of a study folder: medians over seeds, with their bands."""

from itertools import cycle, product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..plotting import COLOURS, GREY, INK, NAMES, log_axes, panels, png
from .summary import Summary

LABELS = {
    "sample_size": "sample size M",
    "variance": "variance V",
    "error": "relative error in z",
    "iteration": "iteration",
    "solves": "solves",
    "seconds": "seconds",
}
FOUR_VIEWS = [
    ("iteration", "sample_size"),
    ("iteration", "variance"),
    ("iteration", "error"),
    ("solves", "error"),
]


def runs_by_method(summary: Summary) -> dict[str, Summary]:
    """The runs of each method, under the key of its colour."""
    entries = {}
    for method, recycle in dict.fromkeys((case.method, case.recycle) for case in summary.cases):
        key = "recycled" if recycle and method == "importance" else method
        entries[key] = summary.where(method=method, recycle=recycle)
    return entries


def median_curve(ax: Axes, runs: Summary, x: str, y: str, key: str, band: bool = True) -> Line2D:
    """The median over the seeds, in a band from the 10th to the 90th percentile."""
    grid, (low, median, high) = runs.by_iteration(y) if x == "iteration" else runs.by_cost(x)
    if band:
        ax.fill_between(grid, low, high, color=COLOURS[key], alpha=0.2, lw=0)
    return ax.plot(grid, median, color=COLOURS[key], label=NAMES[key])[0]


def label_axes(ax: Axes, x: str, y: str) -> None:
    log_axes(ax, "y" if x == "iteration" else "xy")
    ax.set(xlabel=LABELS[x], ylabel=LABELS[y])


def conditions_of(summary: Summary) -> str:
    case = summary.cases[0]
    solves = "solves replaced by an interpolant" if case.stand_in else "real solves"
    return f"{len(summary.values('seed'))} seeds, budget {case.budget:,}, {solves}"


def overview(summary: Summary, views: list[tuple[str, str]]) -> Figure:
    """A row for each view and a column for each conductivity. Each level has its dashes."""
    kappas = summary.values("kappa")
    betas = summary.values("beta")
    figure, axes = panels(
        f"Medians: {conditions_of(summary)}", columns=len(kappas), rows=len(views)
    )
    dashes = dict(zip(reversed(betas), cycle(["-", (0, (7, 2)), (0, (2.5, 2)), ":"])))
    for ax, ((x, y), kappa) in zip(axes, product(views, kappas), strict=True):
        for beta in betas:
            for key, runs in runs_by_method(summary.where(kappa=kappa, beta=beta)).items():
                median_curve(ax, runs, x, y, key, band=len(betas) == 1).set(ls=dashes[beta], lw=1.3)
        label_axes(ax, x, y)
        ax.set_title(NAMES[kappa])
    methods = [
        Line2D([], [], color=COLOURS[key], lw=1.8, label=NAMES[key])
        for key in runs_by_method(summary)
    ]
    axes[0].legend(handles=methods)
    levels = [Line2D([], [], color=GREY, ls=dashes[b], lw=1.8, label=f"β = {b}") for b in betas]
    axes[len(kappas)].legend(handles=levels)
    return figure


def times(summary: Summary) -> Figure:
    """The paper's Figure 4: each method's time up to the last iteration that all of them reach."""
    kappas = summary.values("kappa")
    betas = summary.values("beta")
    figure, axes = panels(
        f"Time for equally many iterations: {conditions_of(summary)}", columns=len(kappas)
    )
    for ax, kappa in zip(np.atleast_1d(axes), kappas, strict=True):
        for place, beta in enumerate(betas):
            entries = runs_by_method(summary.where(kappa=kappa, beta=beta))
            lengths = [[len(c["seconds"]) for c in runs.curves] for runs in entries.values()]
            common = np.min(lengths, axis=0)  # for each seed
            width = 0.8 / len(entries)
            for slot, (key, runs) in enumerate(entries.items()):
                seconds = [c["seconds"][k - 1] for c, k in zip(runs.curves, common, strict=True)]
                label = NAMES[key] if place == 0 else None
                x = place - 0.4 + (slot + 0.5) * width
                ax.bar(x, np.median(seconds), width, color=COLOURS[key], label=label)
                ax.plot([x] * len(seconds), seconds, ".", color=INK, ms=3)
        ax.set_xticks(range(len(betas)), [f"{beta}" for beta in betas])
        ax.set(
            xlabel="level β",
            ylabel="seconds (a dot for each seed)",
            title=NAMES[kappa],
            ymargin=0.25,
        )
        ax.legend(loc="upper center", ncols=2)
    return figure


def study_figures(summary: Summary) -> dict[str, bytes]:
    """The pictures of a study folder, as PNG files by name."""
    return {
        "sample_size_and_variance": png(overview(summary, FOUR_VIEWS[:2])),
        "error": png(overview(summary, FOUR_VIEWS[2:])),
        "time": png(times(summary)),
    }


def write_figures(summary: Summary, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, picture in study_figures(summary).items():
        (folder / f"{name}.png").write_bytes(picture)

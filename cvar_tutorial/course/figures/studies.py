"""Chapters 00 and 08: the paper's two algorithms compared on the heat problem."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...plotting import (
    COLOURS,
    GREY,
    INK,
    NAMES,
    label_curve,
    panels,
)
from ...study.figures import (
    FOUR_VIEWS,
    conditions_of,
    label_axes,
    median_curve,
    runs_by_method,
)
from ...study.plan import ALGORITHMS, BETAS, KAPPAS
from ...study.summary import Summary
from ..results.comparisons import equal_error_ratio
from ..results.loading import shipped
from ..widgets.explorer import KAPPA, Control, explorer
from .race import _name_curves


def _ends(ax: Axes, entries: dict[str, Summary], x: str, y: str) -> None:
    """Each method's curve, with a dot where its runs end."""
    for key, runs in entries.items():
        median_curve(ax, runs, x, y, key).set(marker="o", markevery=[-1], ms=4)
    label_axes(ax, x, y)


def _multiples(title: str, columns: int, rows: int, share: str) -> tuple[Figure, Any]:
    """Small panels, close together. Those of one row have the same scale on the axes in `share`."""
    figure, axes = panels(title, columns, rows)
    figure.set_figheight(height := 0.5 + 2.45 * rows)
    grid = axes.reshape(rows, columns)
    spacing = dict(wspace=0.1, hspace=0.5, bottom=0.55 / height, top=1 - 0.62 / height)
    axes[0].get_gridspec().update(**spacing)
    for first, *others in grid:
        for ax, name in product(others, share):
            getattr(ax, f"share{name}")(first)
            ax.tick_params(labelleft=False)
    return figure, grid


def _tidy(grid: Any) -> None:
    for ax in grid[:, 1:].flat:
        ax.set_ylabel("")


def _note(ax: Axes, text: str, point: Any, place: tuple[float, float], colour: str = INK) -> None:
    """Words at `place`, in fractions of the panel, with a line to the point that they are about."""
    line = dict(arrowstyle="-", color=GREY, lw=0.8)
    style: dict[str, Any] = dict(color=colour, size=9, va="center", arrowprops=line)
    ax.annotate(text, point, place, textcoords="axes fraction", **style)


def _names(ax: Axes, keys: Iterable[str], corner: str = "lower left") -> None:
    """The methods' names in their colours, in the order of their curves from the top."""
    handles = [Line2D([], [], color=COLOURS[key], label=NAMES[key]) for key in keys]
    bare: dict[str, Any] = dict(handlelength=0, handletextpad=0, borderaxespad=0, frameon=False)
    ax.legend(handles=handles, loc=corner, labelcolor="linecolor", **bare)  # type: ignore[call-overload]


@cache
def _extent(kappa: str, name: str) -> tuple[float, float]:
    """What the paper's study needs of an axis at any level, so that the axis holds still."""
    groups = [
        shipped("paper").where(kappa=kappa, beta=b, method=m) for b in BETAS for m in ALGORITHMS
    ]
    if name == "iteration":
        return 0, 1.03 * max(runs.iterations() for runs in groups)
    bands = np.hstack([runs.by_iteration(name)[1] for runs in groups])
    return bands.min() / 1.4, 1.4 * bands.max()


@explorer(beta=Control("β", BETAS, 0.99), kappa=KAPPA)
def paper_study(beta: float, kappa: str) -> Figure:
    """Twenty runs of each algorithm: sample size, variance and error by iteration, and error by
    solves. Algorithm 2 has the lower variance, takes more steps, and ends with less error."""
    summary = shipped("paper").where(kappa=kappa, beta=beta)
    figure, axes = panels(f"{NAMES[kappa]}, β = {beta}: {conditions_of(summary)}", rows=2)
    entries = runs_by_method(summary)
    for ax, (x, y) in zip(axes, FOUR_VIEWS, strict=True):
        _ends(ax, entries, x, y)
        ax.set(xlim=_extent(kappa, x), ylim=_extent(kappa, y))
        _name_curves(ax)
    if (kappa, beta) == ("kappa2", 0.99):
        peak = entries["importance"].by_iteration("variance")[1][1, 1]
        _note(axes[1], "its first look at the real tail", (2, peak), (0.12, 0.97))
    old, new = (runs.final("variance") for runs in entries.values())
    axes[1].set_title(f"late variances differ by a factor {old / new:.0f}", pad=10)
    errors = [f"{runs.final('error'):.1e}" for runs in entries.values()]
    axes[3].set_title("final errors " + " and ".join(errors))
    return figure


def by_level(x: str, y: str) -> Figure:
    """The paper's study with one panel for each coefficient and level, and two curves in each."""
    summary = shipped("paper")
    figure, grid = _multiples(conditions_of(summary), len(BETAS), len(KAPPAS), "y")
    for ax, (kappa, beta) in zip(grid.flat, product(KAPPAS, BETAS), strict=True):
        _ends(ax, runs_by_method(summary.where(kappa=kappa, beta=beta)), x, y)
        ax.set_title(f"{NAMES[kappa]}, β = {beta}")
        if x == "solves":
            ax.set_xticks([1e2, 1e4, 1e6])
    for ax in grid[:, 0]:
        _names(ax, ALGORITHMS, "upper left" if y == "sample_size" else "lower left")
    _tidy(grid)
    return figure


def constant_batch() -> Figure:
    """Algorithm 1 with ten samples a step reaches 1% error before both adaptive runs, then stalls
    at a floor that they go on to pass."""
    title = "κ₁, β = 0.99: medians of 20 seeds, a verified stand-in for the solves"
    figure, axes = panels(title)
    entries = runs_by_method(shipped("paper").where(kappa="kappa1", beta=0.99))
    for ax, (x, y) in zip(axes, [FOUR_VIEWS[0], FOUR_VIEWS[3]], strict=True):
        _ends(ax, entries, x, y)
        median_curve(ax, shipped("constant"), x, y, "plain").set(ls="--")
    left, right = axes
    left.set(xlim=(0, 185), ylim=(3, 2e5))
    label_curve(left, "Algorithm 1", (50, 350), COLOURS["plain"], "above")
    label_curve(left, "Algorithm 2", (50, 22), COLOURS["importance"], "above")
    label_curve(left, "Algorithm 1, max_growth=1", (185, 10), COLOURS["plain"], "below left")
    right.axhline(0.01, color=GREY, ls=":", lw=1)
    right.set_title("solves to 1% error")
    places = [(0.75, 0.72), (0.25, 0.2), (0.03, 0.4)]
    keys, names = [*entries, "plain"], [*map(NAMES.get, entries), "max_growth=1"]
    groups = [*entries.values(), shipped("constant")]
    for key, name, runs, place in zip(keys, names, groups, places, strict=True):
        solves = runs.cost_to_reach(0.01, "solves")
        _note(right, f"{name}\n{float(f'{solves:.2g}'):,.0f}", (solves, 0.01), place, COLOURS[key])
    return figure


def baselines() -> Figure:
    """Error against solves for a fixed sample under L-BFGS, beside the paper's algorithms. On
    Sobol points it is the cheapest way to a small error in most panels."""
    title = "10 seeds for a fixed sample, 20 for the algorithms; a verified stand-in for the solves"
    figure, grid = _multiples(title, 4, 2, "xy")
    for row, kappa, floor in zip(grid, KAPPAS, (3e-7, 1e-4), strict=True):
        for ax, (beta, key) in zip(row, product((0.95, 0.99), ("fixed", "sobol")), strict=True):
            for name, runs in runs_by_method(
                shipped("paper").where(kappa=kappa, beta=beta)
            ).items():
                median_curve(ax, runs, "solves", "error", name, band=False).set(lw=1.1)
            runs = shipped("baselines").where(kappa=kappa, beta=beta, method=key)
            median_curve(ax, runs, "solves", "error", key).set(lw=2.4)
            label_axes(ax, "solves", "error")
            ax.set(xticks=[1e2, 1e4, 1e6], xlim=(60, 2e6), ylim=(floor, 1.5))
            points = NAMES[key].split()[-1]
            ax.set_title(f"{NAMES[kappa]}, β = {beta}: {points}", color=COLOURS[key])
        _names(row[0], [*ALGORITHMS, "fixed"])
    _tidy(grid)
    return figure


def headline() -> Figure:
    """Error against solves at the level 0.99. Algorithm 2 ends below Algorithm 1 for both
    conductivities."""
    summary = shipped("paper").where(beta=0.99)
    figure, axes = panels(f"β = 0.99, ε = 10⁻⁴: {conditions_of(summary)}")
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        entries = runs_by_method(summary.where(kappa=kappa))
        _ends(ax, entries, "solves", "error")
        ax.autoscale_view()
        _name_curves(ax)
        factor = 1 / equal_error_ratio(entries["importance"], entries["plain"], "solves")
        ax.set_title(
            f"{NAMES[kappa]}: about {factor:.0f}× fewer solves for Algorithm 1's final error"
        )
    return figure

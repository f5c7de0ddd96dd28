"""Chapter 10: the methods that are not in the paper."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

from ...heat.interpolant import tensor_grid
from ...plotting import COLOURS, GREY, INK, NAMES, PALE, label_curve, log_axes, panels, unit_square
from ...study.figures import conditions_of, label_axes, median_curve, runs_by_method
from ...study.plan import ALGORITHMS
from ..results.loading import RESULTS, shipped
from ..widgets.explorer import Control, explorer
from .studies import _multiples, _names, _note, _tidy

CHALLENGERS = ("gradient-weighted", "control-variate", "recycled", "learned", "sobol")


@explorer(
    challenger=Control("against the paper's two", ("all", *CHALLENGERS), "all"),
    kappa=Control("coefficient", ("kappa2", "patchwork"), "kappa2"),
)
def method_race(challenger: str, kappa: str) -> Figure:
    """Each further method in panels of its own, beside Algorithms 1 and 2: error against solves,
    and against seconds. A lead in solves need not be a lead in seconds."""
    summary = shipped("race" if kappa == "kappa2" else "patchwork")
    title, entries = f"{NAMES[kappa]}, β = 0.95: {conditions_of(summary)}", runs_by_method(summary)
    keys = CHALLENGERS if challenger == "all" else (challenger,)
    if challenger == "all":
        figure, grid = _multiples(title, len(keys), 2, "xy")
    else:
        figure, axes = panels(title)
        grid = axes[:, None]
    for row, x in zip(grid, ("solves", "seconds"), strict=True):
        end = max(runs.final(x) for runs in entries.values())
        for ax, key in zip(row, keys, strict=True):
            for name in ALGORITHMS:
                median_curve(ax, entries[name], x, "error", name, band=False).set(lw=1.1)
            median_curve(ax, entries[key], x, "error", key).set(lw=2.4)
            label_axes(ax, x, "error")
            ax.set(xlim=(end / 300, 1.2 * end), ylim=(4e-3, 1.2))
            ax.set_title(NAMES[key], color=COLOURS[key], fontweight="bold", fontsize=9)
        _names(row[0], ALGORITHMS)
    _tidy(grid)
    return figure


def savings() -> Figure:
    """Error against solves at three levels. The control variate meets the error of Algorithm 2's
    million solves furthest to the left."""
    figure, (axes,) = _multiples("κ₂ at full scale: medians over seeds", 3, 1, "xy")
    figure.set_figheight(3.6)
    summary = shipped("paper") + shipped("savings") + shipped("control_variate")
    for ax, beta in zip(axes, (0.5, 0.95, 0.99), strict=True):
        entries = runs_by_method(summary.where(kappa="kappa2", beta=beta))
        for key, runs in entries.items():
            line = median_curve(ax, runs, "solves", "error", key, band=key not in ALGORITHMS)
            line.set(lw=1.1 if key in ALGORITHMS else 2.2)
        ax.axhline(entries["importance"].final("error"), color=GREY, ls=":", lw=1)
        label_axes(ax, "solves", "error")
        ax.set(xlim=(30, 1.3e6), ylim=(4e-4, 1.2), title=f"β = {beta}", xticks=[1e2, 1e4, 1e6])
        _names(ax, entries)
    _tidy(axes[None])
    return figure


def point_sets() -> Figure:
    """Three sets of 64 points in the unit square: random ones leave gaps, a grid repeats eight
    values on each axis, and Sobol points put one in every cell without repeating any."""
    figure, axes = panels("64 points, three ways", columns=3)
    grid = tensor_grid((np.arange(8) + 0.5) / 8, 2)
    sets = [np.random.default_rng(0).random((64, 2)), grid, qmc.Sobol(2, seed=0).random(64)]
    looks = [("random", COLOURS["fixed"]), ("grid", INK), ("Sobol", COLOURS["sobol"])]
    for ax, xi, (name, colour) in zip(axes, sets, looks, strict=True):
        empty = 64 - len(np.unique((8 * xi).astype(int), axis=0))
        unit_square(ax, f"{name}: {empty} cells empty")
        ax.set_xticks(np.arange(9) / 8, minor=True)
        ax.set_yticks(np.arange(9) / 8, minor=True)
        ax.grid(which="both", color=PALE, lw=0.6)
        ax.plot(*xi.T, "o", color=colour, ms=4)
        ax.plot(xi[:, 0], np.full(64, 0.015), "|", color=colour, ms=6)
    return figure


def dimensions() -> Figure:
    """The error of one gradient against the number of inputs, for a Gauss grid, Sobol points and
    Algorithms 1 and 2. Beside it, Algorithm 2 accepts more draws as its basis fills up."""
    title = "One CVaR gradient from at most 4,400 real solves: patchwork, z = 0, β = 0.95"
    figure, (left, right) = panels(title)
    with np.load(RESULTS / "dimensions.npz") as archive:
        table = dict(archive)
    d, blue = table["dimension"], COLOURS["importance"]
    left.plot(d, table["gauss"], "s-", color=INK, ms=4)
    label_curve(left, "Gauss grid", (d[0], table["gauss"][0]), INK, "left")
    for key, name in [("plain", "Algorithm 1"), ("importance", "Algorithm 2"), ("sobol", "Sobol")]:
        rms = np.sqrt(np.mean(table[key] ** 2, axis=1))
        left.plot(d, rms, "o-", color=COLOURS[key], ms=4)
        label_curve(left, name, (d[0], rms[0]), COLOURS[key], "left")
    left.fill_between(d, 3e-5, table["truth_error"], color=PALE, alpha=0.5, lw=0)
    label_curve(left, "the reference's own error", (d[-1], 1e-4), GREY, "left")
    _note(left, "one point on each axis", (d[-1], table["gauss"][-1]), (0.4, 0.92))
    log_axes(left, "y")
    left.set(xlabel="random inputs d", ylabel="relative error", xticks=d)
    left.set(xlim=(-2, 14.5), ylim=(3e-5, 0.6))
    left.set_title(f"root mean square of {table['plain'].shape[1]} seeds")
    weights, sizes = (np.median(table[name], axis=1) for name in ("weight", "basis_size"))
    right.plot(d, weights, "o-", color=blue)
    right.axhline(0.05, color=GREY, ls=":")
    label_curve(right, "1 − β", (d[-1], 0.05), GREY, "below left")
    for x, w, size in zip(d, weights, sizes, strict=True):
        label_curve(right, f"{size:.0f}", (x, w), blue, "above left" if w > 0.06 else "above")
    right.set(xlabel="random inputs d", ylabel="share accepted, w", xticks=d)
    right.set(ylim=(0, 1.25 * weights.max()), title="Algorithm 2; the numbers are basis sizes")
    return figure

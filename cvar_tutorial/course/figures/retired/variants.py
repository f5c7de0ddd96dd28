"""Figures that only the chapter 10 of earlier releases shows."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

from ....algorithms.variants.classifier import fit_classifier
from ....algorithms.variants.learned import LearnedSampler
from ....checks import Array
from ....heat.interpolant import tensor_grid
from ....plotting import (
    COLOURS,
    GREY,
    INK,
    NAMES,
    PALE,
    described,
    label_curve,
    log_axes,
    panels,
    unit_square,
)
from ....study.curves import draw_medians
from ....study.figures import conditions_of, label_axes, median_curve, runs_by_method
from ....study.plan import ALGORITHMS
from ....study.summary import Summary
from ...results.loading import RESULTS, shipped
from ...widgets.explorer import Control, explorer

FURTHER_METHODS = ("gradient-weighted", "control-variate", "recycled", "learned", "sobol")


@described
def recycling() -> Figure:
    """Algorithm 2 with and without recycling, on the patchwork plate. The sample sizes are similar,
    but with recycling the early iterations take fewer solves."""
    summary = shipped("patchwork").where(method="importance")
    figure, (left, right) = panels(f"The patchwork plate, β = 0.95: {conditions_of(summary)}")
    entries = runs_by_method(summary)
    draw_medians(left, entries, "iteration", "sample_size")
    per_iteration = {}
    for key, runs in entries.items():
        curves = [run | {"solves": np.diff(run["solves"], prepend=0)} for run in runs.curves]
        per_iteration[key] = Summary(runs.cases, curves)
    draw_medians(right, per_iteration, "iteration", "solves")
    left.set_title("Samples in each iteration")
    right.set_title("Solves in each iteration, with those for the basis")
    for ax in (left, right):
        ax.set(ylim=(8, 1200))
        ax.set_yticks([10, 20, 50, 100, 200, 500, 1000])
        ax.legend(loc="upper left")
    return figure


@described
def learned_region() -> Figure:
    """Solved samples, of which a few are in the tail, and the samples that a classifier fitted to
    them asks for next. Many of the new ones are in the tail, and some are still everywhere else."""
    figure, (left, right) = panels("Learning the worst 5% of f = ξ₁² + ξ₂, with ξ standard normal")
    rng = np.random.default_rng(0)

    def loss(xi: Array) -> Array:
        return xi[:, 0] ** 2 + xi[:, 1]

    pool = rng.standard_normal((100_000, 2))
    t = np.quantile(loss(pool), 0.95)
    solved = rng.standard_normal((400, 2))
    predict = fit_classifier(solved, (loss(solved) > t).astype(float))
    learned = np.sqrt(predict(pool))
    share = LearnedSampler.defensive_share
    chance = share / len(pool) + (1 - share) * learned / learned.sum()
    following = pool[rng.choice(len(pool), 400, p=chance)]

    axis = np.linspace(-4, 4, 81)
    grid = tensor_grid(axis, 2)
    probability = predict(grid).reshape(len(axis), len(axis)).T
    panels_of = [
        (left, solved, "400 draws from ρ"),
        (right, following, "400 from the learned density"),
    ]
    for ax, xi, name in panels_of:
        in_tail = loss(xi) > t
        ax.plot(*xi[~in_tail].T, ".", color=GREY, ms=3, label="not in the tail")
        ax.plot(*xi[in_tail].T, "o", color=COLOURS["learned"], ms=3.5, label="in the tail")
        ax.contour(axis, axis, probability, [0.5], colors=INK, linewidths=1)
        ax.set(xlim=(-4, 4), ylim=(-4, 4), xlabel="ξ₁", ylabel="ξ₂")
        ax.set_title(f"{name}: {in_tail.mean():.0%} in the tail")
    left.plot([], [], color=INK, lw=1, label="classifier: p(ξ) = ½")
    left.legend(loc="lower center")
    return figure


@described
def point_sets() -> Figure:
    """Three sets of 64 points in the unit square: random ones leave gaps, a grid repeats eight
    values on each axis, and Sobol points put one in every cell without repeating any."""
    figure, axes = panels("Three ways to place 64 points", columns=3)
    sets = [
        ("random", COLOURS["fixed"], np.random.default_rng(0).random((64, 2))),
        ("grid", INK, tensor_grid((np.arange(8) + 0.5) / 8, 2)),
        ("Sobol", COLOURS["sobol"], qmc.Sobol(2, seed=0).random(64)),
    ]
    for ax, (name, colour, xi) in zip(axes, sets, strict=True):
        empty = 64 - len(np.unique((8 * xi).astype(int), axis=0))
        unit_square(ax, f"{name}: {empty} cells empty")
        ax.set_xticks(np.arange(9) / 8, minor=True)
        ax.set_yticks(np.arange(9) / 8, minor=True)
        ax.grid(which="both", color=PALE, lw=0.6)
        ax.plot(*xi.T, "o", color=colour, ms=4)
        ax.plot(xi[:, 0], np.full(64, 0.015), "|", color=colour, ms=6)
    return figure


@explorer(
    challenger=Control("method", FURTHER_METHODS, "control-variate"),
    kappa=Control("plate", ("kappa2", "patchwork"), "patchwork"),
)
def method_race(challenger: str, kappa: str) -> Figure:
    """One further method beside Algorithms 1 and 2: error against solves, and against seconds.
    A method that needs fewer solves may still need more seconds."""
    summary = shipped("race" if kappa == "kappa2" else "patchwork")
    entries = runs_by_method(summary)
    figure, axes = panels(f"{NAMES[kappa]}, β = 0.95: {conditions_of(summary)}")
    for ax, cost in zip(axes, ("solves", "seconds"), strict=True):
        for method in ALGORITHMS:
            median_curve(ax, entries[method], cost, "error", method, band=False).set(lw=1.3)
        line = median_curve(ax, entries[challenger], cost, "error", challenger)
        line.set(lw=2.6)
        if challenger == "sobol":
            line.set_label("SAA, Sobol, stopped with hindsight")
        label_axes(ax, cost, "error")
        end = max(runs.final(cost) for runs in entries.values())
        ax.set(xlim=(end / 300, 1.2 * end), ylim=(4e-3, 1.2), title=f"Error by {cost}")
    axes[0].legend(loc="lower left")
    return figure


@described
def dimensions() -> Figure:
    """The error of one gradient against the number of inputs, for a Gauss grid, Sobol points and
    Algorithms 1 and 2. Beside it, Algorithm 2 accepts more draws as its basis reaches its limit."""
    title = "One CVaR gradient from at most 4,400 real solves: patchwork, z = 0, β = 0.95"
    figure, (left, right) = panels(title)
    with np.load(RESULTS / "dimensions.npz") as archive:
        table = dict(archive)
    d = table["dimension"]
    left.plot(d, table["gauss"], "s-", color=INK, ms=4, label="Gauss grid")
    for key, name in [("plain", "Algorithm 1"), ("importance", "Algorithm 2"), ("sobol", "Sobol")]:
        root_mean_square = np.sqrt(np.mean(table[key] ** 2, axis=1))
        left.plot(d, root_mean_square, "o-", color=COLOURS[key], ms=4, label=name)
    left.fill_between(d, 3e-5, table["truth_error"], color=PALE, alpha=0.5, lw=0)
    label_curve(left, "error of the reference itself", (d[-1], 1e-4), GREY, "left")
    log_axes(left, "y")
    left.set(xlabel="random inputs d", ylabel="relative error", xticks=d, ylim=(3e-5, 1.5))
    left.set_title(f"Error: root mean square of {table['plain'].shape[1]} seeds")
    left.legend(loc="upper left", ncols=2)

    blue = COLOURS["importance"]
    weights = np.median(table["weight"], axis=1)
    basis_sizes = np.median(table["basis_size"], axis=1)
    right.plot(d, weights, "o-", color=blue)
    right.axhline(0.05, color=GREY, ls=":")
    label_curve(right, "1 − β", (d[-1], 0.05), GREY, "below left")
    for x, w, size in zip(d, weights, basis_sizes, strict=True):
        label_curve(right, f"{size:.0f}", (x, w), blue, "above left" if w > 0.06 else "above")
    right.set(xlabel="random inputs d", ylabel="acceptance probability w", xticks=d)
    right.set(ylim=(0, 1.25 * weights.max()), title="Algorithm 2: w, with the size of the basis")
    return figure

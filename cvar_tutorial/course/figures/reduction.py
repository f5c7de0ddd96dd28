"""Chapter 10: screening, correcting and optimising with a reduced-order model (ROM)."""

from functools import cache
from itertools import islice
from math import factorial

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import COLOURS, GREY, INK, PALE, described, label_curve, log_axes, panels
from ...risk import cvar
from ...study.figures import label_axes, median_curve, runs_by_method
from ..examples.rod import rod
from ..numpy_algorithms import solve
from ..numpy_reduced import greedy_rounds
from ..results.loading import RESULTS, shipped
from ..widgets.explorer import Control, explorer

BETA = 0.9
DRAWS = 1000
SOLVES = range(2, 25, 2)  #: after each greedy round; the last control stands for the optimum
LEAST_SHOWN = 1e-5  #: smoothing changes the CVaR by about this share, so smaller gaps say nothing


@described
def uses_of_the_rom() -> Figure:
    """Error against full solves. The control variate needs far fewer solves than Algorithm 2, and
    optimising on the ROM reaches a smaller error than either with a few tens of solves."""
    figure, ax = panels("The plate with κ₂, β = 0.95: ten seeds of each method", columns=1)
    entries = runs_by_method(shipped("race"))
    for method, name, side in [
        ("plain", "Algorithm 1: no ROM", "above right"),
        ("importance", "1. screen: Algorithm 2", "right"),
        ("control-variate", "2. correct: control variate", "right"),
    ]:
        line = median_curve(ax, entries[method], "solves", "error", method)
        x, y = np.asarray(line.get_xydata())[-1]
        label_curve(ax, name, (x, y), COLOURS[method], side)
    colour = COLOURS["solve"]
    with np.load(RESULTS / "rom_optimum.npz") as runs:
        solves, errors = runs["solves"][1], runs["errors"][1]  # row 0 is with screening only
    ax.plot(solves, errors, "o", color=colour, ms=4)
    label_curve(ax, "3. optimise on the ROM", (1.1 * solves.max(), np.median(errors)), colour)
    label_axes(ax, "solves", "error")
    ax.set(xlim=(10, 6e4), ylim=(5e-5, 1.5), xlabel="full solves")
    return figure


@described
def control_variate() -> Figure:
    """A function, a cheap model of it and their small difference, beside histograms of estimates of
    the mean. The corrected estimate is centred on the truth and is far narrower than the plain."""
    figure, (left, right) = panels(
        "A control variate for the mean of v = exp(3ξ), ξ uniform on (0, 1)"
    )

    def expensive(xi: Array) -> Array:
        return np.exp(3 * xi)

    def cheap(xi: Array) -> Array:
        return np.sum([(3 * xi) ** k / factorial(k) for k in range(5)], axis=0)

    pink = COLOURS["control-variate"]
    grid = (np.arange(1000) + 0.5) / 1000
    left.plot(grid, expensive(grid), color=INK, label="expensive v")
    left.plot(grid, cheap(grid), "--", color=GREY, label="cheap model vᵣ")
    left.plot(grid, expensive(grid) - cheap(grid), color=pink, label="difference v − vᵣ")
    left.set(xlim=(0, 1), xlabel="ξ", ylabel="value", title="The difference varies little")
    left.legend(loc="upper left")

    xi = np.random.default_rng(0).random((2000, 20))
    plain = expensive(xi).mean(axis=1)
    corrected = cheap(grid).mean() + (expensive(xi) - cheap(xi)).mean(axis=1)
    bins = np.linspace(3, 10, 71)
    right.hist(plain, bins, color=COLOURS["plain"], alpha=0.8, label="plain mean")
    right.hist(corrected, bins, color=pink, alpha=0.8, label="control variate")
    right.axvline(expensive(grid).mean(), color=INK, lw=1.2, label="true mean")
    right.axvline(cheap(grid).mean(), color=GREY, ls="--", label="cheap model alone")
    right.set(xlim=(3, 10), xlabel="estimate of the mean", ylabel="count")
    right.set_title("2,000 estimates, each from 20 expensive values")
    right.legend(loc="upper right")
    return figure


@cache
def _rounds() -> tuple[Array, Array, Array]:
    """For each round: the control, its gap, and the width of the interval around its CVaR."""
    model = rod()
    xi = model.sample(np.random.default_rng(0), DRAWS)
    controls, approx, bounds = zip(
        *islice(greedy_rounds(model, xi, BETA), len(SOLVES)), strict=True
    )
    risks = np.array([cvar(solve(model, z, xi)[0], BETA) for z in controls])
    widths = [cvar(f + e, BETA) - cvar(f - e, BETA) for f, e in zip(approx, bounds, strict=True)]
    return np.array(controls), risks / risks[-1] - 1, np.array(widths) / risks[-1]


@explorer(solves=Control("full solves", SOLVES, 8))
def rom_optimum(solves: int) -> Figure:
    """The control that is best for the ROM, beside the true optimum. As full solves enlarge the
    basis, its optimality gap falls quickly, and the interval from the error bound more slowly."""
    controls, gaps, widths = _rounds()
    k = SOLVES.index(solves)
    gap = f"{100 * gaps[k]:.2g}%" if gaps[k] > LEAST_SHOWN else f"below {LEAST_SHOWN:.3%}"
    figure, (left, right) = panels(
        f"The rod, β = {BETA}, {DRAWS:,} draws: after {solves} full solves the gap is {gap}"
    )
    x = np.linspace(0, 1, controls.shape[1] + 2)[1:-1]
    left.plot(x, controls[-1], color=PALE, lw=5, label="best for the full model")
    left.plot(x, controls[k], color=COLOURS["solve"], label="best for the ROM")
    left.set(xlim=(0, 1), ylim=(-5, 11), xlabel="position x", ylabel="heating z")
    left.set_title("The control")
    left.legend(loc="upper right")
    for values, colour, name in [
        (widths, GREY, "width of the interval"),
        (np.maximum(gaps, LEAST_SHOWN), COLOURS["solve"], "optimality gap, drawn down to 10⁻⁵"),
    ]:
        right.plot(SOLVES, values, color=colour, label=name)
        right.plot(solves, values[k], "o", color=colour)
    log_axes(right, "y")
    right.set(
        xlim=(1, 25), xticks=SOLVES[1::2], ylim=(0.7 * LEAST_SHOWN, 500), xlabel="full solves"
    )
    right.set(ylabel="share of the least CVaR", title="The true error, and what the bound proves")
    right.legend(loc="upper right")
    return figure

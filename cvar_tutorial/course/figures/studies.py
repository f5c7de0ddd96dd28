"""Chapters 00 and 08: the paper's two algorithms compared on the heat problem."""

from functools import cache
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from ...plotting import COLOURS, GREY, NAMES, described, label_curve, log_axes, panels
from ...study.curves import draw_medians, name_curves
from ...study.figures import FOUR_VIEWS, conditions_of, runs_by_method
from ...study.plan import ALGORITHMS, BETAS, KAPPAS
from ...study.ratios import equal_error_ratio, interval
from ...study.summary import Summary
from ..results.loading import shipped
from ..widgets.explorer import Control, explorer

SAA_NAMES = {"fixed": "SAA, random", "sobol": "SAA, Sobol"}
SHORT_WINDOW = 5.0  #: inches: the tallest figure that fits a laptop's window with its controls


def paper_runs(kappa: str, beta: float) -> dict[str, Summary]:
    """The 20 stored runs of each algorithm."""
    return runs_by_method(shipped("paper").where(kappa=kappa, beta=beta))


@described
def headline() -> Figure:
    """Error against solves at the level 0.99. Algorithm 2 ends below Algorithm 1 for both
    conductivities."""
    figure, axes = panels(f"β = 0.99, ε = 10⁻⁴: {conditions_of(shipped('paper'))}")
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        entries = paper_runs(kappa, 0.99)
        draw_medians(ax, entries, "solves", "error")
        ax.autoscale_view()
        name_curves(ax)
        saving = 1 / equal_error_ratio(entries["importance"], entries["plain"], "solves")
        ax.set_title(f"{NAMES[kappa]}: about {saving:.0f}× fewer solves for equal error")
    return figure


@cache
def _limits(kappa: str, name: str) -> tuple[float, float]:
    """What the paper's study needs of an axis at any level, so that the axis holds still."""
    groups = [paper_runs(kappa, beta)[method] for beta, method in product(BETAS, ALGORITHMS)]
    if name == "iteration":
        return 0, 1.03 * max(runs.iterations() for runs in groups)
    bands = np.hstack([runs.by_iteration(name)[1] for runs in groups])
    return bands.min() / 1.4, 1.4 * bands.max()


@explorer(beta=Control("β", BETAS, 0.99), kappa=Control("conductivity", KAPPAS, "kappa1"))
def paper_study(beta: float, kappa: str) -> Figure:
    """Twenty runs of each algorithm: sample size, variance and error by iteration, and error by
    solves. Algorithm 2 has the lower variance, takes more steps, and ends with less error."""
    title = f"{NAMES[kappa]}, β = {beta}, ε = 10⁻⁴: {conditions_of(shipped('paper'))}"
    figure, axes = panels(title, rows=2)
    figure.set_figheight(SHORT_WINDOW)
    axes[0].get_gridspec().update(bottom=0.095, top=0.88, hspace=0.78)
    entries = paper_runs(kappa, beta)
    plain, importance = entries.values()
    titles = [
        "Sample size",
        f"Variance: {plain.final('variance') / importance.final('variance'):.0f}× lower at the end",
        f"Error by iteration: {plain.iterations()} and {importance.iterations()} iterations",
        f"Error by solves: ends at {plain.final('error'):.1e} and {importance.final('error'):.1e}",
    ]
    for ax, (x, y), name in zip(axes, FOUR_VIEWS, titles, strict=True):
        draw_medians(ax, entries, x, y)
        ax.lines[0].set(lw=3.2, ms=7)  # or Algorithm 1 would vanish where the two agree
        ax.set(xlim=_limits(kappa, x), ylim=_limits(kappa, y), title=name)
        name_curves(ax)
    return figure


@described
def saving_by_level() -> Figure:
    """How many times fewer solves Algorithm 2 needs for Algorithm 1's final error, at four levels.
    The saving grows with the level, from about 1.5 to about 15, and follows the ideal saving."""
    figure, axes = panels(f"The saving in solves, ε = 10⁻⁴: {conditions_of(shipped('paper'))}")
    rarity = 1 / (1 - np.array(BETAS))
    blue = COLOURS["importance"]
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        ideal = []
        for x, beta in zip(rarity, BETAS, strict=True):
            plain, importance = paper_runs(kappa, beta).values()
            saving = 1 / equal_error_ratio(importance, plain, "solves")
            high, low = 1 / interval(importance, plain, "solves")
            ax.vlines(x, low, high, color=blue, lw=1.2)
            label = "measured, with 90% interval" if beta == BETAS[0] else None
            ax.plot(x, saving, "o", color=blue, label=label)
            w = importance.final("weight")
            ideal.append((1 + w) / (2 * w))
            side = "above left" if saving > ideal[-1] else "below right"  # away from the line
            label_curve(ax, f"{saving:.2g}", (x, saving), blue, side)
        ax.plot(rarity, ideal, "--", color=GREY, label="ideal: (1 + w) / 2w", zorder=1)
        log_axes(ax)
        ax.set_xticks(rarity, [f"{beta}" for beta in BETAS])
        ax.set_yticks([1, 2, 5, 10, 20, 50])
        ax.set(xlim=(1.3, 160), ylim=(0.9, 110), xlabel="level β", title=NAMES[kappa])
        ax.set_ylabel("times fewer solves for equal error")
        ax.legend(loc="upper left")
    return figure


@described
def baselines(beta: float = 0.99) -> Figure:
    """Error against solves for sample average approximation, beside the paper's algorithms. On
    Sobol points it is the cheapest way to a small error for both conductivities."""
    figure, axes = panels(
        f"β = {beta}, ε = 10⁻⁴: medians on the interpolant; SAA is stopped with hindsight"
    )
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        draw_medians(ax, paper_runs(kappa, beta), "solves", "error", band=False)
        for method, name in SAA_NAMES.items():
            runs = shipped("baselines").where(kappa=kappa, beta=beta, method=method)
            solves, errors = (runs.by_iteration(column)[1][1] for column in ("solves", "error"))
            ax.plot(solves, errors, "s--", color=COLOURS[method], ms=4, lw=1.3, label=name)
        ax.set(xlim=(50, 1.6e6), title=NAMES[kappa])
        ax.legend(loc="lower left")
    return figure

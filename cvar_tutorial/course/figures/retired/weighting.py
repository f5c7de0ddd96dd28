"""Chapter 10 of earlier releases: the variance under a density that is weighted by the gradient."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....plotting import COLOURS, INK, NAMES, level_axis, log_axes, panels
from ....risk import smoothed_slopes
from ...results.variances import LEVELS, tabulated
from ...widgets.explorer import BETA, KAPPA, explorer
from ..plate import quadrature

EPS = 1e-4
VARIANCE_COLUMNS = {
    "plain": "variance_plain",
    "importance": "variance_ideal_biasing",
    "gradient-weighted": "variance_gradient_weighted",
}


@explorer(beta=BETA, kappa=KAPPA)
def weighting(beta: float, kappa: str) -> Figure:
    """Where in the risk region the variance lies, and where each method puts its samples. Beside
    it, each method's variance at every level: weighting by the gradient gives the least."""
    figure, (left, right) = panels(f"At the optimum: {NAMES[kappa]}, β = {beta:g}, ε = 10⁻⁴")
    _draw_shares(left, beta, kappa)
    _draw_variances(right, beta, kappa)
    return figure


def _draw_shares(ax: Axes, beta: float, kappa: str) -> None:
    rule = quadrature(kappa)
    table = tabulated(kappa, "optimum", EPS)
    z, t = (table[name][LEVELS.index(beta)] for name in ("z", "threshold"))
    scores = smoothed_slopes(rule.losses(z), t, EPS) * np.sqrt(rule.squared_gradient_norms(z))
    order = np.argsort(-scores)[: np.count_nonzero(scores)]
    region = np.cumsum(rule.weights[order]) / rule.weights[order].sum()
    green = COLOURS["gradient-weighted"]
    for power, colour, label in [(2, INK, "the variance"), (1, green, "gradient-weighted samples")]:
        share = np.cumsum((rule.weights * scores**power)[order])
        ax.plot(region, share / share[-1], color=colour, label=label)
    even = np.geomspace(1e-5, 1, 100)
    ax.plot(even, even, color=COLOURS["importance"], label="Algorithm 2's samples")
    log_axes(ax, "x")
    ax.set(xlim=(1e-5, 1), ylim=(0, 1.35), yticks=[0, 0.5, 1], ylabel="share in that fraction")
    ax.set(xlabel="fraction of the risk region, largest gradients first")
    ax.set_title("Where the variance and the samples lie")
    ax.legend(loc="upper left")


def _draw_variances(ax: Axes, beta: float, kappa: str) -> None:
    table = tabulated(kappa, "optimum", EPS)
    here = LEVELS.index(beta)
    rarity = 1 / (1 - np.array(LEVELS))
    for method, column in VARIANCE_COLUMNS.items():
        ax.plot(rarity, table[column], color=COLOURS[method], label=NAMES[method])
        ax.plot(rarity[here], table[column][here], "o", color=INK, ms=4)
    gain = table["variance_ideal_biasing"][here] / table["variance_gradient_weighted"][here]
    level_axis(ax)
    log_axes(ax, "y")
    ax.set(ylabel="variance with an exact ROM", title=f"Variance: {gain:.1f}× below Algorithm 2's")
    ax.set_ylim((1e-3, 1e4) if kappa == "kappa2" else (1e-10, 1e-5))
    ax.legend(loc="upper left")

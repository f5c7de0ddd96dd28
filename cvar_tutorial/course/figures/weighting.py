"""Chapter 10: the variance under a density that is weighted by the gradient."""

import numpy as np
from matplotlib.figure import Figure

from ...plotting import COLOURS, INK, NAMES, level_axis, log_axes, panels
from ...risk import smooth_plus
from ..results.variances import LEVELS, tabulated
from ..widgets.explorer import BETA, KAPPA, explorer
from .plate import quadrature
from .variance import ODDS


@explorer(beta=BETA, kappa=KAPPA)
def weighting(beta: float, kappa: str) -> Figure:
    """Where in the risk region the variance lies, and where each method puts its samples. Beside
    it, each method's variance at every level: weighting by the gradient gives the least."""
    figure, (left, right) = panels(f"At the optimum: {NAMES[kappa]}, β = {beta:g}")
    rule, row, here = quadrature(kappa), tabulated(kappa, "optimum", 1e-4), LEVELS.index(beta)
    z = row["z"][here]
    slopes = smooth_plus(rule.losses(z) - row["threshold"][here], 1e-4, 1)
    scores = slopes * np.sqrt(rule.squared_gradient_norms(z))
    order = np.argsort(-scores)[: np.count_nonzero(scores)]
    region = np.cumsum(rule.weights[order]) / rule.weights[order].sum()
    green = COLOURS["gradient-weighted"]
    for power, colour, label in [(2, INK, "the variance"), (1, green, "gradient-weighted samples")]:
        share = np.cumsum((rule.weights * scores**power)[order])
        left.plot(region, share / share[-1], color=colour, label=label)
    even = np.geomspace(1e-5, 1, 100)
    left.plot(even, even, color=COLOURS["importance"], label="Algorithm 2's samples")
    log_axes(left, "x")
    left.set(xlim=(1e-5, 1), ylim=(0, 1.35), yticks=[0, 0.5, 1], ylabel="share that falls there")
    left.set_xlabel("part of the risk region, largest terms first")
    columns = dict(plain="plain", importance="ideal_biasing")
    for method, column in (columns | {"gradient-weighted": "gradient_weighted"}).items():
        right.plot(ODDS, row[f"variance_{column}"], color=COLOURS[method], label=NAMES[method])
        right.plot(ODDS[here], row[f"variance_{column}"][here], "o", color=INK, ms=4)
    gain = row["variance_ideal_biasing"][here] / row["variance_gradient_weighted"][here]
    level_axis(right)
    log_axes(right, "y")
    right.set(ylabel="variance with an ideal density", title=f"weighting gains a factor {gain:.1f}")
    right.set_ylim((1e-3, 1e4) if kappa == "kappa2" else (1e-10, 1e-5))
    for ax in (left, right):
        ax.legend(loc="upper left")
    return figure

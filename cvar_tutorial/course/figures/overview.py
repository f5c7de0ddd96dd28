"""Chapter 00: the four lessons of the course in one figure."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from ...comparison import panels
from ...plotting import COLOURS
from ...risk import Tail
from ...study.plan import ALGORITHMS
from ..examples.production import NODES, WEIGHTS, at_start
from ..numpy_algorithms import THETA
from ..results.production_runs import BUDGET, LEVELS, RUNS, WIDTHS, production_runs
from ..widgets.explorer import Control, explorer

LOSSES = np.linspace(-3, 4.5, 301)
DENSITY = (LOSSES, norm.pdf(LOSSES))


@explorer(beta=Control("level β", LEVELS, 0.95), eps=Control("smoothing width ε", WIDTHS, 0.5))
def four_lessons(beta: float, eps: float) -> Figure:
    """Four panels: smoothing, variance inflation, the biasing density, and a race. As the level
    rises, the tail gets rarer and the variance grows. Algorithm 2 samples near the tail only.
    """
    figure, axes = panels.four_panels(beta, eps)
    exact = at_start(beta, eps)
    panels.smoothing(axes[0], DENSITY, Tail(NODES, WEIGHTS, 1 - beta, eps))

    variances = np.array([at_start(level, eps).variance for level in LEVELS])
    axes[1].plot(panels.odds(LEVELS), variances, "--", color=COLOURS["plain"], label="variance, V")
    panels.inflation(axes[1], LEVELS, beta, exact.variance, variances / THETA**2)
    axes[1].set(ylim=(1.5, 2000), ylabel="V and M")

    region = np.linspace(exact.region_start, LOSSES[-1], 101)
    biased = np.r_[region[0], region], np.r_[0, norm.pdf(region) / exact.w]
    panels.biasing(axes[2], DENSITY, biased, exact.w)
    axes[2].set_ylim(0, 2.65)

    bands = {}
    for method in ALGORITHMS:
        runs = production_runs(beta, eps, method)
        bands[method] = runs["solves"], np.array([runs["low"], runs["median"], runs["high"]])
    panels.race(axes[3], bands)
    axes[3].set(xlim=(20, BUDGET), ylim=(0.003, 1.2))
    axes[3].set_xlabel(f"cost in solves (median of {RUNS} runs)")
    axes[3].set_ylabel("error in the quantity")
    for ax in (axes[0], axes[2]):
        ax.set_xticks([-2, 0, 2, 4])
    return figure

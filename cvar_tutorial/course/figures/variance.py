"""Chapter 05: the variance of the gradient samples, and the sample size that it requires."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plotting import COLOURS, GREY, INK, NAMES, level_axis, log_axes, panels
from ...risk import smoothed_slopes
from ...study.plan import KAPPAS
from ..examples.production import MEAN_SQUARED_GRADIENT, at_start, production_problem
from ..numpy_algorithms import THETA
from ..results.variances import LEVELS, WIDTHS, tabulated
from ..widgets.explorer import Control, explorer

ODDS = 1 / (1 - np.array(LEVELS))
BETA = Control("level β", (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999), 0.9)
SHOWN_SAMPLES = 1000  #: so that the tail holds about one of them at the highest level


@explorer(beta=BETA, eps=Control("smoothing width ε", (0.01, 0.1, 0.5, 1.0, 2.0, 3.0), 0.01))
def simple_law(beta: float, eps: float) -> Figure:
    """A thousand gradient samples, of which most are zero and a few are large. Their variance and
    the required sample size both grow in proportion to 1 / (1 - level).
    """
    title = f"The factory at z = 0: β = {beta:g}, ε = {eps:g}"
    figure, (samples_ax, variance_ax, size_ax) = panels(title, columns=3)
    _gradient_samples(samples_ax, beta, eps)

    variances = np.array([at_start(level, eps).variance for level in LEVELS])
    formula = MEAN_SQUARED_GRADIENT * ODDS - 1
    variance = at_start(beta, eps).variance
    for ax, factor in [(variance_ax, 1), (size_ax, 1 / THETA**2)]:
        ax.plot(ODDS, factor * variances, color=COLOURS["plain"], lw=3, label="exact")
        ax.plot(ODDS, factor * formula, "--", color=INK, lw=1.2, label="formula (11)")
        ax.plot(1 / (1 - beta), factor * variance, "o", color=INK)
        level_axis(ax)
        log_axes(ax, "y")
        ax.set_ylim(factor, 3000 * factor)
        ax.yaxis.labelpad = -4  # three panels leave little room between them
        ax.legend(loc="upper left")
    variance_ax.set(ylabel="V", title=f"variance: V = {variance:,.0f}")
    size_ax.set(ylabel="M", title=f"sample size: M = {np.ceil(variance / THETA**2):,.0f}")
    return figure


def _gradient_samples(ax: Axes, beta: float, eps: float) -> None:
    problem = production_problem()
    xi = problem.sample(np.random.default_rng(0), SHOWN_SAMPLES)
    slopes = smoothed_slopes(problem.losses(problem.z0, xi), at_start(beta, eps).threshold, eps)
    gradient_norms = np.abs(problem.gradients(problem.z0, xi)[:, 0])
    norms = slopes * gradient_norms / (1 - beta)
    zero = norms == 0
    ax.plot(np.flatnonzero(zero), norms[zero], ".", color=GREY, ms=3)
    ax.plot(np.flatnonzero(~zero), norms[~zero], ".", color=COLOURS["plain"], ms=4)
    ax.axhline(1, color=INK, lw=1, label="the true gradient")
    ax.set_yscale("symlog", linthresh=1, linscale=0.6)
    ax.set_yticks([0, 1, 10, 100, 1000], ["0", "1", "10", "100", "1000"])
    ax.minorticks_off()
    ax.set(ylim=(-0.2, 10_000), xlabel="sample j", ylabel="norm of the gradient sample")
    ax.set_title(f"samples: {zero.sum()} of {SHOWN_SAMPLES} are zero")
    ax.legend(loc="upper left", frameon=False)


@explorer(beta=BETA, eps=Control("smoothing width ε", WIDTHS[::2], 1e-6))
def on_the_plate(beta: float, eps: float) -> Figure:
    """The variance of the plate's gradient samples against the level. It follows the law
    1 / (1 - level) for the first conductivity, and grows faster for the second.
    """
    figure, axes = panels(f"The plate at z = 0: β = {beta:g}, ε = {eps:g}")
    here = LEVELS.index(beta)
    for ax, kappa, limits in zip(axes, KAPPAS, [(2e-7, 3), (0.2, 1e7)], strict=True):
        row = tabulated(kappa, "z = 0", eps)
        variance = row["variance_plain"]
        law = variance[LEVELS.index(0.9)] * (1 - 0.9) * ODDS
        ax.plot(ODDS, variance, color=COLOURS["plain"], lw=3, label="exact")
        ax.plot(ODDS, law, "--", color=INK, lw=1.2, label="the 1/(1 − β) law")
        ax.plot(ODDS, row["variance_risk_neutral"], color=GREY, label="risk-neutral")
        ax.plot(ODDS[here], variance[here], "o", color=INK)
        level_axis(ax)
        log_axes(ax, "y")
        ax.set(ylim=limits, ylabel="V", title=f"{NAMES[kappa]}: V = {variance[here]:.4g}")
    axes[1].legend(loc="upper left")
    return figure

"""Chapter 05: the variance of the gradient samples, and the sample size that it requires."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import COLOURS, GREY, INK, NAMES, level_axis, log_axes, panels
from ...risk import smoothed_slopes
from ..examples.production import MEAN_SQUARED_GRADIENT, at_start, production_problem
from ..numpy_algorithms import THETA
from ..results.variances import LEVELS, PLACES, WIDTHS, tabulated
from ..widgets.explorer import KAPPA, Control, explorer
from .plate import quadrature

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
        ax.plot(ODDS, factor * formula, "--", color=INK, lw=1.2, label="the 1/(1 − β) law")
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


@cache
def _neutral_size(kappa: str, place: str) -> float:
    """The sample size of the norm test when the mean is minimised, at the matching control."""
    rule = quadrature(kappa)
    z = rule.mean_optimum() if place == "optimum" else rule.problem.z0
    gradient_norm = rule.problem.norm(rule.gradient_sum(z, rule.weights))
    variance = rule.weights @ rule.squared_gradient_norms(z) - gradient_norm**2
    signal = rule.problem.norm(rule.gradient_sum(0.99 * z, rule.weights))
    return variance / (THETA * signal) ** 2


def _limits(*curves: Array) -> tuple[float, float]:
    """Limits of a logarithmic axis, with room above the curves for a legend."""
    low = min(curve.min() for curve in curves)
    high = max(curve.max() for curve in curves)
    return low / 2, high * (high / low) ** 0.4


@explorer(
    beta=BETA,
    eps=Control("smoothing width ε", WIDTHS[::2], 1e-4),
    kappa=KAPPA,
    place=Control("control", PLACES, "z = 0"),
)
def inflation(beta: float, eps: float, kappa: str, place: str) -> Figure:
    """The variance of the plate's gradient samples against the level, with the two parts of
    formula (11), beside the sample size that the norm test requires.
    """
    figure, axes = panels(f"The plate with {NAMES[kappa]}, {place}: β = {beta:g}, ε = {eps:g}")
    _plate_variance(axes[0], beta, eps, kappa, place)
    _plate_size(axes[1], beta, eps, kappa, place)
    for ax in axes:
        level_axis(ax)
        log_axes(ax, "y")
        ax.legend(loc="upper left", labelspacing=0.3)
    return figure


def _plate_variance(ax: Axes, beta: float, eps: float, kappa: str, place: str) -> None:
    row = tabulated(kappa, place, eps)
    here = LEVELS.index(beta)
    variance = row["variance_plain"]
    ax.plot(ODDS, variance, color=COLOURS["plain"], lw=3, label="exact")
    ax.plot(ODDS, row["first_term"], "--", color=INK, lw=1.2, label="first part of (11)")
    ax.plot(ODDS, row["second_term"], ":", color=INK, lw=1.2, label="second part of (11)")
    ax.plot(ODDS, row["variance_risk_neutral"], color=GREY, label="risk-neutral, same z")
    ax.plot(ODDS[here], variance[here], "o", color=INK)

    shown = ["variance_plain", "variance_risk_neutral", "first_term"]
    if place == "z = 0":  # at the optimum the second part is nearly zero
        shown.append("second_term")
    curves = [tabulated(kappa, place, width)[name] for width in WIDTHS for name in shown]
    ax.set(ylim=_limits(*curves), ylabel="V", title=f"variance: V = {variance[here]:.4g}")


def _plate_size(ax: Axes, beta: float, eps: float, kappa: str, place: str) -> None:
    def sizes(width: float) -> Array:
        row = tabulated(kappa, place, width)
        return row["variance_plain"] / (THETA * row["signal"]) ** 2

    size = sizes(eps)[LEVELS.index(beta)]
    neutral = np.full(len(ODDS), _neutral_size(kappa, place))
    ax.plot(ODDS, sizes(eps), color=COLOURS["plain"], lw=3, label="CVaR")
    ax.plot(ODDS, neutral, color=GREY, label="risk-neutral")
    ax.plot(ODDS, neutral * ODDS, "--", color=GREY, label="risk-neutral / (1 − β)")
    ax.plot(1 / (1 - beta), size, "o", color=INK)
    where = ", 1% from the optimum" if place == "optimum" else ""
    ax.set(ylim=_limits(*map(sizes, WIDTHS), neutral, neutral * ODDS), ylabel="M")
    ax.set_title(f"sample size: M = {np.ceil(size):,.0f}{where}")

"""The explorer of the plate's variance in the chapter 05 of earlier releases."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....checks import Array
from ....plotting import COLOURS, GREY, INK, NAMES, level_axis, log_axes, panels
from ...numpy_algorithms import THETA
from ...results.variances import LEVELS, PLACES, WIDTHS, tabulated
from ...widgets.explorer import KAPPA, Control, explorer
from ..plate import quadrature
from ..variance import BETA, ODDS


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

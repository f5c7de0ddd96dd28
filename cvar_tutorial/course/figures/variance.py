"""Chapters 00 and 05: where the samples go, and the variance that results."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import (
    COLOURS,
    GREY,
    INK,
    NAMES,
    PALE,
    level_axis,
    log_axes,
    panels,
    unit_square,
)
from ..results.variances import LEVELS, PLACES, WIDTHS, tabulated
from ..widgets.explorer import BETA, EPS, KAPPA, Control, explorer
from .plate import quadrature, reduced_model
from .variants import dimensions as dimensions

ODDS = 1 / (1 - np.array(LEVELS))
PLACE = Control("control", PLACES, "z = 0")


def _dots(ax: Axes, xi: Array, colour: str, label: str | None = None, size: float = 4) -> None:
    ax.plot(*xi.T, ".", color=colour, ms=size, label=label)


@cache
def _opening_pool() -> tuple[Array, Array]:
    """Draws, and the share of all draws whose reduced loss is larger."""
    xi = np.random.default_rng(0).random((400_000, 2))
    losses = reduced_model("kappa2", 6).predict(xi)[0]
    return xi, np.argsort(np.argsort(-losses)) / len(xi)


@explorer(beta=BETA)
def where_to_sample(beta: float) -> Figure:
    """Two squares of 300 random inputs. Drawn blindly, few are among the worst, in the corner;
    screened by a cheap model, all of them do.
    """
    figure, (left, right) = panels(f"Two ways to spend 300 simulations, β = {beta:g}")
    xi, rank = _opening_pool()
    tail = rank < 1 - beta
    _dots(left, xi[:300][~tail[:300]], PALE, size=6)
    _dots(left, xi[:300][tail[:300]], COLOURS["plain"], size=7)
    _dots(right, xi[tail][:300], COLOURS["importance"], size=5)
    labels = "first random input ξ₁", "second random input ξ₂"
    unit_square(
        left, f"draw blindly: {tail[:300].sum()} in the worst {100 - 100 * beta:.3g}%", labels
    )
    unit_square(right, f"screen {np.flatnonzero(tail)[299] + 1:,} cheaply, keep 300", labels)
    return figure


@cache
def _neutral_size(kappa: str, place: str) -> float:
    """What the norm test asks when the mean is minimised, at the matching place."""
    rule = quadrature(kappa)
    z = rule.mean_optimum() * (place == "optimum")
    squared = [rule.problem.norm(rule.gradient_sum(c * z, rule.weights)) ** 2 for c in (1, 0.99)]
    return (rule.weights @ rule.squared_gradient_norms(z) - squared[0]) / (0.25 * squared[1])


def _limits(*values: Array) -> tuple[float, float]:
    """Room for all the values, and above them for a legend."""
    low, high = min(v.min() for v in values), max(v.max() for v in values)
    return low / 2, high * (high / low) ** 0.55


@explorer(beta=BETA, eps=EPS, kappa=KAPPA, place=PLACE)
def inflation(beta: float, eps: float, kappa: str, place: str) -> Figure:
    """The variance of a gradient term against the level, with the two terms of formula (11), beside
    the sample size that the norm test demands and the natural guess at it.
    """
    figure, (left, right) = panels(f"{NAMES[kappa]}, {place}, β = {beta:g}, ε = {eps:g}")
    row, here = tabulated(kappa, place, eps), LEVELS.index(beta)
    tables = [tabulated(kappa, place, width) for width in WIDTHS]
    variance, neutral = row["variance_plain"], row["variance_risk_neutral"]
    left.plot(ODDS, variance, color=COLOURS["plain"], lw=3, label="exact variance")
    left.plot(ODDS, row["first_term"], "--", color=INK, lw=1.2, label="first term of (11)")
    left.plot(ODDS, row["second_term"], ":", color=INK, lw=1.2, label="second term of (11)")
    left.plot(ODDS, neutral, color=GREY, label="risk-neutral, same z")
    left.plot(ODDS[here], variance[here], "o", color=INK)
    names = ["variance_plain", "variance_risk_neutral", "first_term"]
    names += ["second_term"] * (place == "z = 0")
    left.set(ylabel="variance of one sample's term")
    ratio = float(f"{variance[here] / neutral[here]:.3g}")
    left.set_title(f"V = {variance[here]:.3g}, which is {ratio:,.10g} × risk-neutral")

    sizes = [t["variance_plain"] / (0.5 * t["signal"]) ** 2 for t in tables]
    size, guess = sizes[WIDTHS.index(eps)], _neutral_size(kappa, place) * ODDS
    right.plot(ODDS, size, color=COLOURS["plain"], lw=3, label="CVaR")
    right.plot(ODDS, guess / ODDS, color=GREY, label="risk-neutral problem")
    right.plot(ODDS, guess, "--", color=GREY, label="the same, over 1 − β")
    right.plot(ODDS[here], size[here], "o", color=INK)
    right.set(ylabel="M that the norm test demands, θ = 0.5")
    right.set_title(f"M = {np.ceil(size[here]):,.0f}" + ", at 0.99 z*" * (place == "optimum"))
    ranges = (
        _limits(*(t[name] for t in tables for name in names)),
        _limits(*sizes, guess, guess / ODDS),
    )
    for ax, limits in zip((left, right), ranges, strict=True):
        level_axis(ax)
        log_axes(ax, "y")
        ax.set_ylim(limits)
        ax.legend(loc="upper left")
    return figure

"""Chapter 07: the biasing density, and the variance that it removes."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from ...checks import Array, Mask
from ...plotting import (
    ACCENT,
    COLOURS,
    INK,
    NAMES,
    PALE,
    log_axes,
    panels,
    unit_square,
)
from ...risk import threshold
from ...study.runner import heat_problem
from ..results.variances import LEVELS, tabulated
from ..widgets.explorer import BETA, EPS, KAPPA, Control, explorer
from .plate import BASIS_SIZE, quadrature, reduced_model
from .variance import (
    _dots,
)


@explorer(shift=Control("centre", tuple(np.arange(0, 6.5, 0.5)), 1.5))
def shifted_normal(shift: float) -> Figure:
    """A normal density and a shifted copy, beside the error of importance sampling against the
    shift. The error is least when the copy is centred just inside the rare event.
    """
    figure, (left, right) = panels(f"Estimating P(ξ > 3) with draws centred on {shift:g}")
    x, truth = np.linspace(-4, 9, 261), ndtr(-3)
    left.axvspan(3, 9, color=PALE, alpha=0.4, lw=0, label="the event")
    for centre, colour, label in [(0, "plain", "ρ"), (shift, "importance", "biasing density")]:
        density = np.exp(-((x - centre) ** 2) / 2) / np.sqrt(2 * np.pi)
        left.plot(x, density, color=COLOURS[colour], label=label)
    left.set(xlim=(-4, 9), ylim=(0, 0.55), xlabel="ξ", ylabel="density")
    left.legend(loc="upper left", ncols=3, columnspacing=1)

    def error(m: Array) -> Array:
        return np.sqrt((np.exp(m**2) * ndtr(-3 - m) / truth**2 - 1) / 1000)

    shifts = np.linspace(0, 6, 61)
    right.plot(shifts, error(shifts), color=COLOURS["importance"])
    right.axhline(error(np.array(0)), color=COLOURS["plain"], ls="--")
    right.plot(shift, error(np.array(shift)), "o", color=INK)
    log_axes(right, "y")
    right.set(
        ylim=(0.03, 1.5), xlabel="centre of the draws", ylabel="relative standard error, M = 1000"
    )
    right.set_title(
        f"error {error(np.array(shift)):.0%}; plain (dashed) has {error(shifts[0]):.0%}"
    )
    return figure


def _region(lower: Array, upper: Array, weights: Array, beta: float, eps: float) -> Mask:
    return upper >= threshold(lower, weights, (1 - beta) * weights.sum(), eps) - eps / 2


@cache
def _draws(kappa: str) -> tuple[Array, Array]:
    problem, xi = heat_problem(kappa), np.random.default_rng(1).random((3000, 2))
    return xi, problem.losses(problem.z0, xi)


@explorer(beta=Control("β", LEVELS, 0.9), eps=EPS, size=BASIS_SIZE, kappa=KAPPA)
def regions(beta: float, eps: float, size: int, kappa: str) -> Figure:
    """The draws accepted by rules (14) and (15) in the square of random inputs. With a small basis
    (14) loses draws that are at risk, while (15) only accepts some in vain.
    """
    figure, axes = panels(f"{NAMES[kappa]}, z = 0, β = {beta:g}, ε = {eps:g}, basis size {size}")
    xi, losses = _draws(kappa)
    approx, bound = reduced_model(kappa, size).predict(xi)
    ones = np.ones(len(xi))
    tail = _region(losses, losses, ones, beta, eps)
    for ax, name, bar in zip(axes, ("(14)", "(15)"), (0 * bound, bound), strict=True):
        accepted = _region(approx - bar, approx + bar, ones, beta, eps)
        _dots(ax, xi[~accepted & ~tail], PALE, "rejected", 2)
        _dots(ax, xi[accepted & ~tail], INK, "accepted in vain", 2)
        _dots(ax, xi[accepted & tail], COLOURS["importance"], "accepted, at risk")
        lost = xi[tail & ~accepted]
        ax.plot(*lost.T, "x", color=ACCENT, ms=6, mew=1.5, label="at risk, but lost")
        unit_square(ax, f"{name}: w = {accepted.mean():.3f}, {len(lost)} of {tail.sum()} lost")
    axes[0].set_anchor("W")
    axes[1].set_anchor("E")
    figure.legend(*axes[0].get_legend_handles_labels(), loc=(0.405, 0.42), markerscale=2)
    return figure


@cache
def _on_nodes(kappa: str, size: int) -> tuple[Array, Array]:
    approx, bound = reduced_model(kappa, size).predict(quadrature(kappa).xi)
    return approx - bound, approx + bound


@explorer(beta=BETA, eps=EPS, size=BASIS_SIZE, kappa=KAPPA)
def deflation(beta: float, eps: float, size: int, kappa: str) -> Figure:
    """The share accepted and the variance of Algorithm 2 against the basis size. Both fall steeply
    and level off at about six functions.
    """
    figure, (left, right) = panels(f"{NAMES[kappa]}, z = 0, β = {beta:g}, ε = {eps:g}")
    row = {k: v[LEVELS.index(beta)] for k, v in tabulated(kappa, "z = 0", eps).items()}
    weights, sizes = quadrature(kappa).weights, np.array(BASIS_SIZE.values)
    w = np.array([weights[_region(*_on_nodes(kappa, r), weights, beta, eps)].sum() for r in sizes])
    w = np.maximum(
        w, row["risk_region_probability"]
    )  # the drawing rule is coarser than the table's
    plain, signal = row["variance_plain"], row["gradient_norm"] ** 2
    variance, blue = w * (plain + signal) - signal, COLOURS["importance"]
    left.plot(sizes, w, color=blue, lw=3, label="w, the share accepted")
    left.axhline(
        row["risk_region_probability"], color=INK, ls=":", lw=1.2, label="true risk region"
    )
    left.plot(size, w[size - 1], "o", color=INK)
    left.set(ylabel="probability", title=f"w = {w[size - 1]:.4f}")
    right.axhline(plain, color=COLOURS["plain"], lw=5, alpha=0.6, label="Algorithm 1")
    right.plot(sizes, variance, color=blue, lw=5, alpha=0.6, label="Algorithm 2")
    for share, style, label in [(np.ones(len(w)), "--", "(11)"), (w, ":", "(17)")]:
        formula = share * row["first_term"] - row["second_term"]
        right.plot(sizes, formula, style, color=INK, lw=1.2, label=f"formula {label}")
    right.plot(size, variance[size - 1], "o", color=INK)
    right.set(ylabel="variance of one sample's term")
    right.set_title(f"Algorithm 1 / Algorithm 2 = {plain / variance[size - 1]:,.1f}")
    for ax, limits in [(left, (5e-4, 8)), (right, (1e-7, 50) if kappa == "kappa1" else (0.3, 1e8))]:
        log_axes(ax, "y")
        ax.set(xlabel="basis size", ylim=limits)
        ax.legend(loc="upper right", ncols=1 + (ax is right))
    return figure

"""Chapters 01 and 02: tails, the Rockafellar-Uryasev curve, and smoothing."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from ...checks import Array
from ...plotting import ACCENT, GREY, INK, PALE, log_axes, panels
from ...risk import Tail, cvar, smooth_plus, smoothed_cvar, value_at_risk
from ..widgets.explorer import BETA, Control, explorer

_NORMAL = ndtri((np.arange(20_000) + 0.5) / 20_000)
_SKEWED = np.exp(0.7 * _NORMAL)
SHAPES = {  # each has mean 2 and standard deviation 1
    "bell": 2 + _NORMAL,
    "long tail": 2 + (_SKEWED - _SKEWED.mean()) / _SKEWED.std(),
    "atoms": np.repeat([1.0, 2, 3, 4, 5], [7400, 7400, 3400, 1400, 400]),
}
WIDE_EPS = Control("smoothing width ε", (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0), 0.5)


@explorer(beta=BETA, shape=Control("losses", tuple(SHAPES), "long tail"))
def tail(beta: float, shape: str) -> Figure:
    """A histogram of losses with its tail, VaR and CVaR marked, beside a convex curve over the
    threshold whose lowest point is (VaR, CVaR).
    """
    losses = SHAPES[shape]  # sorted, and equally likely
    var = value_at_risk(losses, beta)
    tail_mean = cvar(losses, beta)
    figure, (left, right) = panels(
        f"{shape}, β = {beta:g}: VaR = {var:.2f}, CVaR = {tail_mean:.2f}"
    )

    edges = np.arange(-2.125, 10, 0.25)
    worst = losses[round(beta * len(losses)) :]
    for part, colour, label in [
        (losses, PALE, None),
        (worst, ACCENT, f"worst {100 - 100 * beta:.3g}%"),
    ]:
        heights = np.histogram(part, edges)[0] / len(losses)
        left.stairs(heights, edges, fill=True, color=colour, label=label)
    left.axvline(var, ymax=0.86, color=INK, ls="--", lw=1, label="VaR")
    left.axvline(tail_mean, ymax=0.86, color=INK, lw=1, label="CVaR")
    top = 0.46 if shape == "atoms" else 0.23
    left.set(xlim=(-2, 10), ylim=(0, top), xlabel="loss", ylabel="probability of the bin")
    left.set_title("the distribution")
    left.legend(loc="upper center", ncols=3, columnspacing=1)

    thresholds = np.linspace(-2, 10, 121)
    mean_excess = np.array([np.maximum(losses - t, 0).mean() for t in thresholds])
    right.plot(thresholds, thresholds + mean_excess / (1 - beta), color=ACCENT)
    right.plot(thresholds, thresholds, ":", color=GREY)
    right.plot(var, tail_mean, "o", color=INK)
    right.annotate(
        "(VaR, CVaR)", (var, tail_mean), (-4, -14), textcoords="offset points", ha="right"
    )
    right.set(xlim=(-2, 10), ylim=(0, 14), title="CVaR as a minimum")
    right.set(xlabel="threshold t", ylabel="t + E[(loss − t)⁺] / (1 − β)")
    return figure


@explorer(beta=BETA)
def two_loans(beta: float) -> Figure:
    """VaR and CVaR against the share lent to the first of two borrowers. VaR can be highest for
    equal shares, where CVaR is lowest.
    """
    figure, axes = panels(f"Two loans that each fail with probability 4%, β = {beta:g}")
    shares = np.linspace(0, 1, 41)
    probabilities = np.kron([0.96, 0.04], [0.96, 0.04])  # neither fails, one, the other, both
    for ax, measure, name in zip(axes, (value_at_risk, cvar), ("VaR", "CVaR"), strict=True):
        risks = [measure([0, z, 1 - z, 1], beta, probabilities) for z in shares]
        ax.plot(shares, risks, color=ACCENT)
        ax.set(ylim=(-0.05, 1.05), xlabel="share z lent to the first borrower")
        ax.set(ylabel=f"{name} of the loss", title=name)
    return figure


@cache
def _sorted_samples(size: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(SHAPES["long tail"], (400, size)), axis=1)


def _tail_shares(size: int, beta: float) -> Array:
    """The weights that turn `size` sorted, equally likely losses into their CVaR."""
    in_tail = np.clip(np.arange(1, size + 1) - beta * size, 0, 1)
    return in_tail / in_tail.sum()


@explorer(
    beta=Control("β", BETA.values, 0.99),
    size=Control("sample size M", (10, 30, 100, 300, 1000, 3000), 100),
)
def tail_noise(beta: float, size: int) -> Figure:
    """Histograms of 400 estimates of the mean and of CVaR, each divided by its true value. Those
    of CVaR are wider, and centred too low when the tail holds few samples.
    """
    figure, axes = panels(f"400 estimates, each from M = {size} long-tailed losses, β = {beta:g}")
    samples = _sorted_samples(size)
    losses = SHAPES["long tail"]
    ratios = {
        "mean": samples.mean(axis=1) / losses.mean(),
        "CVaR": samples @ _tail_shares(size, beta) / cvar(losses, beta),
    }
    for ax, (name, ratio), colour in zip(axes, ratios.items(), (GREY, ACCENT), strict=True):
        ax.stairs(*np.histogram(ratio, np.linspace(0, 2, 51)), fill=True, color=colour)
        ax.axvline(1, color=INK, lw=1, label="true value")
        ax.axvline(ratio.mean(), color=INK, ls="--", lw=1, label="average estimate")
        ax.set(xlim=(0, 2), ylim=(0, 220), xlabel=f"estimated {name} / true {name}", ylabel="count")
        ax.set_title(f"{name}: average {ratio.mean():.2f}, standard deviation {ratio.std():.3f}")
    axes[1].legend(loc="upper right")
    return figure


@explorer(eps=WIDE_EPS)
def smooth_curves(eps: float) -> Figure:
    """The smoothed plus function and its first two derivatives. A narrower window brings it
    closer to the corner and makes the peak of the second derivative higher.
    """
    figure, axes = panels(f"The smoothed plus function, ε = {eps:g}", columns=3)
    x = np.sort(np.r_[np.linspace(-1.2, 1.2, 201), np.linspace(-eps, eps, 101) / 2])
    axes[0].plot(x, np.maximum(x, 0), color=GREY, lw=1)
    axes[0].fill_between(x, np.maximum(x, 0), smooth_plus(x, eps), color=ACCENT, alpha=0.4, lw=0)
    axes[1].plot(x, x > 0, color=GREY, lw=1)
    titles = [
        f"g: largest gap {3 * eps / 32:.2g}",
        "g′: the smoothed indicator",
        f"g″: peak {1.5 / eps:.3g}",
    ]
    for derivative, (ax, top) in enumerate(zip(axes, (1.2, 1.1, 16), strict=True)):
        ax.axvspan(-eps / 2, eps / 2, color=PALE, alpha=0.4, lw=0)
        ax.plot(x, smooth_plus(x, eps, derivative), color=ACCENT)
        ax.set(xlim=(-1.2, 1.2), ylim=(-top / 20, top), xlabel="x", title=titles[derivative])
        ax.set_ylabel(("g(x)", "g′(x)", "g″(x)")[derivative])
    return figure


@explorer(beta=Control("level β", BETA.values[:-3], 0.9), eps=WIDE_EPS)
def smoothing_trade(beta: float, eps: float) -> Figure:
    """The bias of smoothing against its width, far below its bound, beside the derivative of a
    small sample's CVaR, whose jumps the smoothing removes.
    """
    figure, (left, right) = panels(f"Bias against curvature, β = {beta:g}, ε = {eps:g}")
    _bias(left, beta, eps)
    _sample_derivative(right, beta, eps)
    return figure


@cache
def _bell_bias(beta: float, eps: float) -> float:
    return smoothed_cvar(SHAPES["bell"], beta, eps) - cvar(SHAPES["bell"], beta)


def _bias(ax: Axes, beta: float, eps: float) -> None:
    widths = np.array(WIDE_EPS.values)
    ax.plot(
        widths, 3 * widths / (32 * (1 - beta)), "--", color=GREY, label="bound 3ε / (32 (1 − β))"
    )
    ax.plot(widths, widths / 2, ":", color=GREY, label="bound ε / 2")
    ax.plot(widths, [_bell_bias(beta, width) for width in widths], color=ACCENT, label="measured")
    ax.plot(eps, _bell_bias(beta, eps), "o", color=INK)
    log_axes(ax)
    ax.set(ylim=(1e-6, 300), xlabel="ε", ylabel="smoothed CVaR − CVaR", title="bias")
    ax.legend(loc="upper left")


def _sample_derivative(ax: Axes, beta: float, eps: float) -> None:
    """For the loss (z - xi)² / 2 on 20 normal samples."""
    xi = np.random.default_rng(0).standard_normal(20)
    tail_count = len(xi) * (1 - beta)

    def unsmoothed(z: float) -> Array:
        by_loss = xi[np.argsort(np.abs(z - xi))]
        return _tail_shares(len(xi), beta) @ (z - by_loss)

    def smoothed(z: float) -> Array:
        losses = (z - xi) ** 2 / 2
        return Tail(losses, np.ones(len(xi)), tail_count, eps).shares @ (z - xi)

    controls = np.linspace(-1.5, 0.5, 161)
    ax.plot(controls, [unsmoothed(z) for z in controls], color=GREY, lw=1, label="unsmoothed")
    ax.plot(controls, [smoothed(z) for z in controls], color=ACCENT, label="smoothed")
    ax.axhline(0, color=PALE, lw=1, zorder=0)
    ax.set(ylim=(-3.2, 3.2), xlabel="control z", ylabel="derivative of the sample's CVaR")
    ax.set_title("the derivative, on 20 samples")
    ax.legend(loc="upper left")

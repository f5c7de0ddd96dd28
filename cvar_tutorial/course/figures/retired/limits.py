"""Figures of exceptions that only the chapters 02 and 09 of earlier releases show."""

import numpy as np
from matplotlib.figure import Figure

from ....plotting import ACCENT, GREY, INK, NAMES, PALE, described, log_axes, panels
from ....risk import smooth_plus, threshold
from ....study.curves import draw_medians
from ....study.figures import median_curve
from ....study.plan import KAPPAS
from ....study.runner import heat_problem
from ...results.loading import shipped
from ...results.variances import LEVELS, WIDTHS, tabulated
from ..studies import paper_runs

POINTER = dict(arrowstyle="->", color=GREY, shrinkB=5)


@described
def threshold_roots() -> Figure:
    """The left side of the threshold equation falls in steps as t rises. It meets its target at
    one point, along an interval, or along a half-line; the largest root is marked in each case.
    """
    figure, axes = panels("The threshold equation for the losses 1, 2, 3, 10: β = 0.95, ε = 0.5", 3)
    losses = np.array([1.0, 2, 3, 10])
    t = np.linspace(-1, 11.5, 501)
    cases = [(0.08, "one root"), (0.2, "an interval of roots"), (0.05, "a half-line of roots")]
    for ax, (w, name) in zip(axes, cases, strict=True):
        root = threshold(losses, np.full(4, w / 4), 0.05, 0.5)
        ax.plot(t, w * smooth_plus(losses - t[:, None], 0.5, 1).mean(axis=1), color=ACCENT)
        ax.axhline(0.05, color=GREY, ls=":", lw=1)
        ax.plot(root, 0.05, "o", color=INK)
        ax.annotate("largest root", (root, 0.05), (6, 0.1), ha="center", arrowprops=POINTER)
        ax.set(xlim=(-1, 11.5), ylim=(0, 0.21), xlabel="threshold t", title=f"w = {w:g}: {name}")
        ax.set_yticks([0, 0.05, 0.1, 0.2], ["0", "1 − β", "0.1", "0.2"])
    axes[0].set_ylabel("w × mean of g′(f − t)")
    return figure


@described
def constant_batch() -> Figure:
    """Algorithm 1 with ten samples a step reaches 1% error before both adaptive runs. Then it
    stops improving, and they pass it."""
    title = "κ₁, β = 0.99, ε = 10⁻⁴: 20 seeds, solves replaced by an interpolant"
    figure, (left, right) = panels(title)
    for ax, x, y in [(left, "iteration", "sample_size"), (right, "solves", "error")]:
        draw_medians(ax, paper_runs("kappa1", 0.99), x, y)
        line = median_curve(ax, shipped("constant"), x, y, "plain")
        line.set(ls="--", label="Algorithm 1, M = 10")
    left.set(xlim=(0, 185), ylim=(3, 2e5), title="Sample size")
    left.legend(loc="upper left")
    right.axhline(0.01, color=GREY, ls=":", lw=1)
    right.set_title("Error; the dotted line is 1%")
    return figure


@described
def smoothing_error() -> Figure:
    """The distance that smoothing moves the optimum, against ε, for both conductivities. It shrinks
    at least as fast as the square root of ε."""
    figure, axes = panels("How far smoothing moves the heat problem's optimum, β = 0.95")
    widths = np.array(WIDTHS[2:])
    for ax, kappa in zip(axes, KAPPAS, strict=True):
        rows = [tabulated(kappa, "optimum", width) for width in WIDTHS]
        z = np.array([row["z"][LEVELS.index(0.95)] for row in rows])
        t = np.array([row["threshold"][LEVELS.index(0.95)] for row in rows])
        error = np.hypot(heat_problem(kappa).norm(z[2:] - z[0]), t[2:] - t[0])
        ax.plot(widths, error, "o-", color=ACCENT, label="distance from the optimum for ε = 10⁻⁶")
        ax.plot(widths, error[-1] * np.sqrt(widths / widths[-1]), "--", color=GREY, label="∝ √ε")
        if kappa == "kappa2":
            ax.axhspan(1e-7, 2e-5, color=PALE, alpha=0.4, lw=0, label="error of the quadrature")
        log_axes(ax)
        ax.set_ylim(1e-7, 0.1)
        ax.set(xlabel="ε", ylabel="distance moved by (z*, t*)", title=NAMES[kappa])
        ax.legend(loc="upper left")
    return figure

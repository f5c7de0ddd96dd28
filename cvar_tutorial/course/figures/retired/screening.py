"""Releases 1.1 and 1.2, chapter 07: error bounds on the rod, and the draws that they accept."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ....checks import Array
from ....plotting import COLOURS, INK, PALE, panels
from ...numpy_algorithms import EPS, certify, screen, solve
from ...widgets.explorer import Control, explorer
from ..rod import ROD
from .limits import POINTER

HEATING = np.full(63, 4.0)  #: the control at which the chapters build their reduced models
PADDING = 0.004  #: added to each end of an interval, so that one of length zero is still visible


@cache
def _modes() -> Array:
    _, snapshots = solve(ROD, HEATING, ROD.sample(np.random.default_rng(0), 40))
    return np.linalg.svd(snapshots.T, full_matrices=False)[0]


@explorer(
    size=Control("basis size", range(1, 8), 6), beta=Control("level β", (0.8, 0.9, 0.95), 0.9)
)
def error_bars(size: int, beta: float) -> Figure:
    """Sixty rods in order of their reduced loss, each with its error interval and its true loss.
    Those whose interval reaches the cut-off are accepted. They include every rod of the tail.
    """
    figure, ax = panels(f"Screening 60 rods: basis size {size}, z = 4, β = {beta:g}", columns=1)
    xi = ROD.sample(np.random.default_rng(1), 60)
    approx, bound, _ = certify(ROD, HEATING, _modes()[:, :size], xi)
    accepted, cut_off = screen(approx, bound, beta, EPS)
    losses, _ = solve(ROD, HEATING, xi)
    tail, _ = screen(losses, np.zeros(len(xi)), beta, EPS)
    rank = approx.argsort().argsort() + 1

    lower = approx - bound - PADDING
    upper = approx + bound + PADDING
    groups = [(~accepted, PALE, "rejected"), (accepted, COLOURS["importance"], "accepted")]
    for rows, colour, name in groups:
        label = f"{rows.sum()} {name}"
        ax.vlines(rank[rows], lower[rows], upper[rows], color=colour, lw=5, label=label)
    ax.plot(rank[~tail], losses[~tail], ".", color=INK, ms=3, label="true loss")
    ax.plot(rank[tail], losses[tail], "x", color=INK, ms=7, label="true loss, in the tail")
    ax.axhline(cut_off, color=INK, ls="--", lw=1)
    ax.annotate("cut-off", (14.5, cut_off), (14.5, 0.4), ha="center", arrowprops=POINTER)
    ax.set(xlim=(0, 61), ylim=(-0.1, 0.55), xlabel="rod, in order of reduced loss", ylabel="loss")
    ax.text(59.2, 0.51, f"{losses.max():.2f} ↑", ha="right")
    ax.legend(loc="upper left", ncols=4)
    return figure

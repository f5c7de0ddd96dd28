"""Chapter 07: error bounds on the rod's losses, and the draws that they accept."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...plotting import COLOURS, INK, PALE, panels
from .. import numpy_algorithms
from ..widgets.explorer import Control, explorer
from .rod import HEATING, ROD
from .tails import POINTER


@cache
def _modes() -> Array:
    snapshots = numpy_algorithms.solve(ROD, HEATING, ROD.sample(np.random.default_rng(0), 40))[1]
    return np.linalg.svd(snapshots.T, full_matrices=False)[0]


@explorer(size=Control("basis size", range(1, 8), 6), beta=Control("β", (0.8, 0.9, 0.95), 0.9))
def error_bars(size: int, beta: float) -> Figure:
    """Sixty rods in order of their reduced loss, each with its error bar and its true loss. Those
    whose bar reaches the cut-off are accepted, and they include every rod of the true tail.
    """
    figure, ax = panels(f"Screening 60 rods with {size} modes: z = 4, β = {beta:g}", columns=1)
    xi = ROD.sample(np.random.default_rng(1), 60)
    approx, bound, _ = numpy_algorithms.certify(ROD, HEATING, _modes()[:, :size], xi)
    accepted, cut = numpy_algorithms.screen(approx, bound, beta, 1e-4)
    losses, rank = numpy_algorithms.solve(ROD, HEATING, xi)[0], approx.argsort().argsort() + 1
    tail = numpy_algorithms.screen(losses, 0 * losses, beta, 1e-4)[0]
    groups = [(~accepted, PALE, "rejected"), (accepted, COLOURS["importance"], "accepted")]
    for rows, colour, name in groups:
        ends = (approx - bound)[rows] - 0.004, (approx + bound)[rows] + 0.004
        ax.vlines(rank[rows], *ends, color=colour, lw=5, label=f"{rows.sum()} {name}")
    ax.plot(rank[~tail], losses[~tail], ".", color=INK, ms=3, label="true loss")
    ax.plot(rank[tail], losses[tail], "x", color=INK, ms=7, label="true loss, in the tail")
    ax.axhline(cut, color=INK, ls="--", lw=1)
    ax.annotate("cut-off", (14.5, cut), (14.5, 0.4), ha="center", arrowprops=POINTER)
    ax.set(xlim=(0, 61), ylim=(-0.1, 0.55), xlabel="rod, in order of reduced loss", ylabel="loss")
    ax.text(59.2, 0.51, f"{losses.max():.2f} ↑", ha="right")
    ax.legend(loc="upper left", ncols=4)
    return figure

"""Chapters 03, 06 and 14: the rod's finite elements, its reduced model, and a race on it."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...checks import Array
from ...plotting import ACCENT, COLOURS, GREY, INK, NAMES, PALE, described, log_axes, panels
from .. import numpy_algorithms
from ..examples.dense_model import Model, stiffness
from ..examples.rod import rod
from ..examples.validation import ValidationSample
from ..widgets.explorer import Control, explorer

POINTER = dict(arrowstyle="->", color=GREY)
ROD = rod()
NODES = np.linspace(0, 1, 65)


def _temperature(kappa: Array) -> Array:
    """The nodal values under z = 4, for one conductivity a cell."""
    load = np.full(len(kappa) - 1, 4 / len(kappa))
    return np.pad(np.linalg.solve(stiffness(kappa)[1:-1, 1:-1], load), 1)


@explorer(
    cells=Control("cells", (4, 8, 16, 32), 4),
    second=Control("κ of the second piece", (0.1, 0.2, 0.5, 1.0), 1.0),
)
def hats(cells: int, second: float) -> Figure:
    """The rod's temperature as a sum of scaled hat functions, a piecewise linear curve that meets
    the exact one at the nodes, beside its matrix, which has three diagonals.
    """
    figure, (left, right) = panels(f"The rod with z = 4 and κ = 1, {second:g}, 1, 1: {cells} cells")
    pieces = np.array([1, second, 1, 1])
    x = np.linspace(0, 1, cells + 1)
    y = _temperature(np.repeat(pieces, cells // 4))
    left.axvspan(0.25, 0.5, color=PALE, alpha=0.3, lw=0)
    left.plot(x, np.diag(y)[:, 1:-1], color=GREY, lw=0.8)
    left.plot(NODES, _temperature(np.repeat(pieces, 16)), ":", color=INK, label="exact")
    left.plot(x, y, "o-", color=ACCENT, ms=4, label="sum of the grey hat functions")
    left.set(xlim=(0, 1), ylim=(0, 1.1), xlabel="position x", ylabel="temperature y")
    left.set_title("the finite element solution")
    left.legend(loc="upper right")
    A = stiffness(np.repeat(pieces, cells // 4))[1:-1, 1:-1]
    edges = (0.5, cells - 0.5, cells - 0.5, 0.5)
    right.imshow(A, cmap="PuOr", vmin=-5 * cells, vmax=5 * cells, extent=edges)
    if cells <= 8:  # a larger matrix has no room for its numbers
        for (i, j), value in np.ndenumerate(A):
            right.text(j + 1, i + 1, f"{value:g}", ha="center", va="center", color=INK)
    ticks = range(1, cells, max(1, cells // 8))
    right.set(xticks=ticks, yticks=ticks, xlabel="node j", ylabel="node i")
    right.set_title("the stiffness matrix A")
    return figure


@described
def modes(snapshots: Array) -> Figure:
    """Temperatures of random rods, their first three modes, and the singular values, which fall
    steadily and then drop to round-off after the seventh.
    """
    figure, axes = panels(f"{len(snapshots)} snapshots of the rod at z = 4, and their POD", 3)
    shapes, sizes, _ = np.linalg.svd(snapshots.T, full_matrices=False)
    axes[0].plot(NODES, np.pad(snapshots, ((0, 0), (1, 1))).T, color=GREY, lw=0.6)
    axes[0].set(xlabel="position x", ylabel="temperature y", title="the snapshots")
    for number, shape in enumerate(shapes.T[:3], 1):
        shape = np.pad(shape * np.sign(shape[np.abs(shape).argmax()]), 1)
        (line,) = axes[1].plot(NODES, shape)
        top = NODES[shape.argmax()], shape.max() + 0.01
        axes[1].text(*top, str(number), color=line.get_color(), ha="center")
    axes[1].set(xlabel="position x", ylim=(-0.3, 0.3), title="the first three modes")
    axes[2].plot(np.arange(1, 11), np.maximum(sizes[:10] / sizes[0], 1e-4), "o-", color=ACCENT)
    axes[2].text(9, 1.6e-4, "zero", ha="center")
    log_axes(axes[2], "y")
    axes[2].set(xlabel="mode", xticks=range(1, 11), title="singular value / the first")
    return figure


@described
def residuals() -> Figure:
    """A smooth residual and an oscillating one of equal size, beside the errors that they cause.
    The oscillating one's error is almost invisible.
    """
    figure, (left, right) = panels(
        "Step 1: two residuals with the same Euclidean norm, in a rod with κ = 1"
    )
    K = ROD.terms.sum(axis=0)
    for waves, colour, name, where in [
        (1, ACCENT, "smooth", 0.112),
        (9, INK, "oscillating", 0.008),
    ]:
        q = np.sin(waves * np.pi * NODES[1:-1]) / 64
        error = np.linalg.solve(K, q)
        left.plot(NODES, np.pad(64 * q, 1), color=colour)
        right.plot(NODES, np.pad(error, 1), color=colour)
        note = f"{name}: dual norm {np.sqrt(q @ error):.3f}"
        right.text(0.5, where, note, color=colour, ha="center")
    left.set(xlabel="position x", ylabel="q / cell length", title="the residuals")
    right.set(
        xlabel="position x",
        ylabel="error δ",
        ylim=(-0.01, 0.13),
        title="the errors that they cause",
    )
    return figure


@described
def poincare_inequality() -> Figure:
    """Three functions that are zero at both ends and have the same energy norm. The half sine wave
    is the largest of them, with norm one over pi.
    """
    figure, axes = panels(
        "Step 2: among errors with zero ends and energy norm 1, the largest norm ‖δ‖ is 1/π",
        columns=3,
    )
    x = NODES[1:-1]
    K = ROD.terms.sum(axis=0)
    shapes = {
        "sin 3πx": np.sin(3 * np.pi * x),
        "a triangle": np.minimum(x, 1 - x),
        "sin πx": np.sin(np.pi * x),
    }
    for ax, (name, shape) in zip(axes, shapes.items(), strict=True):
        shape = shape / np.sqrt(shape @ K @ shape)
        ax.fill_between(NODES, np.pad(shape, 1), color=PALE)
        ax.plot(NODES, np.pad(shape, 1), color=ACCENT)
        ax.set(ylim=(-0.2, 0.6), xlabel="position x")
        ax.set_title(f"{name}: ‖δ‖ = {np.sqrt(shape @ ROD.E @ shape):.3f}")
    axes[0].set_ylabel("error δ")
    axes[2].set_title(f"{axes[2].get_title()} = 1/π")
    return figure


@described
def loss_bound() -> Figure:
    """The target, the reduced state, and a ball of radius Delta around it that holds the true
    state. The loss is largest at the point of the ball that lies straight away from the target.
    """
    figure, ax = panels("Step 3: where the true state can be", columns=1)
    ax.add_patch(Circle((3, 0), 1, color=PALE, alpha=0.6, lw=0))
    for radius in (2, 3, 4):
        ax.add_patch(Circle((0, 0), radius, fill=False, color=GREY, ls=":"))
    ax.plot([0, 3, 3], [0, 0, 1], "-", color=INK, lw=1)
    ax.plot([0, 3], [0, 0], "o", color=INK)
    ax.plot([2, 4], [0, 0], "o", color=ACCENT)
    notes = [(0, -0.25, "target τ"), (3.05, -0.25, "reduced state"), (3.15, 0.5, "Δ")]
    for x, y, text in [*notes, (1, 1.1, "dotted: equal loss")]:
        ax.text(x, y, text, ha="center")
    ax.annotate("largest loss", (4, 0), (4.3, 0.6), color=ACCENT, arrowprops=POINTER)
    ax.annotate("smallest loss", (2, 0), (0.6, -0.8), color=ACCENT, arrowprops=POINTER)
    ax.set(xlim=(-0.8, 5.8), ylim=(-1.3, 1.4), aspect=1)
    ax.set_axis_off()
    return figure


RACE_UNKNOWNS = (
    500_000  #: of all the validation draws together: this fixes the time to score a step
)
Algorithm = Callable[
    [Model, float, float, int, np.random.Generator], numpy_algorithms.History | None
]


@described
def race(
    model: Model, beta: float, step: float, budget: int, first: Algorithm, second: Algorithm
) -> Figure:
    """Five runs each of Algorithms 1 and 2: how far their CVaR is above the least, against the
    solves spent. An algorithm that returns nothing is replaced by the course's own.
    """
    figure, axes = panels(f"Five runs of each: β = {beta:g}, step {step:g}")
    validation = ValidationSample(model, beta, size=RACE_UNKNOWNS // len(model.b))
    entries = [
        ("plain", first, numpy_algorithms.adaptive_sampling),
        ("importance", second, numpy_algorithms.adaptive_importance_sampling),
    ]
    for ax, (method, theirs, ours) in zip(axes, entries, strict=True):
        finals = []
        for seed in range(5):
            written = theirs(model, beta, step, budget, np.random.default_rng(seed))
            history = written or ours(model, beta, step, budget, np.random.default_rng(seed))
            solves, controls = zip(*(row for row in history if row[0] <= budget), strict=True)
            excess = np.maximum([validation.excess(z) for z in controls], 1e-3)
            ax.plot(solves, excess, color=COLOURS[method], lw=1.2, alpha=0.8)
            ax.plot(solves[-1], excess[-1], "o", color=COLOURS[method], ms=5)
            finals.append(excess[-1])
        ax.axhline(0.02, color=GREY, ls=":", lw=1)
        whose = "your" if written and theirs is not ours else "our"
        log_axes(ax)
        ax.set(xlim=(10, 1.3 * budget), ylim=(8e-4, 1.5), xlabel="solves")
        ax.set_title(f"{whose} {NAMES[method]} ends {min(finals):.1%} to {max(finals):.1%} above")
    axes[0].set_ylabel("relative excess of CVaR")
    return figure

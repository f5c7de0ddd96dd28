"""Chapter 07: the biasing density, and the variance that it removes."""

from dataclasses import replace
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.stats import norm

from ...checks import Array, Mask
from ...plotting import ACCENT, COLOURS, GREY, INK, NAMES, PALE, log_axes, panels, unit_square
from ...risk import threshold
from ...study.runner import heat_problem
from .. import numpy_algorithms
from ..examples.rod import rod
from ..results.variances import LEVELS, tabulated
from ..widgets.explorer import KAPPA, Control, explorer
from .plate import quadrature, reduced_model

BETA = Control("level β", (0.5, 0.8, 0.9, 0.95, 0.99), 0.95)
EPS = Control("smoothing width ε", (1e-6, 1e-4, 1e-3, 1e-2), 1e-4)
BASIS_SIZE = Control("basis size", (1, 2, 3, 4, 6, 8, 12), 3)
PLATE_SIZES = np.arange(1, 13)

# A rod with one normal input ξ: piece i has the conductivity exp(RATES[i] ξ) / 2.
RATES = np.array([0.4, -0.3, 0.3, -0.2])
NODES = np.linspace(-5, 5, 2001)  #: of a quadrature rule for ξ
WEIGHTS = norm.pdf(NODES) / norm.pdf(NODES).sum()


def dots(ax: Axes, xi: Array, colour: str, label: str | None = None, size: float = 4) -> None:
    """Plot draws of two random inputs."""
    ax.plot(*xi.T, ".", color=colour, ms=size, label=label)


def _cut_off(lower: Array, weights: Array, beta: float, eps: float) -> float:
    return threshold(lower, weights, (1 - beta) * weights.sum(), eps) - eps / 2


def _region(lower: Array, upper: Array, weights: Array, beta: float, eps: float) -> Mask:
    """Rule (15) for losses that lie between `lower` and `upper`."""
    return upper >= _cut_off(lower, weights, beta, eps)


@cache
def _one_input_rod() -> tuple[Array, dict[int, tuple[Array, Array]]]:
    """The true losses at NODES, and for each basis size the reduced losses and their bounds."""
    model = replace(rod(), coefficients=lambda xi: np.exp(RATES * xi) / 2)
    z = np.full(len(model.E), 4.0)
    xi = NODES[:, None]
    losses, states = numpy_algorithms.solve(model, z, xi)
    snapshots = states[200:-200:40]
    modes = np.linalg.svd(snapshots.T, full_matrices=False)[0]
    reduced = {r: numpy_algorithms.certify(model, z, modes[:, :r], xi)[:2] for r in range(1, 7)}
    return losses, reduced


@explorer(
    size=Control("basis size", range(1, 7), 3),
    beta=BETA,
    eps=Control("smoothing width ε", (1e-4, 3e-3, 1e-2, 3e-2), 1e-4),
)
def certified_density(size: int, beta: float, eps: float) -> Figure:
    """The loss against one random input, with the error bound of a reduced model and the cut-off.
    Beside it, the original density and the biasing density, which is zero outside the certified
    region and 1 / w times the original inside it.
    """
    title = f"A rod with one random input: basis size {size}, β = {beta:g}, ε = {eps:g}"
    figure, (loss_ax, density_ax) = panels(title)
    losses, reduced = _one_input_rod()
    approx, bound = reduced[size]
    cut_off = _cut_off(approx - bound, WEIGHTS, beta, eps)
    accepted = approx + bound >= cut_off
    at_risk = _region(losses, losses, WEIGHTS, beta, eps)
    w = WEIGHTS[accepted].sum()
    blue = COLOURS["importance"]

    loss_ax.fill_between(
        NODES, approx - bound, approx + bound, color=PALE, lw=0, label="reduced loss ± error bound"
    )
    loss_ax.plot(NODES, losses, color=INK, lw=1, label="true loss")
    loss_ax.plot(NODES[at_risk], losses[at_risk], ".", color=ACCENT, ms=3, label="risk region")
    loss_ax.axhline(cut_off, color=GREY, ls="--", lw=1.2, label="cut-off")
    strip = dict(where=accepted, color=blue, lw=0, transform=loss_ax.get_xaxis_transform())
    loss_ax.fill_between(NODES, 0, 0.035, label="certified region", **strip)
    bottom = min(0.07, cut_off - 0.015)  # the cut-off of a very poor model is far below the losses
    loss_ax.set(xlim=(-4, 4), ylim=(bottom, 0.22), xlabel="random input ξ", ylabel="loss")
    loss_ax.set_title(f"the loss: the risk region has probability {WEIGHTS[at_risk].sum():.3f}")
    loss_ax.legend(loc="upper center", labelspacing=0.3, markerscale=2.5, bbox_to_anchor=(0.55, 1))

    density = norm.pdf(NODES)
    curves = [
        (density, COLOURS["plain"], "original density ρ"),
        (np.where(accepted, density / w, 0), blue, "biasing density: ρ / w, or 0"),
    ]
    for values, colour, label in curves:
        density_ax.fill_between(NODES, values, color=colour, alpha=0.2, lw=0)
        density_ax.plot(NODES, values, color=colour, label=label)
    density_ax.set(xlim=(-4, 4), ylim=(0, 2.0), xlabel="random input ξ", ylabel="density")
    density_ax.set_title(f"the densities: the weight is w = {w:.3f}")
    density_ax.legend(loc="upper right")
    return figure


@cache
def _draws(kappa: str) -> tuple[Array, Array]:
    problem = heat_problem(kappa)
    xi = np.random.default_rng(1).random((3000, 2))
    return xi, problem.losses(problem.z0, xi)


@explorer(size=BASIS_SIZE, beta=replace(BETA, default=0.9), eps=EPS, kappa=KAPPA)
def regions(beta: float, eps: float, size: int, kappa: str) -> Figure:
    """The draws accepted by rules (14) and (15) in the square of random inputs. With a small basis
    (14) loses draws of the risk region, while (15) only accepts more draws than it needs.
    """
    figure, axes = panels(f"{NAMES[kappa]}, z = 0, β = {beta:g}, ε = {eps:g}, basis size {size}")
    xi, losses = _draws(kappa)
    approx, bound = reduced_model(kappa, size).predict(xi)
    ones = np.ones(len(xi))
    at_risk = _region(losses, losses, ones, beta, eps)
    rules = {
        "rule (14)": _region(approx, approx, ones, beta, eps),
        "rule (15)": _region(approx - bound, approx + bound, ones, beta, eps),
    }
    for ax, (name, accepted) in zip(axes, rules.items(), strict=True):
        dots(ax, xi[~accepted & ~at_risk], PALE, "rejected", 2)
        dots(ax, xi[accepted & ~at_risk], INK, "accepted,\nnot in G", 2)
        dots(ax, xi[accepted & at_risk], COLOURS["importance"], "accepted, in G")
        lost = xi[at_risk & ~accepted]
        ax.plot(*lost.T, "x", color=ACCENT, ms=6, mew=1.5, label="in G, but lost")
        unit_square(ax, f"{name}: w = {accepted.mean():.3f}, {len(lost)} of {at_risk.sum()} lost")
    axes[0].set_anchor("W")
    axes[1].set_anchor("E")
    figure.legend(*axes[0].get_legend_handles_labels(), loc=(0.415, 0.4), markerscale=2)
    return figure


@cache
def _acceptance_probabilities(kappa: str, beta: float, eps: float) -> Array:
    """The probability of the certified region for each of PLATE_SIZES."""
    weights = quadrature(kappa).weights
    regions = (_region(*_loss_bounds(kappa, r), weights, beta, eps) for r in PLATE_SIZES)
    return np.array([weights[region].sum() for region in regions])


@cache
def _loss_bounds(kappa: str, size: int) -> tuple[Array, Array]:
    approx, bound = reduced_model(kappa, int(size)).predict(quadrature(kappa).xi)
    return approx - bound, approx + bound


def _fit_axis(ax: Axes, low: float, high: float) -> None:
    """A logarithmic y-axis from a little below `low` to a little above `high`."""
    margin = max((high / low) ** 0.08, 1.1)
    log_axes(ax, "y")
    ax.set_ylim(low / margin, high * margin)
    if high / low < 100:  # powers of ten alone could leave one label, or none
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")


@explorer(size=BASIS_SIZE, beta=BETA, eps=EPS, kappa=KAPPA)
def deflation(beta: float, eps: float, size: int, kappa: str) -> Figure:
    """The acceptance probability and the variance of Algorithm 2 against the basis size. Both fall
    steeply, and change little after about six functions.
    """
    title = f"{NAMES[kappa]}, z = 0, β = {beta:g}, ε = {eps:g}, basis size {size}"
    figure, (left, right) = panels(title)
    table = tabulated(kappa, "z = 0", eps)
    row = {name: column[LEVELS.index(beta)] for name, column in table.items()}
    least_w = row["risk_region_probability"]
    # The table's quadrature rule is finer than ours, whose w can fall slightly below this limit.
    w = np.maximum(_acceptance_probabilities(kappa, beta, eps), least_w)
    blue = COLOURS["importance"]

    left.plot(PLATE_SIZES, w, color=blue, lw=3, label="certified region")
    left.axhline(least_w, color=INK, ls=":", lw=1.2, label="risk region")
    left.plot(size, w[size - 1], "o", color=INK)
    left.set(ylabel="probability", title=f"acceptance probability: w = {w[size - 1]:.3f}")
    _fit_axis(left, least_w, 1)

    plain = row["variance_plain"]
    squared_gradient = row["gradient_norm"] ** 2
    biased = w * (plain + squared_gradient) - squared_gradient
    formula = w * row["first_term"] - row["second_term"]
    right.axhline(plain, color=COLOURS["plain"], lw=3, label="Algorithm 1")
    right.plot(PLATE_SIZES, biased, color=blue, lw=3, label="Algorithm 2")
    right.plot(PLATE_SIZES, formula, "--", color=INK, lw=1.2, label="formula (17)")
    right.plot(size, biased[size - 1], "o", color=INK)
    right.set_ylabel("variance of a gradient sample")
    right.set_title(f"variance: divided by {plain / biased[size - 1]:,.1f}")
    _fit_axis(right, min(biased.min(), formula.min()), max(plain, formula.max()))
    for ax in (left, right):
        ax.set_xlabel("basis size")
        ax.legend(loc="center right")
    return figure

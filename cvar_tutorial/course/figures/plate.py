"""Chapters 03 and 06: the heated plate, its loss, and its reduced model."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...heat.coefficients import COEFFICIENTS
from ...heat.interpolant import tensor_grid
from ...heat.reference import Quadrature, interpolant_for
from ...pde.problem import build_rom
from ...pde.rom import ReducedModel
from ...plotting import (
    ACCENT,
    GREY,
    INK,
    NAMES,
    PALE,
    described,
    heat_map,
    log_axes,
    panels,
    unit_square,
)
from ...risk import cvar
from ...study.plan import KAPPAS
from ...study.runner import heat_problem
from ..results.variances import LEVELS, tabulated
from ..widgets.explorer import BETA, KAPPA, Control, explorer

_XI = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
TRAINING = tensor_grid(np.linspace(0, 1, 15) ** 2, 2)
BASIS_SIZE = Control("basis size", range(1, 13), 3)


@cache
def quadrature(kappa: str) -> Quadrature:
    """A rule fine enough to draw with, on the verified interpolant."""
    return Quadrature(interpolant_for(heat_problem(kappa)), panels=40)


@cache
def reduced_model(kappa: str, size: int) -> ReducedModel:
    """The first `size` greedy steps at z = 0."""
    problem = heat_problem(kappa)
    return build_rom(problem, problem.z0, TRAINING, tol=1e-14, max_size=size)


def curvatures(kappa: str, beta: float) -> Array:
    """The eigenvalues of the Hessian of J at the optimum, from differences of its gradient."""
    rule = quadrature(kappa)
    z = tabulated(kappa, "optimum", 1e-4)["z"][LEVELS.index(beta)]
    h = 0.05 * rule.problem.norm(z)
    ahead, behind = ([rule.cvar(z + s * u, beta, 1e-4)[1] for u in np.eye(31)] for s in (h, -h))
    return np.sort(np.linalg.eigvals(np.subtract(ahead, behind) / (2 * h)).real)


def on_plate(state: Array) -> Array:
    """Nodal values as a 33 by 33 table, with the zeros of the top and bottom edges put back."""
    return np.pad(state.reshape(33, 31), ((0, 0), (1, 1)))


@described
def geometry() -> Figure:
    """The square plate, with three heat sources on the left, the half to keep cool and the
    controlled edge on the right, beside its mesh of triangles.
    """
    figure, (left, right) = panels("The plate and its mesh")
    left.axvspan(0.5, 1, color=PALE, alpha=0.6)
    left.plot([0.25] * 3, [0.25, 0.5, 0.75], "*", color=INK, ms=14)
    left.plot([1, 1], [0, 1], color=ACCENT, lw=6, clip_on=False)
    notes = [(0.3, 0.6, "heat sources", 0), (0.75, 0.5, "keep\nthis half\ncool", 0)]
    notes += [(0.5, 0.95, "Dirichlet: y = 0", 0), (0.5, 0.04, "Dirichlet: y = 0", 0)]
    notes += [(0.05, 0.5, "Neumann: no heat flux", 90), (1.07, 0.5, "control: heat flux z", 90)]
    for x, y, text, angle in notes:
        left.text(x, y, text, ha="center", va="center", rotation=angle)
    mesh = heat_problem("kappa1").model.mesh
    right.triplot(*mesh.p, mesh.t.T, color=GREY, lw=0.4)
    right.plot(np.ones(31), np.arange(1, 32) / 32, ".", color=ACCENT, clip_on=False)
    unit_square(left, "the problem", ("x₁", "x₂"))
    unit_square(right, "1023 unknowns, 31 control values", ("x₁", "x₂"))
    return figure


@explorer(
    xi1=Control("ξ₁", _XI, 0.3),
    xi2=Control("ξ₂", _XI, 0.3),
    cooling=Control("cooling", (0.0, 0.25, 0.5, 1.0, 1.5, 2.0), 0.0),
    kappa=KAPPA,
)
def temperature(xi1: float, xi2: float, cooling: float, kappa: str) -> Figure:
    """Maps of one plate's conductivity and of its temperature. Poor conduction traps the heat at
    the sources, and cooling lowers the temperature at the right edge.
    """
    ticks = np.linspace(0, 1, 33)
    z = -cooling * np.sin(np.pi * ticks[1:-1])
    solved = heat_problem(kappa).model.solve(z, np.array([[xi1, xi2]]), adjoint=False)
    figure, (left, right) = panels(
        f"{NAMES[kappa]}, ξ = ({xi1:g}, {xi2:g}), cooling {cooling:g}: loss {solved.losses[0]:.3g}"
    )
    parts = COEFFICIENTS[kappa].parts(*np.meshgrid(ticks, ticks, indexing="ij"))
    top = 1.7 if kappa == "kappa1" else 4.0
    heat_map(left, np.tensordot([1, xi1, xi2], parts, 1), "κ", cmap="cividis", vmin=0, vmax=top)
    state = on_plate(solved.states[0])
    heat_map(right, state, "y, clipped at ±3", cmap="RdBu_r", vmin=-3, vmax=3)
    right.axvline(0.5, color=INK, ls=":", lw=1)
    unit_square(left, "conductivity", ("x₁", "x₂"))
    unit_square(right, f"temperature, from {state.min():.2g} to {state.max():.3g}", ("x₁", "x₂"))
    return figure


@described
def loss_maps() -> Figure:
    """The loss over the square of random inputs: a gentle slope for the first coefficient, and a
    spike in one corner for the second.
    """
    figure, axes = panels("The loss with no control, f(0, ξ)")
    for ax, kappa, norm in zip(axes, KAPPAS, ("linear", "log"), strict=True):
        problem = quadrature(kappa).problem
        losses = problem.losses(problem.z0, tensor_grid(np.linspace(0, 1, 201), 2))
        heat_map(ax, losses.reshape(201, 201), "loss", cmap="magma", norm=norm)
        unit_square(ax, f"{NAMES[kappa]}: from {losses.min():.2g} to {losses.max():.3g}")
    return figure


@cache
def _mean_optimum(kappa: str) -> Array:
    return quadrature(kappa).mean_optimum()


@explorer(beta=BETA, kappa=KAPPA)
def risk_aversion(beta: float, kappa: str) -> Figure:
    """The chance of exceeding each loss under no control, the best for the mean and the best
    for CVaR, beside those controls. For the second coefficient the curves cross.
    """
    figure, (left, right) = panels(f"Three controls compared: {NAMES[kappa]}, β = {beta:g}")
    rule = quadrature(kappa)
    averse = tabulated(kappa, "optimum", 1e-4)["z"][LEVELS.index(beta)]
    controls = [("no control", 0 * averse, PALE, "-"), ("risk-averse", averse, ACCENT, "-")]
    for name, z, colour, style in [*controls, ("risk-neutral", _mean_optimum(kappa), INK, "--")]:
        losses = rule.losses(z)
        order = np.argsort(-losses)
        left.plot(losses[order], np.cumsum(rule.weights[order]), style, color=colour, label=name)
        mean = rule.weights @ losses
        risk = cvar(losses, beta, rule.weights)
        label = f"{name}: mean {mean:.4g}, CVaR {risk:.4g}"
        right.plot(np.linspace(0, 1, 33), np.pad(z, 1), style, color=colour, label=label)
    left.axhline(1 - beta, color=GREY, ls=":", lw=1, label="1 − β")
    log_axes(left, "xy" if kappa == "kappa2" else "y")
    left.set(xlim=(3e-3, 30) if kappa == "kappa2" else (0.018, 0.0225), ylim=(3e-4, 1.3))
    left.set(xlabel="loss", ylabel="probability of a larger loss", title="the loss distributions")
    left.legend(loc="lower left")
    depth = 2.4 if kappa == "kappa2" else 0.3
    right.set(ylim=(-depth, depth / 2), xlabel="height x₂ on the right edge", ylabel="control z")
    right.set_title("the controls")
    right.legend(loc="upper center")
    return figure


@cache
def _test_set(kappa: str) -> tuple[Array, Array]:
    problem = heat_problem(kappa)
    xi = np.random.default_rng(0).random((250, 2))
    return xi, problem.losses(problem.z0, xi)


@explorer(size=BASIS_SIZE, kappa=KAPPA)
def reduced_basis(size: int, kappa: str) -> Figure:
    """A map of the error bound over the random inputs, with the greedy snapshots, beside the bound
    against the true error for 250 plates. Every point lies above the diagonal.
    """
    figure, (left, right) = panels(f"A greedy basis of size {size}: {NAMES[kappa]}, z = 0")
    rom = reduced_model(kappa, size)
    xi, losses = _test_set(kappa)
    delta = rom.state_bound(tensor_grid(np.linspace(0, 1, 61) ** 2, 2)).reshape(61, 61)
    heat_map(left, delta, "bound Δ", cmap="magma", norm="log", vmin=1e-7, vmax=100)
    picks = [int(reduced_model(kappa, r + 1).state_bound(TRAINING).argmax()) for r in range(size)]
    left.plot(*np.sqrt(TRAINING[[0, *picks[:-1]]].T), "o", mfc="white", mec=INK, clip_on=False)
    left.plot(*np.sqrt(TRAINING[picks[-1]]), "X", mfc="white", mec=INK, ms=11, clip_on=False)
    unit_square(left, "", ("ξ₁ (square-root scale)", "ξ₂"))
    left.set_title("○ snapshots so far, ✖ the next", pad=10)
    for axis in (left.xaxis, left.yaxis):
        axis.set_ticks([0, 0.2, 0.5, 1], ["0", "0.04", "0.25", "1"])

    approx, bound = rom.predict(xi)
    error = np.abs(losses - approx)
    right.plot(error, bound, ".", color=ACCENT, ms=4)
    right.plot([1e-13, 100], [1e-13, 100], color=GREY, lw=1)
    right.text(1e-6, 1e-10, "below the line,\nthe bound would fail", color=GREY)
    log_axes(right)
    right.set(
        xlim=(1e-13, 100), ylim=(1e-13, 100), xlabel="true error of the loss", ylabel="bound e"
    )
    right.set_title(f"250 new ξ: median bound / error = {np.median(bound / error):.0f}")
    return figure

"""Chapter 13: a heat sink, its risk-averse design, and what its reduced-order model rejects."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from ...checks import Array
from ...pde.problem import build_rom
from ...plotting import ACCENT, GREY, INK, PALE, described, log_axes, panels
from ...risk import cvar, value_at_risk
from ..examples import heat_sink as sink
from ..widgets.explorer import Control, explorer

DRAWS = 2048
LEVEL = Control("β", (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99), 0.95)
ALONG = np.linspace(0, sink.LENGTH, 121)


def _above_two_panels(title: str) -> tuple[Figure, Any]:
    figure, axes = panels(title, columns=3)
    figure.set_size_inches(9.2, 5.4)
    places = (0.085, 0.66, 0.8, 0.23), (0.085, 0.1, 0.39, 0.39), (0.585, 0.1, 0.39, 0.39)
    for ax, place in zip(axes, places, strict=True):
        ax.set_position(place)
    return figure, axes


def _paint(ax: Any, mesh: Any, state: Array, title: str) -> None:
    field = ax.tripcolor(*100 * mesh.p, mesh.t.T, state, shading="gouraud", cmap="inferno")
    field.set_clim(15, 65)
    ax.plot([8, 8, 16, 16], [3.7, -0.1, -0.1, 3.7], ":", color=GREY, lw=1)
    bar = ax.inset_axes((1.02, 0, 0.02, 1))
    ax.figure.colorbar(field, cax=bar, label="°C above the air", extend="both")
    ax.set(xlim=(0, 24), ylim=(0, 3.7), xlabel="cm", ylabel="cm", aspect=1, title=title)
    ax.set_xticks(range(0, 25, 4))


@described
def geometry(mesh: Any) -> Figure:
    """The cross-section of a heat sink: twelve fins in three banks, on a base heated from below."""
    figure, ax = panels(f"The heat sink: {mesh.p.shape[1]:,} nodes", columns=1)
    figure.set_size_inches(9.2, 3.0)
    ax.set_position((0.06, 0.15, 0.92, 0.75))
    ax.triplot(*100 * mesh.p, mesh.t.T, color=GREY, lw=0.3)
    notes = (
        "left bank: strongly cooled,\nbut collects dust",
        "middle bank",
        "right bank: weakly\ncooled, but reliable",
    )
    for left, note in zip((0, 8, 16), notes, strict=True):
        ax.plot([left + 0.5, left + 7.3], [3.9, 3.9], color=INK, lw=1)
        ax.text(left + 3.9, 4.05, note, ha="center", va="bottom")
    ax.plot(np.arange(0.5, 24), np.full(24, -0.25), "^", color=ACCENT, ms=5)
    ax.text(12, -0.6, "heat enters here, and we choose where", color=ACCENT, ha="center", va="top")
    ax.set(xlim=(-0.2, 24.2), ylim=(-1.3, 5.2), xlabel="cm", aspect=1, yticks=[0, 2])
    ax.set_xticks(range(0, 25, 4))
    return figure


def _flux_axes(ax: Any) -> None:
    ax.set(xlim=(0, 24), ylim=(-0.1, 2.4), xlabel="cm along the base", ylabel="flux / its average")
    ax.set_title("heat flux into the base")


@explorer(
    cooling=Control("left bank, W/m²K", (10, 15, 20, 30, 45, 60, 90, 130, 200), 90),
    tilt=Control("tilt z₁", (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9), 0.0),
)
def clogging(cooling: float, tilt: float) -> Figure:
    """The temperature in the heat sink, with the heat flux and the temperature along its base."""
    problem = sink.heat_sink()
    mesh = sink.sink_mesh()
    z = tilt * np.eye(sink.WAVES)[0]
    xi = np.log(sink.MEDIANS)
    xi[1] = np.log(cooling)
    state = problem.state(z, xi)
    loss = problem.losses(z, [xi])[0]
    figure, (top, left, right) = _above_two_panels(
        f"Left bank at {cooling:g} W/m²K, tilt z₁ = {tilt:g}: loss {loss:.0f}"
    )
    _paint(top, mesh, state, "temperature, with the other coefficients at their medians")
    left.plot(100 * ALONG, 1 + sink.waves(ALONG) @ z, color=ACCENT)
    _flux_axes(left)
    x = mesh.p[0]
    base = mesh.p[1] == 0
    right.plot(100 * np.sort(x[base]), state[base][np.argsort(x[base])])
    right.set(xlim=(0, 24), ylim=(0, 170), xlabel="cm along the base", ylabel="°C above the air")
    right.set_title(f"temperature of the base: at most {state.max():.0f} °C")
    return figure


@cache
def _sample(dust: float) -> tuple[Array, Array]:
    xi = sink.sobol_draws(sink.heat_sink(1, dust), DRAWS)
    return xi, sink.quadratic_forms(sink.heat_sink(1, dust), xi)


@cache
def _design(beta: float, dust: float) -> Array:
    return sink.least_cvar(_sample(dust)[1], (1 - beta) * DRAWS, eps=5.0)


@explorer(beta=LEVEL, dust=Control("dust: spread of ξ₁", (0.1, 0.3, 0.5, 0.7), 0.7))
def design(beta: float, dust: float) -> Figure:
    """The heat flux of the risk-neutral and the risk-averse design, and their losses' tails."""
    figure, (top, left, right) = _above_two_panels(
        f"Designs for β = {beta:g} and dust {dust:g}, fitted to {DRAWS:,} Sobol points"
    )
    forms = _sample(dust)[1]
    averse = _design(beta, dust)
    xi = np.log(sink.MEDIANS)
    xi[1] += dust * ndtri(1 - beta)
    title = f"the least-CVaR design, with the left bank at its {1 - beta:.0%} quantile of "
    state = sink.heat_sink(1, dust).state(averse, xi)
    _paint(top, sink.sink_mesh(), state, title + f"{np.exp(xi[1]):.0f} W/m²K")
    for name, z, colour, style in [
        ("even", 0 * averse, GREY, ":"),
        ("least mean", sink.least_mean(forms), INK, "--"),
        ("least CVaR", averse, ACCENT, "-"),
    ]:
        losses = np.sort(sink.losses_from(forms, z))[::-1]
        left.plot(100 * ALONG, 1 + sink.waves(ALONG) @ z, style, color=colour)
        label = f"{name}: mean {losses.mean():.0f}, CVaR {cvar(losses, beta):.0f}"
        right.plot(losses, np.arange(1, DRAWS + 1) / DRAWS, style, color=colour, label=label)
    _flux_axes(left)
    right.axhline(1 - beta, color=PALE, lw=1, zorder=0)
    log_axes(right, "y")
    right.set(xlim=(200, 3000), ylim=(2e-3, 15), xlabel="loss", title="tail of the loss")
    right.set_ylabel("probability of a larger loss")
    right.set_yticks([0.01, 0.1, 1])  # the space above 1 is for the legend
    right.legend(loc="upper right")
    return figure


@explorer(
    size=Control("basis size", range(1, 17), 6),
    beta=LEVEL,
    bound=Control("bound", ("uncorrected", "dual-corrected"), "uncorrected"),
)
def screening(size: int, beta: float, bound: str) -> Figure:
    """The draws that a reduced-order model of the heat sink accepts, and its bound and error."""
    xi, forms = _sample(0.7)
    z = _design(beta, 0.7)
    rom = build_rom(sink.heat_sink(1, 0.7), z, xi[:256], tol=1e-12, max_size=size)
    predict = rom.predict_uncorrected if bound == "uncorrected" else rom.predict_corrected
    approx, bounds = predict(xi)
    losses = sink.losses_from(forms, z)
    errors = abs(losses - approx)
    accepted = approx + bounds >= value_at_risk(approx - bounds, beta)
    tail = losses >= value_at_risk(losses, beta)
    figure, (left, right) = panels(
        f"Basis size {size}, {bound} bound, β = {beta:g}: w = {accepted.mean():.3f}, "
        f"which is {accepted.sum() / tail.sum():.2f} times the tail"
    )
    for name, rows, colour, marker in [
        ("rejected", ~accepted, PALE, "."),
        ("accepted, not in the tail", accepted & ~tail, INK, "x"),
        ("tail", tail, ACCENT, "."),
    ]:
        left.plot(*np.exp(xi[rows, 1:3].T), marker, color=colour, ms=4, label=name)
        right.plot(errors[rows], bounds[rows], marker, color=colour, ms=4)
    log_axes(left, "x")
    left.set(xlim=(6, 1400), ylim=(20, 175), xlabel="left bank, W/m²K", ylabel="middle bank, W/m²K")
    left.set_title(f"{DRAWS:,} draws")
    left.legend(loc="upper center", ncols=3, columnspacing=0.6, handletextpad=0)
    limits = 1e-9, 1e6
    right.plot(limits, limits, color=GREY, lw=1)
    right.text(0.3, 1e-6, "a valid bound lies\nabove this line", color=GREY)
    log_axes(right)
    right.set(xlim=limits, ylim=limits, xlabel="true error of the loss", ylabel="bound e")
    right.set_title(f"bound against error: median ratio {np.median(bounds / errors):.0f}")
    return figure

"""Chapter 13: the contaminant transport problem, and its plume under two controls."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...checks import Array
from ...pde.problem import AffineProblem
from ...plotting import ACCENT, INK, PALE, described, heat_map, log_axes, panels, unit_square
from ...risk import cvar, value_at_risk
from ..examples import transport

DRAWS = 1000


def draw_pumps(ax: Any, rates: Array, colour: str) -> None:
    """A ring for each pump, filled with a disc whose area is proportional to its rate."""
    ax.scatter(*transport.PUMPS.T, s=130, facecolors="none", edgecolors=colour, linewidths=0.8)
    ax.scatter(*transport.PUMPS.T, s=130 * rates, color=colour, linewidths=0)


@described
def plumes(problem: AffineProblem, neutral: Array, averse: Array, beta: float) -> Figure:
    """The plume under the risk-neutral and the risk-averse control, and the tails of the loss."""
    xi = problem.sample(np.random.default_rng(1), DRAWS)
    controls = {"risk-neutral": neutral, "risk-averse": averse}
    losses = {name: problem.losses(z, xi) for name, z in controls.items()}
    worst = xi[losses["risk-neutral"] > value_at_risk(losses["risk-neutral"], beta)]
    states = {
        name: 1000 * np.mean([problem.state(z, draw) for draw in worst], axis=0)
        for name, z in controls.items()
    }

    figure, axes = panels(
        f"Mean plume in the risk-neutral control's worst {1 - beta:.0%} of {DRAWS:,} draws "
        "(discs: the pumps' rates)",
        columns=3,
    )
    places = (0.06, 0.14, 0.25, 0.7), (0.35, 0.14, 0.25, 0.7), (0.755, 0.185, 0.23, 0.61)
    for ax, place in zip(axes, places, strict=True):
        ax.set_position(place)
    colours = dict(cmap="YlOrBr", vmin=0, vmax=max(state.max() for state in states.values()))
    for ax, (name, z) in zip(axes, controls.items(), strict=False):
        points = round(np.sqrt(len(states[name])))
        grid = states[name].reshape(points, points)
        heat_map(ax, grid, "1000 × concentration", **colours)
        draw_pumps(ax, z, INK)
        unit_square(ax, f"{name}: total rate {z.sum():.1f}", ("x₁", "x₂"))
    axes[0].child_axes[0].set_visible(False)  # one colour bar serves both
    axes[1].set(ylabel="", yticklabels=[])

    tails = axes[2]
    for name, colour, style in [("risk-neutral", INK, "--"), ("risk-averse", ACCENT, "-")]:
        label = f"{name}:\nmean {losses[name].mean():.1f}, CVaR {cvar(losses[name], beta):.1f}"
        chances = np.arange(DRAWS, 0, -1) / DRAWS
        tails.plot(np.sort(losses[name]), chances, style, color=colour, label=label)
    tails.axhline(1 - beta, color=PALE, lw=1, zorder=0)
    log_axes(tails, "y")
    tails.set(ylim=(2e-3, 40), yticks=[0.01, 0.1, 1], title=f"the loss, β = {beta:g}")
    tails.set_xlim(0, np.quantile(losses["risk-neutral"], 0.999))
    tails.set(xlabel="loss", ylabel="probability of a larger loss")
    tails.legend(loc="upper right", fontsize=8)
    return figure
